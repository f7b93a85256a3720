//! The longest that the origin has taken lately.

use std::time::Duration;

/// The maximum over the current period and the one before it in which anything was measured.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct LongestDelay {
    current: Duration,
    before: Duration,
    period_start: Duration,
}

impl LongestDelay {
    pub(super) fn get(&self) -> Duration {
        self.current.max(self.before)
    }

    pub(super) fn measured(&mut self, delay: Duration, period: Duration, now: Duration) {
        if delay.is_zero() {
            return;
        }
        if now.saturating_sub(self.period_start) >= period {
            (self.before, self.period_start) = (std::mem::take(&mut self.current), now);
        }
        self.current = self.current.max(delay);
    }
}
