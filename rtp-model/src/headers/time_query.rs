//! Recorders that take the times to play in the URL.

use std::ops::Range;
use std::time::Duration;

use super::{ClockRange, HeaderError};
use crate::ClockTime;
use crate::clock_time::fraction_nanos;

/// A path and query in which two keys give the start and the end of what is played.
///
/// A time is 14 digits from the year to the second with any separators, and perhaps a fraction and
/// an offset from UTC; or the seconds or milliseconds since 1970.
///
/// ```
/// use mocha_rtp_model::TimeQuery;
///
/// let target = "/play?channel=1&from=2025_03_01_12_00_00&to=2025_03_01_12_10_00";
/// let query = TimeQuery::parse(target, "from", "to")?.expect("it has a start");
/// assert_eq!(query.without_times(), "/play?channel=1");
///
/// let (part, _) = query.with("clock=20250301T120500Z-20250301T120559.5Z".parse()?);
/// assert_eq!(part, "/play?channel=1&from=2025_03_01_12_05_00&to=2025_03_01_12_06_00");
/// # Ok::<_, mocha_rtp_model::HeaderError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TimeQuery {
    path: String,
    pairs: Vec<String>,
    /// Each time with the index of its pair.
    start: (usize, Written),
    end: Option<(usize, Written)>,
}

/// A time, and how it was written.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Written {
    time: ClockTime,
    /// Where each digit is in the pair.
    places: Vec<usize>,
    /// The digits of a date's fraction, which follow its 14. `None` for a count since 1970.
    fraction: Option<usize>,
    /// Nanoseconds ahead of UTC.
    zone: i64,
}

impl TimeQuery {
    /// `None` if `target` has no key `start`. Keys compare with case, as an origin may.
    ///
    /// # Errors
    ///
    /// If a key comes twice, its value is no time, or the end is not after the start.
    pub fn parse(target: &str, start: &str, end: &str) -> Result<Option<Self>, HeaderError> {
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let pairs: Vec<_> = query.split('&').map(str::to_owned).collect();
        let find = |key: &str| {
            let is_key = |pair: &str| pair.split('=').next() == Some(key);
            let mut found = (0..).zip(&pairs).filter(|(_, pair)| is_key(pair));
            match (found.next(), found.next()) {
                (None, _) => Ok(None),
                (Some((index, pair)), None) => Written::parse(pair, key.len())
                    .map(|written| Some((index, written)))
                    .ok_or_else(|| HeaderError::new("malformed time in the query", pair)),
                (_, Some((_, pair))) => Err(HeaderError::new("a time is given twice", pair)),
            }
        };
        let (Some(start), end) = (find(start)?, find(end)?) else {
            return Ok(None);
        };
        if let Some((index, _)) = end.as_ref().filter(|end| end.1.time <= start.1.time) {
            return Err(HeaderError::new(
                "the end is not after the start",
                &pairs[*index],
            ));
        }
        let path = path.to_owned();
        Ok(Some(Self {
            path,
            pairs,
            start,
            end,
        }))
    }

    /// The times.
    pub fn range(&self) -> ClockRange {
        ClockRange {
            start: self.start.1.time,
            end: self.end.as_ref().map(|(_, end)| end.time),
        }
    }

    /// What all requests for the same recording have in common.
    pub fn without_times(&self) -> String {
        let is_time = |index| index == self.start.0 || self.end.iter().any(|end| end.0 == index);
        let pairs = (0..).zip(&self.pairs).filter(|(index, _)| !is_time(*index));
        self.join(pairs.map(|(_, pair)| pair.clone()).collect())
    }

    /// The path and query that ask for at least `range`, written the same way, and what they ask for.
    pub fn with(&self, range: ClockRange) -> (String, ClockRange) {
        let mut pairs = self.pairs.clone();
        let (index, written) = &self.start;
        let start = written.replace(&mut pairs[*index], range.start);
        let end = self.end.as_ref().map(|(index, written)| {
            let end = range.end.unwrap_or(written.time).max(start.offset(1));
            written.replace(&mut pairs[*index], end.offset(written.unit() - 1))
        });
        (self.join(pairs), ClockRange { start, end })
    }

