//! One RTSP connection to a server, with at most one session on it.

mod auth;
mod connection;
mod error;
mod methods;
mod tracks;
#[cfg(feature = "tls")]
mod trust;

use std::time::Duration;

use bytes::Bytes;

pub use connection::Client;
pub use error::Error;
pub use methods::Described;
pub(crate) use methods::RTP_AVP;
#[cfg(feature = "tls")]
pub use trust::Trust;

use crate::wire::Response;

#[cfg(not(feature = "tls"))]
#[derive(Clone, Debug, Default)]
pub(crate) struct Trust {}

/// How a client asks for its packets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
pub enum Protocol {
    /// Interleaved in the RTSP connection.
    #[default]
    Tcp,
    /// As datagrams.
    Udp,
}

/// Settings of a [`Client`].
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// How packets are asked for.
    pub protocol: Protocol,
    /// The longest wait for the connection, and for each reply.
    pub timeout: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            protocol: Protocol::Tcp,
            timeout: Duration::from_secs(10),
        }
    }
}

/// Something that the server sent. Tracks are numbered in the order of their SETUP.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// An RTP packet.
    Rtp {
        /// Its track.
        track: usize,
        /// The packet, unparsed.
        packet: Bytes,
    },
    /// A compound RTCP packet.
    Rtcp {
        /// Its track.
        track: usize,
        /// The packet, unparsed.
        packet: Bytes,
    },
    /// The reply, of any status, to a request made with [`Client::send`].
    Reply {
        /// What `send` returned.
        id: u32,
        /// The reply.
        response: Response,
    },
}
