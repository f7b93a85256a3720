//! The `Transport` header (RFC 2326, section 12.39), for unicast playback.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

/// How packets travel. Each pair is RTP, then RTCP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delivery {
    /// Inside the RTSP connection.
    Interleaved {
        /// The channels, unless the client leaves them to the server.
        channels: Option<(u8, u8)>,
    },
    /// As datagrams.
    Udp {
        /// The client's ports.
        client: Option<(u16, u16)>,
        /// The server's ports, in a response.
        server: Option<(u16, u16)>,
    },
}

/// One choice of a `Transport` header.
///
/// `destination` is never read: packets go only to the address that asked for them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transport {
    /// How packets travel.
    pub delivery: Delivery,
    /// The source that the server will use.
    pub ssrc: Option<u32>,
}

impl From<Delivery> for Transport {
    fn from(delivery: Delivery) -> Self {
        let ssrc = None;
        Self { delivery, ssrc }
    }
}

impl Transport {
    /// The choices of a header in order, less the malformed, multicast and recording ones.
    pub fn parse(header: &str) -> impl Iterator<Item = Self> {
        header.split(',').filter_map(Self::parse_choice)
    }

    /// The address from which a reply's header says that datagrams will come.
    pub(crate) fn source(header: &str) -> Option<IpAddr> {
        let mut pairs = header.split([';', ',']).filter_map(|p| p.split_once('='));
        let (_, address) = pairs.find(|(name, _)| name.trim().eq_ignore_ascii_case("source"))?;
        address.trim().trim_matches(['"', '[', ']']).parse().ok()
    }

    fn parse_choice(choice: &str) -> Option<Self> {
        let choice = choice.to_ascii_lowercase();
        let mut parameters = choice.split(';').map(str::trim);
        let mut tcp = match parameters.next()? {
            "rtp/avp" | "rtp/avp/udp" | "mp2t/avp" | "mp2t/avp/udp" | "mp2t/rtp/udp" => false,
            "rtp/avp/tcp" | "mp2t/avp/tcp" | "mp2t/rtp/tcp" => true,
            _ => return None,
        };
        let (mut channels, mut client, mut server, mut ssrc) = (None, None, None, None);
        for parameter in parameters {
            let (name, value) = parameter.split_once('=').unwrap_or((parameter, ""));
            match (name.trim(), value.trim().trim_matches('"')) {
                ("multicast", _) | ("mode", "record" | "receive") => return None,
                ("interleaved", value) => (tcp, channels) = (true, Some(pair(value)?)),
                ("client_port", value) => client = Some(pair(value)?),
                ("server_port", value) => server = pair(value),
                ("ssrc", value) => ssrc = u32::from_str_radix(value, 16).ok(),
                _ => {}
            }
        }
        let delivery = match tcp {
            true => Delivery::Interleaved { channels },
            false => Delivery::Udp { client, server },
        };
        Some(Self { delivery, ssrc })
    }
}

/// Reads `a-b`, or `a` for `a` and the next number.
fn pair<T: FromStr + Copy + Into<u32> + TryFrom<u32>>(text: &str) -> Option<(T, T)> {
    match text.split_once('-') {
        Some((rtp, rtcp)) => Some((rtp.parse().ok()?, rtcp.parse().ok()?)),
        None => {
            let rtp: T = text.parse().ok()?;
            Some((rtp, T::try_from(rtp.into() + 1).ok()?))
        }
    }
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.delivery {
            Delivery::Interleaved { channels } => {
                f.write_str("RTP/AVP/TCP;unicast")?;
                if let Some((rtp, rtcp)) = channels {
                    write!(f, ";interleaved={rtp}-{rtcp}")?;
                }
            }
            Delivery::Udp { client, server } => {
                f.write_str("RTP/AVP;unicast")?;
                for (name, ports) in [("client_port", client), ("server_port", server)] {
                    if let Some((rtp, rtcp)) = ports {
                        write!(f, ";{name}={rtp}-{rtcp}")?;
                    }
                }
            }
        }
        match self.ssrc {
            Some(ssrc) => write!(f, ";ssrc={ssrc:08X}"),
            None => Ok(()),
        }
    }
}
