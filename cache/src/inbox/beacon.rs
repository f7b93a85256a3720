//! How a viewer who needs nothing shows its progress, with no lock.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::Sighting;
use crate::totals::Counter;

/// One run of steady play. The viewer writes it, and its stream and the ledger read it. A read
/// that meets a write may be one step behind, which the next step mends.
pub(crate) struct Beacon {
    position: Counter,
    nanos: Counter,
    hits: Counter,
    hit_bytes: Counter,
    /// Whether the ledger has yet to look since it was last told to.
    is_queued: AtomicBool,
    /// The position, hits and bytes that the ledger saw then.
    seen: [Counter; 3],
    /// The start of the run.
    sighting: Sighting,
    is_reported: bool,
}

impl Beacon {
    pub(crate) fn new(sighting: Sighting, is_reported: bool, now: Duration) -> Self {
        let beacon = Self {
            position: Counter::default(),
            nanos: Counter::default(),
            hits: Counter::default(),
            hit_bytes: Counter::default(),
            is_queued: AtomicBool::new(false),
            seen: Default::default(),
            sighting,
            is_reported,
        };
        beacon.position.set(sighting.position);
        beacon.seen[0].set(sighting.position);
        beacon.nanos.set(now.as_nanos() as u64);
        beacon
    }

    pub(crate) fn position(&self) -> u64 {
        self.position.get()
    }

    pub(crate) fn time(&self) -> Duration {
        Duration::from_nanos(self.nanos.get())
    }

    #[inline]
    pub(crate) fn count_hits(&self, (hits, bytes): (u64, u64)) {
        self.hits.raise(hits);
        self.hit_bytes.raise(bytes);
    }

    /// Moves on, and says whether the ledger has to be told to look.
    #[inline]
    pub(crate) fn advance(&self, position: u64, nanos: u64) -> bool {
        self.position.set(position);
        self.nanos.set(nanos);
        let is_news = !self.is_queued.load(Relaxed);
        if is_news {
            self.is_queued.store(true, Relaxed);
        }
        is_news
    }

    /// For the ledger: the move that the policy should hear of, and the hits, since the last call.
    pub(crate) fn take(&self) -> (Option<Sighting>, (u64, u64)) {
        self.is_queued.store(false, Relaxed);
        let latest = [&self.position, &self.hits, &self.hit_bytes].map(Counter::get);
        let [moved, hits, bytes] = std::array::from_fn(|index| {
            let seen = self.seen[index].get();
            self.seen[index].set(latest[index]);
            latest[index].wrapping_sub(seen)
        });
        let sighting = Sighting {
            position: latest[0],
            ..self.sighting
        };
        (
            (moved != 0 && self.is_reported).then_some(sighting),
            (hits, bytes),
        )
    }
}
