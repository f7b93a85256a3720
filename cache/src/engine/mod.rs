//! Everything that is not a hit: one state machine, whose jobs are the files of this folder.

mod admission;
mod arrival;
mod disk;
mod eviction;
mod fetches;
mod handoff;
mod live;
mod marks;
mod offline;
mod plan;
mod report;
mod segments;
mod streams;
mod viewers;

use std::collections::{BTreeSet, VecDeque};
use std::task::Waker;
use std::time::Duration;

use slab::Slab;

pub use self::admission::Inserted;
pub(crate) use self::marks::Marker;
use self::offline::OfflineState;
pub(crate) use self::plan::Due;
use self::streams::Streams;
use self::viewers::ViewerState;
pub(crate) use self::viewers::{Course, Miss, Report, Seat, layer_bit};
use crate::policies::Policy;
use crate::prefetch::{Prefetcher, Scheduler};
use crate::segmenter::Segmenter;
use crate::store::{Hits, Reader, Store, StreamId};
use crate::tier::Account;
use crate::{Chunk, Key, Part, Payload, Stats};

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

/// A track of a stream: what fetches are shared within.
pub(crate) type TrackId = (StreamId, u16);

pub(crate) struct Engine<K, P> {
    limits: Limits,
    now: Duration,
    store: Store<K, P>,
    /// The account of the disks, if there are any.
    tier: Option<Box<Account<P>>>,
    policy: Box<dyn Policy>,
    segmenter: Box<dyn Segmenter>,
    marker: Marker<K>,
    prefetcher: Box<dyn Prefetcher>,
    scheduler: Scheduler<TrackId>,
    offline: OfflineState,
    streams: Streams<K, P>,
    /// Streams that had no chunks, viewers or pins when last seen, oldest first.
    idle: VecDeque<StreamId>,
    /// The streams with segments that are being written, and when to look for silent writers.
    writing: BTreeSet<StreamId>,
    check_writers_at: Option<Duration>,
    metadata_bytes: u64,
    /// The bytes of victims that pins kept. The policy has forgotten them until they are unpinned.
    parked_bytes: u64,
    viewers: Slab<ViewerState>,
    last_viewer_id: u64,
    stats: Stats,
    host: Host,
    wakers: Vec<Waker>,
    /// Payloads that are freed once the lock is released.
    pub(crate) dead: Vec<Chunk<P>>,
    /// Buffers that are kept only to save allocations.
    hits: Vec<Hits>,
    wants: Vec<Part>,
    window: Vec<Part>,
    missing: Vec<Part>,
}

/// What the host that polls for actions knows.
#[derive(Default)]
struct Host {
    waker: Option<Waker>,
    /// Whether it has been woken since it last found nothing to do.
    woken: bool,
    /// The time-out at that moment.
    timeout: Option<Duration>,
}

impl<K: Key, P: Payload> Engine<K, P> {
    pub(crate) fn new(
        limits: Limits,
        mut policy: Box<dyn Policy>,
        segmenter: Box<dyn Segmenter>,
        prefetcher: Box<dyn Prefetcher>,
        tier: Option<Account<P>>,
    ) -> Self {
        policy.set_capacity(limits.capacity);
        // A start may find more on disk than fits. It is entered first, for the policy to choose from.
        let store_capacity = if tier.is_some() {
            u64::MAX
        } else {
            limits.capacity
        };
        Self {
            limits,
            now: Duration::ZERO,
            store: Store::with_seed(store_capacity, limits.seed),
            tier: tier.map(Box::new),
            policy,
            segmenter,
            marker: Marker(None),
            prefetcher,
            scheduler: Scheduler::new(limits.fetch_timeout),
            offline: OfflineState::new(limits.offline_bytes_per_second),
            streams: Streams::default(),
            idle: VecDeque::new(),
            writing: BTreeSet::new(),
            check_writers_at: None,
            metadata_bytes: 0,
            parked_bytes: 0,
            viewers: Slab::new(),
            last_viewer_id: 0,
            stats: Stats::default(),
            host: Host::default(),
            wakers: Vec::new(),
            dead: Vec::new(),
            hits: Vec::new(),
            wants: Vec::new(),
            window: Vec::new(),
            missing: Vec::new(),
        }
    }

    pub(crate) fn reader(&self) -> &Reader<K, P> {
        self.store.reader()
    }

    pub(crate) fn limits(&self) -> &Limits {
        &self.limits
    }

    pub(crate) fn set_time(&mut self, now: Duration) {
        self.now = self.now.max(now);
    }

    pub(crate) fn set_host_waker(&mut self, waker: Waker) {
        self.host = Host {
            waker: Some(waker),
            woken: false,
            timeout: self.host.timeout,
        };
    }

    /// The viewers that have something new to read, and the host if it has something new to do.
    #[inline]
    pub(crate) fn take_wakers(&mut self) -> Option<Vec<Waker>> {
        if let Some(waker) = self.host.waker.as_ref().filter(|_| !self.host.woken) {
            let sooner = self
                .poll_timeout()
                .is_some_and(|timeout| self.host.timeout.is_none_or(|known| timeout < known));
            if sooner || self.scheduler.has_orders() {
                self.wakers.push(waker.clone());
                self.host.woken = true;
            }
        }
        if let Some(tier) = &mut self.tier {
            tier.take_wakers(&mut self.wakers);
        }
        (!self.wakers.is_empty()).then(|| std::mem::take(&mut self.wakers))
    }
}
