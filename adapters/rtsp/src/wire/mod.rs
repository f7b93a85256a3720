//! RTSP 1.0 (RFC 2326) as it travels: what the client and the server both need.
//!
//! URLs and headers stay as the peer wrote them, since a proxy must pass them on unchanged.

mod message;
mod parse;
mod sdp;
mod socket;
mod stream;
mod transport;
mod udp;
mod url;

pub use message::{Headers, Message, Request, Response, encode_data};
pub use parse::{MAX_BODY, MAX_HEAD, MAX_HEADERS, ParseError, parse};
pub use sdp::{Attributes, MAX_MEDIA, Media, RtpMap, Sdp, SdpError};
pub(crate) use socket::{NOWHERE, Socket};
pub use stream::{ReadError, Reader, Writer};
pub use transport::{Delivery, Transport};
pub use udp::UdpPair;
pub use url::{Credentials, Url, UrlError, join_control};
