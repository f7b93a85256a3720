//! The times of log lines.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

/// Reads times as microseconds since 1970. Most lines repeat the time of the one before.
#[derive(Debug, Default)]
pub(super) struct Times {
    text: Vec<u8>,
    micros: Option<u64>,
}

impl Times {
    /// `date` is empty unless the log has it apart from the time of day.
    pub(super) fn read(&mut self, date: &[u8], time: &[u8]) -> Option<u64> {
        // A whole time beside a date needs none.
        let date = if time.get(2) == Some(&b':') || time.is_empty() {
            date
        } else {
            &[]
        };
        let gap: &[u8] = if date.is_empty() || time.is_empty() {
            b""
        } else {
            b" "
        };
        let known = self
            .text
            .strip_prefix(date)
            .and_then(|rest| rest.strip_prefix(gap));
        if known != Some(time) {
            self.text.clear();
            [date, gap, time]
                .iter()
                .for_each(|part| self.text.extend_from_slice(part));
            self.micros = str::from_utf8(&self.text).ok().and_then(parse);
        }
        self.micros
    }
}

fn parse(text: &str) -> Option<u64> {
    if let Ok(number) = text.parse::<f64>() {
        // Seconds, or a finer unit if seconds would lie thousands of years ahead.
        let units = [1e6, 1e3, 1.0, 1e-3].map(|micros| number * micros);
        let micros = units
            .into_iter()
            .find(|micros| (0.0..1e17).contains(micros))?;
        return Some(micros.round() as u64);
    }
    let time = if text.contains('/') {
        Timestamp::strptime("%d/%b/%Y:%H:%M:%S%.f %z", text).ok()?
    } else {
        let in_utc = || {
            TimeZone::UTC
                .to_timestamp(text.parse::<DateTime>().ok()?)
                .ok()
        };
        text.parse().ok().or_else(in_utc)?
    };
    time.as_microsecond().try_into().ok()
}
