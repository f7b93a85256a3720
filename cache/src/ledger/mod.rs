//! The ledger: the room in the store, and the policy that decides what gets it.

mod admission;
mod aftermath;
mod disk;
mod eviction;
mod idle;
mod live;
mod marks;
mod reports;
mod streams;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

pub(crate) use self::admission::Admission;
pub use self::admission::Inserted;
pub(crate) use self::aftermath::Aftermath;
pub(crate) use self::marks::Marker;
use self::streams::Record;
use crate::common::Common;
use crate::cost::Work;
use crate::fetches::{Fetches, TrackId};
use crate::inbox::{Ration, Report};
use crate::live::Broadcasts;
use crate::policies::Policy;
use crate::segmenter::{Hotspots, Segmenter};
use crate::store::{Hits, Slot, Store, StreamId};
use crate::tier::Account;
use crate::totals::Booked;
use crate::{Key, Payload};

/// What the embedder has plugged in.
pub(crate) struct Advisers<K> {
    pub(crate) policy: Box<dyn Policy>,
    pub(crate) segmenter: Box<dyn Segmenter>,
    pub(crate) marker: Marker<K>,
}

pub(crate) struct Ledger<K, P> {
    common: Arc<Common<K, P>>,
    now: Duration,
    store: Store<K, P>,
    /// The account of the disks, if there are any.
    tier: Option<Box<Account<P>>>,
    policy: Box<dyn Policy>,
    segmenter: Box<dyn Segmenter>,
    marker: Marker<K>,
    /// By [`StreamId::index`]. What only some streams have is in the maps below.
    records: Vec<Record>,
    metadata_bytes: u64,
    /// By track.
    hotspots: BTreeMap<StreamId, Vec<Option<Hotspots>>>,
    /// The windows that the policy knows. A stream's viewers have a copy, which gets the same news.
    broadcasts: BTreeMap<StreamId, Broadcasts>,
    work: BTreeMap<TrackId, Work>,
    /// Victims that pins kept, with their sizes. The policy has forgotten them until they are unpinned.
    parked: BTreeMap<(StreamId, Slot), u64>,
    parked_bytes: u64,
    /// Streams that had no chunks when last seen, oldest first.
    idle: VecDeque<StreamId>,
    ration: Ration,
    /// The time-out for the tier's reads that the host was told.
    loads_due: Option<Duration>,
    aftermath: Aftermath<K, P>,
    /// Buffers that are kept only to save allocations.
    hits: Vec<Hits>,
    reports: Vec<Report>,
}

impl<K: Key, P: Payload> Ledger<K, P> {
    pub(crate) fn new(
        common: Arc<Common<K, P>>,
        store: Store<K, P>,
        tier: Option<Account<P>>,
        Advisers {
            mut policy,
            segmenter,
            marker,
        }: Advisers<K>,
    ) -> Self {
        policy.set_capacity(common.limits.capacity);
        Self {
            common,
            now: Duration::ZERO,
            store,
            tier: tier.map(Box::new),
            policy,
            segmenter,
            marker,
            records: Vec::new(),
            metadata_bytes: 0,
            hotspots: BTreeMap::new(),
            broadcasts: BTreeMap::new(),
            work: BTreeMap::new(),
            parked: BTreeMap::new(),
            parked_bytes: 0,
            idle: VecDeque::new(),
            ration: Ration::default(),
            loads_due: None,
            aftermath: Aftermath::default(),
            hits: Vec::new(),
            reports: Vec::new(),
        }
    }

    #[inline]
    pub(crate) fn set_time(&mut self, now: Duration) {
        self.now = self.now.max(now);
    }

    #[inline]
    fn booked(&self) -> &Booked {
        &self.common.totals.booked.0
    }

    /// Publishes what others read with no lock, and hands over what is left to do without it.
    #[inline]
    pub(crate) fn settle(&mut self, rest: &mut Option<Aftermath<K, P>>) {
        (self.common.inbox).set_halvings(self.ration.halvings(self.now));
        let booked = self.booked();
        booked.stored_bytes.set(self.store.stored_bytes());
        booked.chunks.set(self.store.chunks() as u64);
        booked.streams.set(self.store.streams().len() as u64);
        if let Some(tier) = &mut self.tier {
            let (common, later) = (&*self.common, &mut self.aftermath.later);
            tier.take_wakers(&mut later.wakers);
            if common.keeps_for_windows.load(Relaxed) != tier.memory.has_wanted() {
                (common.keeps_for_windows).store(tier.memory.has_wanted(), Relaxed);
            }
            let due = tier.check_loads_at;
            if std::mem::replace(&mut self.loads_due, due) != due {
                Fetches::with(common, self.now, later, |desk| desk.loads_due = due);
            }
        }
        if !self.aftermath.is_empty() {
            let rest = rest.insert(Aftermath::default());
            std::mem::swap(rest, &mut self.aftermath);
            rest.stamp(&self.common, self.now);
        }
    }
}
