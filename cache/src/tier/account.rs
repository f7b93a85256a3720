//! What the owner of the policy knows of the disks, and its orders to them.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Waker;
use std::time::Duration;

use bytes::Bytes;

use super::hits::DiskHit;
use super::memory::{List, Memory, Reason, charge};
use super::placement::{self, Share};
use super::readers::Readers;
use super::volume::State;
use super::{DiskSettings, Tier};
use crate::TierStats;
use crate::store::disk::{ChunkPlace, Disk, DiskError, DiskEvent, DiskStream, WriteError};
use crate::store::{Held, LayerId, Slot, StreamId};

/// With more purges than this during a start, everything that is still to be found is dropped.
const MAX_EARLY_PURGES: usize = 1 << 16;

/// A run of this many units of a track goes to one disk.
const STRIPE: u64 = 4 << 20;

/// Marks a slot that is on no disk.
const NOWHERE: u8 = u8::MAX;

/// A read that is under way.
pub(super) struct Load {
    pub(super) began: Duration,
    /// Of those who peek. Viewers are woken by their position.
    pub(super) wakers: Vec<Waker>,
}

pub(crate) struct Account<P> {
    pub(crate) shared: Arc<Tier>,
    pub(super) settings: DiskSettings<P>,
    pub(super) shares: Box<[Share]>,
    /// The disk of each slot.
    homes: Vec<u8>,
    room: u64,
    /// What the chunks cost on disk beyond their payloads.
    pub(crate) overhead: u64,
    /// The capacity that the policy was last told.
    pub(super) policy_capacity: u64,
    pub(crate) memory: Memory,
    pub(crate) readers: Readers,
    pub(super) loads: BTreeMap<Slot, Load>,
    /// When to look for reads that take too long.
    pub(crate) check_loads_at: Option<Duration>,
    /// Hits on chunks that should come into memory.
    pub(super) popular: Vec<DiskHit>,
    /// When the policy's state is next saved, and how much had happened when it last was.
    pub(crate) save_at: Option<Duration>,
    pub(super) saved_after: u64,
    /// How many snapshots of it are being encoded.
    pub(super) saving: usize,
    /// Whether it is too late to restore the policy.
    pub(super) has_begun: bool,
    /// The keys that were purged before it was known whether a disk holds them.
    early_purges: BTreeSet<u64>,
    pub(super) lost_chunks: u64,
    pub(super) skipped_bytes: u64,
    /// A bit for each disk that may have something new to do.
    stirred: u64,
    pub(super) wakers: Vec<Waker>,
}

/// The same for a key and for its borrowed forms.
pub(crate) fn key_hash(key: &(impl Hash + ?Sized)) -> u64 {
    let mut hasher = DefaultHasher::new();
    key.hash(&mut hasher);
    hasher.finish()
}

/// What a chunk costs on disk beyond its payload.
pub(super) fn overhead(name_bytes: usize, bytes: u64) -> u64 {
    Disk::cost(name_bytes, bytes) - bytes
}

impl<P> Account<P> {
    pub(crate) fn new(capacity: u64, settings: DiskSettings<P>) -> Result<Self, DiskError> {
        let shared = Arc::new(Tier::new(capacity, &settings)?);
        let gauges = shared.volumes.iter().map(|volume| volume.gauge());
        let shares: Box<[_]> = gauges.map(Share::new).collect();
        Ok(Self {
            room: placement::room(&shares),
            shared,
            settings,
            shares,
            homes: Vec::new(),
            overhead: 0,
            policy_capacity: 0,
            memory: Memory::default(),
            readers: Readers::default(),
            loads: BTreeMap::new(),
            check_loads_at: None,
            popular: Vec::new(),
            save_at: None,
            saved_after: 0,
            saving: 0,
            has_begun: false,
            early_purges: BTreeSet::new(),
            lost_chunks: 0,
            skipped_bytes: 0,
            stirred: 0,
            wakers: Vec::new(),
        })
    }

    /// What the chunks may cost in all.
    pub(crate) fn room(&self) -> u64 {
        self.room
    }

    pub(super) fn is_loading(&self) -> bool {
        self.shares.iter().any(Share::is_loading)
    }

    /// Whether no disk takes chunks as it should.
    pub(super) fn is_degraded(&self, now: Duration) -> bool {
        self.shares.iter().all(|share| share.is_degraded(now))
    }

    /// Catches up with what a disk's own threads have done.
    pub(super) fn refresh(&mut self, disk: usize) {
        self.shares[disk].gauge = self.shared.volumes[disk].gauge();
        self.room = placement::room(&self.shares);
        if !self.is_loading() && !self.shares.iter().any(|share| share.gauge.has_events) {
            self.early_purges.clear();
        }
    }

    /// Gives a disk an order that its host must hear of.
    pub(super) fn order<T>(&mut self, disk: usize, order: impl FnOnce(&mut State) -> T) -> T {
        let result = self.shared.volumes[disk].change(order);
        self.stirred |= 1 << disk;
        self.refresh(disk);
        result
    }

