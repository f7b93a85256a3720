//! The origin's traffic as it is billed.

use std::time::Duration;

const INTERVAL: u64 = 300;

/// Sums bytes over intervals of five minutes.
#[derive(Debug, Default)]
pub(super) struct Transit {
    /// The number and the bytes of each interval that has any, in order.
    intervals: Vec<(u64, u64)>,
    /// The first and the last interval in which anything was asked for or sent.
    span: Option<(u64, u64)>,
}

impl Transit {
    /// Counts `bytes` from the origin. With none, it says that the bill covers `now`.
    #[inline]
    pub(super) fn count(&mut self, bytes: u64, now: Duration) {
        let number = now.as_secs() / INTERVAL;
        let (first, last) = self.span.unwrap_or((number, number));
        self.span = Some((first, last.max(number)));
        match self.intervals.last_mut() {
            Some((latest, sum)) if *latest >= number => *sum = sum.saturating_add(bytes),
            _ => self.intervals.push((number, bytes)),
        }
    }

    /// The bytes per second of the busiest interval that is left when the top 5% are dropped.
    pub(super) fn percentile_95(&self) -> u64 {
        let count = self.span.map_or(0, |(first, last)| last - first + 1);
        let mut sums: Vec<_> = self.intervals.iter().map(|&(_, sum)| sum).collect();
        sums.sort_unstable_by(|a, b| b.cmp(a));
        sums.get((count / 20) as usize)
            .map_or(0, |sum| sum / INTERVAL)
    }
}
