//! `Range` in absolute time.

use std::fmt;
use std::str::FromStr;

use super::{HeaderError, range_ends};
use crate::ClockTime;

/// The value of a `Range` header or an `a=range` attribute, such as
/// `clock=20250301T120000Z-20250301T121000Z`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClockRange {
    /// Where to start.
    pub start: ClockTime,
    /// Where to stop, if anywhere.
    pub end: Option<ClockTime>,
}

impl FromStr for ClockRange {
    type Err = HeaderError;

    fn from_str(value: &str) -> Result<Self, HeaderError> {
        let [start, end] = range_ends(value, "clock", "range in a unit other than clock")?;
        Ok(Self {
            start: start.parse()?,
            end: (!end.is_empty()).then(|| end.parse()).transpose()?,
        })
    }
}

impl fmt::Display for ClockRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "clock={}-", self.start)?;
        self.end.map_or(Ok(()), |end| end.fmt(f))
    }
}
