//! Counts the viewers who are reading, among whom the memory for reading ahead is shared.

use std::collections::BTreeSet;
use std::time::Duration;

use super::PATIENCE;

#[derive(Default)]
pub(crate) struct Readers {
    current: BTreeSet<u64>,
    /// How many there were in the period before.
    earlier: usize,
    period_end: Duration,
}

impl Readers {
    /// Notes that a viewer reads, and returns how many have lately.
    pub(crate) fn note(&mut self, viewer: u64, now: Duration) -> usize {
        if now >= self.period_end {
            let is_recent = now - self.period_end < PATIENCE;
            self.earlier = if is_recent { self.current.len() } else { 0 };
            self.current.clear();
            self.period_end = now.saturating_add(PATIENCE);
        }
        self.current.insert(viewer);
        self.current.len().max(self.earlier)
    }

    pub(crate) fn forget(&mut self, viewer: u64) {
        self.current.remove(&viewer);
    }
}
