//! All of a cache but its ledger. Code that is given only this cannot take the ledger's lock.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use crate::Part;
use crate::active::Registry;
use crate::clock::Clock;
use crate::fetches::Fetches;
use crate::inbox::Inbox;
use crate::prefetch::{Playhead, Prefetcher};
use crate::probe::LockKind;
use crate::store::Reader;
use crate::sync::atomic::AtomicU64;
use crate::sync::{Lock, Padded, thread_local};
use crate::tier::Tier;
use crate::totals::Totals;

/// The settings of [`Builder`](crate::Builder), which documents them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub(crate) capacity: u64,
    pub(crate) max_chunks: usize,
    pub(crate) metadata_bytes: u64,
    pub(crate) pass_through_bytes: u64,
    pub(crate) chunk_bytes: u64,
    pub(crate) consolidated_bytes: u64,
    pub(crate) fetch_timeout: Duration,
    pub(crate) offline_bytes_per_second: u64,
    pub(crate) seed: u64,
}

pub(crate) struct Common<K, P> {
    pub(crate) limits: Limits,
    pub(crate) reader: Reader<K, P>,
    pub(crate) tier: Option<Arc<Tier>>,
    /// Whether viewers mark the chunks that they hit, or only count them.
    pub(crate) marks_hits: bool,
    /// Whether the policy must hear of viewers as things happen.
    pub(crate) reports_at_once: bool,
    pub(crate) period: Duration,
    pub(crate) prefetcher: SharedPrefetcher,
    /// Whether the tier has any chunk in memory only for the sake of a window.
    pub(crate) keeps_for_windows: AtomicBool,
    /// How often chunks were removed as wrong. A copy on its way to viewers may be one of them.
    pub(crate) removals: AtomicU64,
    pub(crate) clock: Padded<Clock>,
    pub(crate) totals: Totals,
    pub(crate) registry: Registry<K, P>,
    pub(crate) inbox: Inbox,
    pub(crate) fetches: Padded<Fetches>,
}

pub(crate) enum SharedPrefetcher {
    Free(Box<dyn Prefetcher + Sync>),
    Locked(Lock<Box<dyn Prefetcher>>),
}

impl From<Box<dyn Prefetcher>> for SharedPrefetcher {
    fn from(prefetcher: Box<dyn Prefetcher>) -> Self {
        match prefetcher.for_any_thread() {
            Some(copy) => Self::Free(copy),
            None => Self::Locked(Lock::new(LockKind::Prefetcher, prefetcher)),
        }
    }
}

thread_local! {
    /// The address of the cache whose policy, segmenter or prefetcher this thread may be running.
    static INSIDE: Cell<usize> = const { Cell::new(0) };
}

/// Lives while the embedder's code may be called under a lock.
pub(crate) struct Inside(usize);

impl Drop for Inside {
    #[inline]
    fn drop(&mut self) {
        let _ = INSIDE.try_with(|inside| inside.set(self.0));
    }
}

impl<K, P> Common<K, P> {
    #[inline]
    pub(crate) fn enter(&self) -> Inside {
        let address = std::ptr::from_ref(self).addr();
        Inside(
            INSIDE
                .try_with(|inside| inside.replace(address))
                .unwrap_or(0),
        )
    }

    /// Whether the caller is this cache's own policy, segmenter or prefetcher.
    #[inline]
    pub(crate) fn is_inside(&self) -> bool {
        let address = std::ptr::from_ref(self).addr();
        INSIDE
            .try_with(|inside| inside.get() == address)
            .unwrap_or(false)
    }

    #[inline]
    pub(crate) fn now(&self, host_time: Duration) -> Duration {
        self.clock.0.at(host_time)
    }

    pub(crate) fn wants(&self, playhead: &Playhead<'_>, parts: &mut Vec<Part>) {
        let _inside = self.enter();
        match &self.prefetcher {
            SharedPrefetcher::Free(prefetcher) => prefetcher.wants(playhead, parts),
            SharedPrefetcher::Locked(lock) => lock.with(|one| one.wants(playhead, parts)),
        }
    }
}