    fn join(&self, pairs: Vec<String>) -> String {
        match pairs.is_empty() {
            true => self.path.clone(),
            false => format!("{}?{}", self.path, pairs.join("&")),
        }
    }
}

impl Written {
    /// Reads the value that starts at `from` in `pair`.
    fn parse(pair: &str, from: usize) -> Option<Self> {
        let (mut text, mut offsets, mut at) = (String::new(), Vec::new(), from + 1);
        while let Some(&byte) = pair.as_bytes().get(at) {
            let escaped = pair.get(at + 1..at + 3).filter(|_| byte == b'%');
            let escaped = escaped.and_then(|hex| u8::from_str_radix(hex, 16).ok());
            // An escaped digit could not be replaced in place.
            let plain = Some(escaped.unwrap_or(byte)).filter(u8::is_ascii)?;
            escaped
                .is_none_or(|byte| !byte.is_ascii_digit())
                .then_some(())?;
            text.push(plain.into());
            offsets.push(at);
            at += if escaped.is_some() { 3 } else { 1 };
        }
        let digits: Vec<_> = text.match_indices(|c: char| c.is_ascii_digit()).collect();
        let places = |span: Range<usize>| digits[span].iter().map(|(at, _)| offsets[*at]).collect();
        if digits.len() == text.len() && matches!(text.len(), 10 | 13) {
            let unit = 10_i64.pow(19 - text.len() as u32);
            return Some(Self {
                time: ClockTime::from_unix_nanos(text.parse::<i64>().ok()?.checked_mul(unit)?),
                places: places(0..text.len()),
                fraction: None,
                zone: 0,
            });
        }
        let date: String = digits.get(..14)?.iter().map(|(_, digit)| *digit).collect();
        let rest = &text[digits[13].0 + 1..];
        let decimals = rest.strip_prefix('.').unwrap_or(rest);
        let zone = decimals.trim_start_matches(|c: char| c.is_ascii_digit());
        let fraction = &decimals[..decimals.len() - zone.len()];
        let zone = zone_nanos(zone).filter(|_| fraction.len() <= 9)?;
        let time = ClockTime::from_digits(&date)?.offset(fraction_nanos(fraction)?.into());
        Some(Self {
            time: time.offset(-zone),
            places: places(0..14 + fraction.len()),
            fraction: Some(fraction.len()),
            zone,
        })
    }

    /// The nanoseconds that the last digit counts.
    fn unit(&self) -> i64 {
        let places = self.fraction.unwrap_or(self.places.len() - 10);
        10_i64.pow(9 - places as u32)
    }

    /// Writes `time` over the digits in `pair`, rounded down. Returns what it wrote.
    fn replace(&self, pair: &mut String, time: ClockTime) -> ClockTime {
        let time = time.offset(-time.unix_nanos().rem_euclid(self.unit()));
        let local = time.offset(self.zone);
        let second = Duration::from_secs(1).as_nanos() as i64;
        let digits = match self.fraction {
            Some(_) => format!(
                "{}{:09}",
                local.digits(),
                local.unix_nanos().rem_euclid(second)
            ),
            None => format!("{:019}", time.unix_nanos().max(0)),
        };
        for (index, &place) in self.places.iter().enumerate() {
            pair.replace_range(place..=place, &digits[index..=index]);
        }
        time
    }
}

/// Reads nothing, `Z`, or an offset such as `+01:00`.
fn zone_nanos(zone: &str) -> Option<i64> {
    let (sign, digits) = match zone.split_at_checked(1) {
        None | Some(("Z" | "z", "")) => return Some(0),
        Some(("+", digits)) => (1, digits),
        Some(("-", digits)) => (-1, digits),
        _ => return None,
    };
    let number: u16 = format!("{:0<4}", digits.replace(':', "")).parse().ok()?;
    let minutes = i64::from(number / 100 * 60 + number % 100);
    (number < 2400).then_some(sign * minutes * 60_000_000_000)
}
