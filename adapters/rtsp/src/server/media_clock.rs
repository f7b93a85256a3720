//! Where a player is in the media, by the server's clock.

use std::time::{Duration, SystemTime};

use mocha_rtp_model::ClockTime;
use tokio::time::Instant;

/// Maps media time, in nanoseconds, to the time to send and to the wall clock of sender reports.
#[derive(Clone, Copy, Debug)]
pub(super) struct MediaClock {
    at: Instant,
    position: i64,
    /// Reports keep one mapping even when sending slips, or players would shift their timestamps.
    wall_start: (i64, ClockTime),
}

pub(super) fn nanos(time: Duration) -> i64 {
    time.as_nanos().min(1 << 60) as i64
}

/// Zero for a negative time.
pub(super) fn duration(nanos: i64) -> Duration {
    Duration::from_nanos(nanos.max(0).unsigned_abs())
}

impl MediaClock {
    /// A clock that shows `position` now, which was at `wall` if the source says so.
    pub(super) fn start(position: i64, wall: Option<ClockTime>) -> Self {
        let now = || ClockTime::UNIX_EPOCH + SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let wall = wall.unwrap_or_else(now);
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

    /// The time that sender reports give for `position`.
    pub(super) fn wall_clock(&self, position: i64) -> ClockTime {
        let (start, wall) = self.wall_start;
        wall.offset(position - start)
    }
}

/// The times at which all players over TCP are written to, with what is due before the next.
///
/// Waking the thread costs more than a write, so one wake-up serves them all.
#[derive(Clone, Copy, Debug)]
pub(super) struct Beat(Instant);

impl Beat {
    const PERIOD: Duration = Duration::from_millis(250);

    pub(super) fn new() -> Self {
        let (now, wall) = (
            Instant::now(),
            SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
        );
        Self(now.checked_sub(Self::phase(wall)).unwrap_or(now))
    }

    pub(super) fn at_or_before(self, time: Instant) -> Instant {
        time - Self::phase(time - self.0)
    }

    pub(super) fn after(self, time: Instant) -> Instant {
        self.at_or_before(time) + Self::PERIOD
    }

    fn phase(time: Duration) -> Duration {
        duration((time.as_nanos() % Self::PERIOD.as_nanos()) as i64)
    }
}
