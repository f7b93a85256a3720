//! What getting a chunk again costs: the origin's delay, or the work of deriving it.

use std::time::Duration;

/// A mean with the weight that TCP gives a new round-trip time. Zero stands for no mean yet.
pub(crate) fn smoothed(mean: Duration, new: Duration) -> Duration {
    if mean.is_zero() {
        new
    } else {
        mean / 8 * 7 + new / 8
    }
}

/// The [smoothed] cost of one derived track.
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
            self.delay = smoothed(self.delay, time);
        }
        Some(self.per_second)
    }
}
