//! Absolute time, as sender reports, recorders and `Range: clock=` give it.

use std::fmt;
use std::ops::{Add, Sub};
use std::str::FromStr;
use std::time::Duration;

use chrono::{DateTime, Datelike, NaiveDate, Timelike};

use crate::HeaderError;

const SECOND: i64 = 1_000_000_000;
/// Seconds from 1900, where NTP time starts, to 1970.
const NTP_TO_UNIX: i64 = 2_208_988_800;
/// How far in the future an NTP timestamp may lie, before it is taken for one of the era before.
const NTP_LEAD_SECONDS: i64 = 8 * 365 * 86_400;

/// An instant in UTC between the years 1678 and 2261. Arithmetic on it saturates.
///
/// ```
/// use mocha_rtp_model::ClockTime;
///
/// let time: ClockTime = "19700102T000001.25Z".parse()?;
/// assert_eq!(time.unix_nanos(), 86_401_250_000_000);
/// # Ok::<_, mocha_rtp_model::HeaderError>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClockTime(i64);

impl ClockTime {
    /// The start of 1970.
    pub const UNIX_EPOCH: Self = Self(0);

    /// So many nanoseconds after the start of 1970, or before it.
    pub const fn from_unix_nanos(nanos: i64) -> Self {
        Self(nanos)
    }

    /// The nanoseconds since the start of 1970.
    pub const fn unix_nanos(self) -> i64 {
        self.0
    }

    /// The time of an NTP timestamp. Those repeat every 136 years, so `now` picks the one meant.
    pub fn from_ntp(ntp: u64, now: Self) -> Self {
        let latest = now.0 / SECOND + NTP_TO_UNIX + NTP_LEAD_SECONDS;
        let seconds = latest - (latest - (ntp >> 32) as i64).rem_euclid(1 << 32);
        let nanos = ((ntp & 0xffff_ffff) as i64 * SECOND + (1 << 31)) >> 32;
        Self((seconds - NTP_TO_UNIX).saturating_mul(SECOND)).offset(nanos)
    }

    /// The NTP timestamp: seconds since 1900, with 32 bits of fraction.
    pub fn ntp(self) -> u64 {
        let seconds = self.0.div_euclid(SECOND) + NTP_TO_UNIX;
        ((seconds << 32) + (self.0.rem_euclid(SECOND) << 32) / SECOND) as u64
    }

    /// The nearest tick of a 90 kHz clock that started in 1900, as NTP's did.
    pub fn ticks(self) -> i64 {
        let ticks = (i128::from(self.0) * 9 + 50_000).div_euclid(100_000);
        ticks as i64 + NTP_TO_UNIX * 90_000
    }

    /// The reverse of [`ticks`](Self::ticks).
    pub fn from_ticks(ticks: i64) -> Self {
        let nanos = (i128::from(ticks) - i128::from(NTP_TO_UNIX * 90_000)) * 100_000 / 9;
        Self(nanos.clamp(i64::MIN.into(), i64::MAX.into()) as i64)
    }

    /// So many nanoseconds later, or earlier.
    #[must_use]
    pub fn offset(self, nanos: i64) -> Self {
        Self(self.0.saturating_add(nanos))
    }

    /// The nanoseconds from `other` to this time, which may be negative.
    pub fn nanos_since(self, other: Self) -> i64 {
        self.0.saturating_sub(other.0)
    }

    /// The time from `other` to this one, or zero if `other` is later.
    pub fn since(self, other: Self) -> Duration {
        Duration::from_nanos(self.nanos_since(other).max(0).unsigned_abs())
    }

    /// The time of the 14 digits `YYYYMMDDhhmmss`.
    pub(crate) fn from_digits(digits: &str) -> Option<Self> {
        if digits.len() != 14 || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let field = |at: usize| digits[at..at + 2].parse().ok();
        let date = NaiveDate::from_ymd_opt(digits[..4].parse().ok()?, field(4)?, field(6)?)?;
        let time = date.and_hms_opt(field(8)?, field(10)?, field(12)?)?;
        time.and_utc().timestamp_nanos_opt().map(Self)
    }

    /// The whole seconds as `YYYYMMDDhhmmss`.
    pub(crate) fn digits(self) -> String {
        let time = DateTime::from_timestamp_nanos(self.0);
        let (year, month, day) = (time.year(), time.month(), time.day());
        let (hour, minute, second) = (time.hour(), time.minute(), time.second());
        format!("{year:04}{month:02}{day:02}{hour:02}{minute:02}{second:02}")
    }
}

/// The nanoseconds that these digits mean after a decimal point.
pub(crate) fn fraction_nanos(digits: &str) -> Option<u32> {
    let places = digits.chars().chain(std::iter::repeat('0')).take(9);
    let nanos = places.fold(0, |sum, digit| sum * 10 + digit.to_digit(10).unwrap_or(0));
    digits.bytes().all(|b| b.is_ascii_digit()).then_some(nanos)
}

fn nanos(time: Duration) -> i64 {
    time.as_nanos().try_into().unwrap_or(i64::MAX)
}

impl Add<Duration> for ClockTime {
    type Output = Self;

    fn add(self, time: Duration) -> Self {
        self.offset(nanos(time))
    }
}

impl Sub<Duration> for ClockTime {
    type Output = Self;

    fn sub(self, time: Duration) -> Self {
        self.offset(-nanos(time))
    }
}

/// Reads `YYYYMMDDThhmmss[.fraction]Z` (RFC 2326, section 3.7). Recorders leave out the `Z`, write
/// in lower case and add ISO 8601's colons, so all that is taken too.
impl FromStr for ClockTime {
    type Err = HeaderError;

    fn from_str(value: &str) -> Result<Self, HeaderError> {
        let text = value.trim().trim_end_matches(['Z', 'z']);
        let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
        let time = Self::from_digits(&whole.replace(['T', 't', ':'], ""));
        time.zip(fraction_nanos(fraction))
            .map(|(time, nanos)| time.offset(nanos.into()))
            .ok_or_else(|| HeaderError::new("malformed absolute time", value))
    }
}

impl fmt::Display for ClockTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = self.digits();
        let (date, time) = digits.split_at(8);
        let micros = format!(".{:06}", self.0.rem_euclid(SECOND) / 1000);
        let fraction = micros.trim_end_matches('0').trim_end_matches('.');
        write!(f, "{date}T{time}{fraction}Z")
    }
}