    /// Has the host of some disk that works look at the queue.
    pub(super) fn stir(&mut self, now: Duration) {
        let healthy = (self.shares.iter()).position(|share| !share.is_degraded(now));
        self.stirred |= healthy.map_or(u64::MAX, |disk| 1 << disk);
    }

    /// Spares a disk's host the wake-up, since it is about to poll.
    pub(super) fn calm(&mut self, disk: usize) {
        self.stirred &= !(1 << disk);
    }

    /// Collects the wakers of those who peek, and of the hosts that have new work.
    #[inline]
    pub(crate) fn take_wakers(&mut self, wakers: &mut Vec<Waker>) {
        wakers.append(&mut self.wakers);
        let stirred = std::mem::take(&mut self.stirred);
        if stirred != 0 {
            let volumes = self.shared.volumes.iter().enumerate();
            let volumes = volumes.filter(|(disk, _)| stirred & 1 << disk != 0);
            wakers.extend(volumes.filter_map(|(_, volume)| volume.ring()));
        }
    }

    /// The next thing that happened on a disk. It is dealt with before the next is taken, since
    /// that may empty the slot that the next one names.
    pub(super) fn next_event(&mut self, disk: usize) -> Option<DiskEvent> {
        self.refresh(disk);
        let volume = &self.shared.volumes[disk];
        let has_events = self.shares[disk].gauge.has_events;
        has_events.then(|| volume.change(|state| state.disk.poll_event()))?
    }

    pub(super) fn home(&self, slot: Slot) -> Option<usize> {
        let home = self.homes.get(slot as usize).copied();
        home.filter(|home| *home != NOWHERE).map(usize::from)
    }

    /// The disk for the chunk `held` of the stream with this `name`, unless it has to wait.
    pub(super) fn choose(&self, name: u64, held: &Held<P>, now: Duration) -> Option<usize> {
        let stripe = name.wrapping_add(u64::from(held.at.track) + held.span.start / STRIPE);
        placement::choose(&self.shares, stripe, charge(held.bytes), now)
    }

    pub(super) fn record(&self, disk: usize, id: StreamId) -> Option<DiskStream> {
        let find = |state: &State| state.records.get(&id).copied();
        let has_records = self.shares[disk].gauge.has_records;
        has_records.then(|| self.shared.volumes[disk].inspect(find))?
    }

    /// The disks on which a stream has a record.
    pub(super) fn records(&self, id: StreamId) -> Vec<(usize, DiskStream)> {
        let record = |disk| Some((disk, self.record(disk, id)?));
        (0..self.shares.len()).filter_map(record).collect()
    }

    pub(super) fn remove_record(&mut self, disk: usize, id: StreamId) {
        self.shares[disk].described.remove(&id);
        self.order(disk, |state| {
            if let Some(record) = state.records.remove(&id) {
                state.disk.remove_stream(record);
            }
        });
    }

    pub(super) fn remove_records(&mut self, id: StreamId) {
        for (disk, _) in self.records(id) {
            self.remove_record(disk, id);
        }
    }

    /// Keeps copies of chunks that were evicted from `span` from coming back after a crash.
    pub(crate) fn purge_evicted(&mut self, at: LayerId, span: Range<u64>) {
        for (disk, record) in self.records(at.stream) {
            let place = ChunkPlace::new(at.track, at.layer, span.clone());
            self.order(disk, |state| state.disk.purge_removed(record, place));
        }
    }

    /// Notes that `slot` is about to get a record on `disk`.
    pub(super) fn settle_in(&mut self, slot: Slot, disk: usize) {
        self.shared.fills(slot).fetch_add(1, SeqCst);
        let slot = slot as usize;
        if slot >= self.homes.len() {
            self.homes.resize(slot + 1, NOWHERE);
        }
        self.homes[slot] = disk as u8;
    }

    pub(super) fn write(
        &mut self,
        (disk, record): (usize, DiskStream),
        slot: Slot,
        place: &ChunkPlace,
        payload: Bytes,
        now: Duration,
    ) -> Result<(), WriteError> {
        let charge = charge(payload.len() as u64);
        self.settle_in(slot, disk);
        self.order(disk, |state| state.disk.write(slot, record, place, payload))?;
        let share = &mut self.shares[disk];
        if share.writing == 0 {
            share.wrote_at = now;
        }
        share.writing += charge;
        self.memory.move_to(slot, List::Writing);
        Ok(())
    }

    /// Follows the end of a write, whichever way it went.
    fn end_write(&mut self, slot: Slot) {
        if let Some((disk, bytes)) = self
            .home(slot)
            .zip(self.memory.size_in(slot, List::Writing))
        {
            self.shares[disk].writing -= charge(bytes);
        }
    }

    pub(super) fn written(&mut self, disk: usize, slot: Slot, now: Duration) {
        self.end_write(slot);
        self.shares[disk].wrote_at = now;
        self.memory.rest(slot);
    }

