//! The time that a host tells the cache.

use std::time::{Duration, SystemTime};

use tokio::time::Instant;

/// The time since the Unix epoch, from a monotonic source.
///
/// It never steps when the system clock is set, and times stored by an earlier run still compare.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    started: Instant,
    since_epoch: Duration,
}

impl Clock {
    /// A clock that agrees with the system's now.
    pub fn new() -> Self {
        Self {
            started: Instant::now(),
            since_epoch: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
        }
    }

    /// The `now` that the cache's methods take.
    #[inline]
    pub fn now(&self) -> Duration {
        self.since_epoch + self.started.elapsed()
    }

    /// How long ago it was made.
    #[cfg(feature = "admin-routes")]
    pub(crate) fn age(&self) -> Duration {
        self.started.elapsed()
    }

    /// Completes when [`now`](Self::now) reaches `time`.
    pub(crate) async fn sleep_until(&self, time: Duration) {
        tokio::time::sleep(time.saturating_sub(self.now())).await;
    }
}

impl Default for Clock {
    fn default() -> Self {
        Self::new()
    }
}
