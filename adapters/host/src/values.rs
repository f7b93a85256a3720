//! Sizes, durations and addresses as operators write them.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use bytesize::ByteSize;

/// Short enough to add to any clock without overflow.
const LONGEST: Duration = Duration::from_secs(100 * 366 * 86_400);
/// Small enough to add a few sizes without overflow.
const LARGEST: u64 = 1 << 60;

/// Parses a size such as `1048576`, `64MiB` or `1.5GB` into bytes.
///
/// # Errors
///
/// If `text` is no size, or is over 1 EiB.
pub fn parse_size(text: &str) -> Result<u64, InvalidValue> {
    match text.parse() {
        Ok(ByteSize(bytes)) if bytes <= LARGEST => Ok(bytes),
        Ok(_) => Err(InvalidValue::new(text, "a size of at most 1EiB")),
        Err(_) => Err(InvalidValue::new(
            text,
            "a size such as 1048576, 64MiB or 5GB",
        )),
    }
}

/// Parses a duration such as `500ms`, `10s` or `1h30m`. Only `0` needs no unit.
///
/// # Errors
///
/// If `text` is no duration, or is over 100 years.
pub fn parse_duration(text: &str) -> Result<Duration, InvalidValue> {
    match humantime::parse_duration(text) {
        Ok(duration) if duration <= LONGEST => Ok(duration),
        Ok(_) => Err(InvalidValue::new(text, "a duration of at most 100 years")),
        Err(_) => Err(InvalidValue::new(
            text,
            "a duration such as 500ms, 10s or 1h",
        )),
    }
}

/// Parses an address to listen on. A port alone, `:8080` and `localhost:8080` mean 127.0.0.1.
///
/// # Errors
///
/// If `text` is neither those nor an IP address with a port.
pub fn parse_address(text: &str) -> Result<SocketAddr, InvalidValue> {
    let port = text
        .strip_prefix("localhost:")
        .or(text.strip_prefix(':'))
        .unwrap_or(text);
    port.parse()
        .map(|port: u16| (Ipv4Addr::LOCALHOST, port).into())
        .or_else(|_| text.parse())
        .map_err(|_| InvalidValue::new(text, "an address such as 127.0.0.1:8080 or [::1]:8080"))
}

/// Text that is not a size, a duration or an address.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not {expected}")]
pub struct InvalidValue {
    text: String,
    expected: &'static str,
}

impl InvalidValue {
    fn new(text: &str, expected: &'static str) -> Self {
        Self {
            text: text.to_owned(),
            expected,
        }
    }
}
