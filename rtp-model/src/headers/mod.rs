//! The parts of RTSP messages that speak of media time and of caching (RFC 2326).

mod clock_range;
mod npt_range;
mod rtp_info;
mod terms;
mod time_query;

pub use clock_range::ClockRange;
pub use npt_range::NptRange;
pub use rtp_info::{RtpInfo, TrackInfo};
pub use terms::{Sharing, Terms};
pub use time_query::TimeQuery;

/// The start and end in a range of `unit`. `other` is the complaint about any other unit.
fn range_ends<'a>(
    value: &'a str,
    unit: &str,
    other: &'static str,
) -> Result<[&'a str; 2], HeaderError> {
    let error = |reason| HeaderError::new(reason, value);
    let range = value.split(';').next().unwrap_or_default();
    let (given, times) = range
        .split_once(['=', ':'])
        .ok_or(error("range without a unit"))?;
    if !given.trim().eq_ignore_ascii_case(unit) {
        return Err(error(other));
    }
    let (start, end) = times
        .split_once('-')
        .ok_or(error("range without a hyphen"))?;
    Ok([start.trim(), end.trim()])
}

/// A header's value cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{reason}: {value:?}")]
pub struct HeaderError {
    reason: &'static str,
    value: String,
}

impl HeaderError {
    pub(crate) fn new(reason: &'static str, value: &str) -> Self {
        Self {
            reason,
            value: value.chars().take(80).collect(),
        }
    }
}
