//! `Range` in normal play time.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use super::{HeaderError, range_ends};
use crate::clock_time::fraction_nanos;

/// The value of a `Range` header or an `a=range` attribute, such as `npt=1.5-60`.
///
/// ```
/// use std::time::Duration;
///
/// let range: mocha_rtp_model::NptRange = "npt=now-0:01:05.5".parse()?;
/// assert_eq!((range.start, range.end), (None, Some(Duration::from_millis(65_500))));
/// # Ok::<_, mocha_rtp_model::HeaderError>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct NptRange {
    /// Where to start. `None` is `now`: wherever the stream is.
    pub start: Option<Duration>,
    /// Where to stop, if anywhere.
    pub end: Option<Duration>,
}

impl FromStr for NptRange {
    type Err = HeaderError;

    fn from_str(value: &str) -> Result<Self, HeaderError> {
        let error = |reason| HeaderError::new(reason, value);
        let ends = range_ends(value, "npt", "range in a unit other than npt")?;
        let [start, end] = ends.map(|text| match text {
            "" | "now" => Ok(None),
            text => parse_time(text)
                .map(Some)
                .ok_or(error("malformed time in range")),
        });
        Ok(Self {
            start: start?,
            end: end?,
        })
    }
}

/// Reads `seconds[.fraction]` or `hours:minutes:seconds[.fraction]`, up to 2³² seconds.
fn parse_time(text: &str) -> Option<Duration> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    if !matches!(whole.split(':').count(), 1 | 3) || !whole.split(':').all(digits) {
        return None;
    }
    let seconds = whole.split(':').try_fold(0_u32, |sum, field| {
        sum.checked_mul(60)?.checked_add(field.parse().ok()?)
    })?;
    Some(Duration::new(seconds.into(), fraction_nanos(fraction)?))
}

impl fmt::Display for NptRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = |time: Duration| {
            let micros = format!("{:06}", time.subsec_micros());
            format!("{}.{:0<3}", time.as_secs(), micros.trim_end_matches('0'))
        };
        let start = self.start.map_or_else(|| "now".to_owned(), text);
        write!(f, "npt={start}-{}", self.end.map(text).unwrap_or_default())
    }
}