    /// Has a chunk whose record was lost written again.
    pub(super) fn requeue(&mut self, slot: Slot) {
        self.end_write(slot);
        self.homes[slot as usize] = NOWHERE;
        self.memory.move_to(slot, List::Queued);
    }

    /// Starts to read a chunk into memory. Returns `false` if it is on no disk.
    pub(super) fn read(&mut self, slot: Slot, held: &Held<P>, why: Reason, now: Duration) -> bool {
        let home = self.home(slot);
        let Some((disk, record)) =
            home.zip(home.and_then(|disk| self.record(disk, held.at.stream)))
        else {
            return false;
        };
        let place = ChunkPlace::new(held.at.track, held.at.layer, held.span.clone());
        self.order(disk, |state| state.disk.read(slot, record, &place));
        self.memory.insert(slot, List::Reading, held.bytes, why);
        let (began, wakers) = (now, Vec::new());
        self.loads.insert(slot, Load { began, wakers });
        (self.check_loads_at).get_or_insert(now.saturating_add(super::PATIENCE));
        true
    }

    /// Destroys the record of a chunk that is about to be dropped as wrong or unwanted.
    pub(crate) fn erase(&mut self, slot: Slot) {
        if let Some(disk) = self.home(slot) {
            self.order(disk, |state| state.disk.purge(slot));
        }
    }

    /// Follows the insertion of a chunk into the store. `name_bytes` is the length of its stream's
    /// key and version, here and below.
    pub(crate) fn inserted(&mut self, slot: Slot, name_bytes: usize, bytes: u64, now: Duration) {
        self.memory
            .insert(slot, List::Queued, bytes, Reason::Arrived);
        self.overhead += overhead(name_bytes, bytes);
        self.stir(now);
    }

    /// Follows a change to a stream's description.
    pub(crate) fn described(&mut self, id: StreamId, now: Duration) {
        for (disk, _) in self.records(id) {
            self.shares[disk].described.insert(id);
            self.stir(now);
        }
    }

    /// Follows the removal of a chunk from the store, which may have been its stream's last.
    pub(crate) fn removed(
        &mut self,
        slot: Slot,
        name_bytes: usize,
        held: &Held<P>,
        was_last: bool,
    ) {
        self.memory.let_go(held.at, held.span.start);
        self.forget(slot, name_bytes, held.bytes);
        if was_last {
            self.remove_records(held.at.stream);
        }
    }

    /// Follows the purge of a stream, which had these slots and sizes.
    pub(crate) fn purged(&mut self, id: StreamId, name_bytes: usize, chunks: &[(Slot, u64)]) {
        self.memory.let_go_of_stream(id);
        self.remove_records(id);
        for &(slot, bytes) in chunks {
            self.forget(slot, name_bytes, bytes);
        }
    }

    fn forget(&mut self, slot: Slot, name_bytes: usize, bytes: u64) {
        self.overhead -= overhead(name_bytes, bytes);
        self.end_write(slot);
        if let Some(disk) = self.home(slot) {
            self.homes[slot as usize] = NOWHERE;
            self.order(disk, |state| state.disk.remove(slot));
        }
        self.memory.remove(slot);
        self.shared.take_awaited(slot);
        self.end_load(slot);
    }

    pub(super) fn end_load(&mut self, slot: Slot) {
        let load = self.loads.remove(&slot);
        self.wakers
            .extend(load.into_iter().flat_map(|load| load.wakers));
    }

    /// Keeps a key from being found later, if a disk is still loading.
    pub(crate) fn purge_unloaded(&mut self, key: impl FnOnce() -> u64) {
        let may_find = |share: &Share| share.is_loading() || share.gauge.has_events;
        if self.shares.iter().any(may_find) && self.early_purges.len() < MAX_EARLY_PURGES {
            self.early_purges.insert(key());
        }
    }

    pub(super) fn was_purged_early(&self, key: u64) -> bool {
        self.early_purges.len() >= MAX_EARLY_PURGES || self.early_purges.contains(&key)
    }

    /// The figures of one disk, or of all.
    pub(crate) fn stats(&self, only: Option<usize>, now: Duration) -> TierStats {
        let mut stats = TierStats {
            degraded: true,
            memory_bytes: self.memory.total(),
            unwritten_bytes: self.memory.unwritten(),
            reads: self.loads.len() as u64,
            lost_chunks: self.lost_chunks,
            skipped_bytes: self.skipped_bytes,
            ..TierStats::default()
        };
        for disk in only.map_or(0..self.shares.len(), |disk| disk..disk + 1) {
            let share = &self.shares[disk];
            let mut own = self.shared.volumes[disk].gauge().stats;
            // What it has found counts only once it has been taken up.
            own.loading = share.is_loading();
            stats.disk.add(&own);
            stats.refused = stats.refused.or(share.refused.clone());
            stats.degraded &= share.is_degraded(now);
            stats.disks_out += u64::from(share.is_degraded(now) && !own.loading);
        }
        stats
    }
}
