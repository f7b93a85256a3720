//! Where a player is in the media, by the server's clock.

use std::time::{Duration, SystemTime};

use tokio::time::Instant;

/// Maps media time, in nanoseconds, to the time to send and to the wall clock of sender reports.
#[derive(Clone, Copy, Debug)]
pub(super) struct MediaClock {
    at: Instant,
    position: i64,
    /// Reports keep one mapping even when sending slips, or players would shift their timestamps.
    wall_start: (i64, Duration),
}

pub(super) fn nanos(time: Duration) -> i64 {
    time.as_nanos().min(1 << 60) as i64
}

/// Zero for a negative time.
pub(super) fn duration(nanos: i64) -> Duration {
    Duration::from_nanos(nanos.max(0).unsigned_abs())
}

impl MediaClock {
    /// A clock that shows `position` now.
    pub(super) fn start(position: i64) -> Self {
        let wall = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self {
            at: Instant::now(),
            position,
            wall_start: (position, wall),
        }
    }

    pub(super) fn position(&self, now: Instant) -> i64 {
        self.position + nanos(now.saturating_duration_since(self.at))
    }

    /// Makes the clock show `position` at `now`.
    pub(super) fn set(&mut self, position: i64, now: Instant) {
        (self.position, self.at) = (position, now);
    }

    /// The time since 1970 that sender reports give for `position`.
    pub(super) fn wall_clock(&self, position: i64) -> Duration {
        let (start, wall) = self.wall_start;
        (wall + duration(position - start)).saturating_sub(duration(start - position))
    }
}
