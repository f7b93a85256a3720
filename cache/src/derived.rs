//! What the tracks that a host makes from others cost.

use std::time::Duration;

/// The cost of one derived track, smoothed with the weight that TCP gives a new round-trip time.
#[derive(Clone, Copy, Default)]
pub(crate) struct Work {
    /// Seconds of work for each second of media.
    pub(crate) per_second: f64,
    /// The time that a chunk takes.
    pub(crate) delay: Duration,
    /// Whether the host says what its work costs. The engine's own timing is then ignored.
    is_stated: bool,
}

impl Work {
    /// Takes the `time` spent on `seconds` of media, and returns the new estimate if it counts.
    pub(crate) fn measure(&mut self, time: Duration, seconds: f64, is_stated: bool) -> Option<f64> {
        if self.is_stated && !is_stated {
            return None;
        }
        let per_second = time.as_secs_f64() / seconds;
        if self.delay.is_zero() || is_stated != self.is_stated {
            (self.per_second, self.delay, self.is_stated) = (per_second, time, is_stated);
        } else {
            self.per_second += (per_second - self.per_second) / 8.0;
            self.delay = self.delay / 8 * 7 + time / 8;
        }
        Some(self.per_second)
    }
}
