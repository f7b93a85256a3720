//! The engine's time, made from the times that the host passes in.
//!
//! It never goes back. When the host's time jumps implausibly, it is taken to count from another
//! instant, and no time passes. So one wrong `now` neither fires the timers nor stops them.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::time::Duration;

use parking_lot::Mutex;

/// A time that is this much before the latest is not merely late.
pub(crate) const MAX_LATE: Duration = Duration::from_secs(60);
/// No host is silent for this long.
const MAX_STEP: Duration = Duration::from_secs(365 * 86_400);
/// The latest time is shared by all threads, so it is written at most this often.
const GRAIN_NANOS: i64 = 1_000_000;

#[derive(Default)]
pub(crate) struct Clock {
    latest: AtomicU64,
    /// The engine's time less the host's.
    skew: AtomicI64,
    /// The skew before the last jump, to which the host usually returns.
    earlier_skew: Mutex<i64>,
}

/// Sums of two such numbers cannot overflow.
#[inline]
fn nanos(time: Duration) -> i64 {
    time.as_secs().min(1 << 32) as i64 * 1_000_000_000 + i64::from(time.subsec_nanos())
}

#[inline]
fn duration(nanos: i64) -> Duration {
    Duration::from_nanos(nanos.max(0) as u64)
}

impl Clock {
    pub(crate) fn latest(&self) -> Duration {
        Duration::from_nanos(self.latest.load(Relaxed))
    }

    /// The engine's time when the host's is `now`. Zero stands for a time that is not known.
    #[inline]
    pub(crate) fn at(&self, now: Duration) -> Duration {
        duration(self.nanos_at(now))
    }

    #[inline]
    pub(crate) fn nanos_at(&self, now: Duration) -> i64 {
        let latest = self.latest.load(Relaxed) as i64;
        let time = nanos(now).saturating_add(self.skew.load(Relaxed));
        if (-nanos(MAX_LATE)..GRAIN_NANOS).contains(&time.saturating_sub(latest)) {
            time.max(latest)
        } else if now.is_zero() {
            latest
        } else {
            self.move_to(nanos(now), time, latest)
        }
    }

    fn move_to(&self, now: i64, mut time: i64, latest: i64) -> i64 {
        let is_steady = (0..=nanos(MAX_LATE)).contains(&time.saturating_sub(latest));
        if !is_steady && latest != 0 {
            let mut earlier = self.earlier_skew.lock();
            let (skew, latest) = (self.skew.load(Relaxed), self.latest.load(Relaxed) as i64);
            let step = |skew: i64| now.saturating_add(skew).saturating_sub(latest);
            let plausible = [skew, *earlier]
                .into_iter()
                .filter(|skew| (-nanos(MAX_LATE)..=nanos(MAX_STEP)).contains(&step(*skew)));
            let best = plausible.min_by_key(|skew| step(*skew).abs());
            let best = best.unwrap_or(latest - now);
            if best != skew {
                *earlier = self.skew.swap(best, Relaxed);
            }
            time = now.saturating_add(best).max(latest);
        }
        time.max(self.latest.fetch_max(time.max(0) as u64, Relaxed) as i64)
    }

    /// The engine's time for a host's time in the past.
    pub(crate) fn of_host(&self, time: Duration) -> Duration {
        duration(nanos(time).saturating_add(self.skew.load(Relaxed)))
    }

    /// The host's time when the engine's is `time`. It is never zero, which stands for no time.
    pub(crate) fn to_host(&self, time: Duration) -> Duration {
        match self.skew.load(Relaxed) {
            0 => time,
            skew @ ..0 => time.saturating_add(Duration::from_nanos(skew.unsigned_abs())),
            skew => time
                .saturating_sub(duration(skew))
                .max(Duration::from_nanos(1)),
        }
    }
}
