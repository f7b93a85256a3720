//! Where the ledger and the disk tier meet. Without a disk, each call to the tier returns at once.

use std::ops::Range;
use std::task::{Poll, Waker};
use std::time::Duration;

use super::Ledger;
use super::aftermath::Change;
use crate::active::Course;
use crate::policies::Policy;
use crate::store::disk::Disk;
use crate::store::{Held, LayerId, Slot, Store, StreamId};
use crate::tier::{self, Account, Keeper, Known, Need, Window, key_hash};
use crate::totals::Booked;
use crate::{Chunk, Description, Key, Part, Payload};

const HAS_DISK: &str = "only a cache with a disk is its tier's ledger";

impl<K: Key, P: Payload> Ledger<K, P> {
    pub(crate) fn disks(&self) -> Option<&Account<P>> {
        self.tier.as_deref()
    }

    #[inline]
    pub(super) fn keeper(&mut self) -> Option<Keeper<'_, Self>> {
        self.tier.is_some().then_some(Keeper(self))
    }

    /// What the chunks may cost in all.
    #[inline]
    pub(super) fn room(&self) -> u64 {
        self.disks()
            .map_or(self.common.limits.capacity, Account::room)
    }

    /// What they cost now.
    #[inline]
    pub(super) fn used(&self) -> u64 {
        self.store.stored_bytes() + self.disks().map_or(0, |tier| tier.overhead)
    }

    /// What a chunk of `bytes` bytes costs in a stream whose key and version have `name_bytes`.
    #[inline]
    pub(super) fn cost(&self, name_bytes: usize, bytes: u64) -> u64 {
        self.disks()
            .map_or(bytes, |_| Disk::cost(name_bytes, bytes))
    }

    /// Whether a new chunk may wait in memory to be written. If not, it passes through.
    #[inline]
    pub(super) fn may_queue(&mut self, bytes: u64) -> bool {
        let spare = self.common.limits.pass_through_bytes / 2;
        (self.keeper()).is_none_or(|mut keeper| keeper.may_queue(bytes, spare))
    }

    /// Follows the insertion of a chunk into the store.
    #[inline]
    pub(super) fn queue_write(&mut self, at: LayerId, slot: Slot, bytes: u64) {
        if let Some(tier) = &mut self.tier {
            let name_bytes = self.records[at.stream.index()].name_bytes as usize;
            tier.inserted(slot, name_bytes, bytes, self.now);
        }
    }

    /// Follows a change to a stream's description.
    pub(super) fn queue_description(&mut self, id: StreamId) {
        if let Some(tier) = &mut self.tier {
            tier.described(id, self.now);
        }
    }

    /// Follows the removal of a chunk from the store.
    #[inline]
    pub(super) fn remove_from_disk(&mut self, slot: Slot, held: &Held<P>) {
        let id = held.at.stream;
        if let Some(tier) = &mut self.tier {
            let name_bytes = self.records[id.index()].name_bytes as usize;
            tier.removed(slot, name_bytes, held, self.store.chunks_of(id) == 0);
        }
    }

    /// Destroys the record of a chunk that is about to be dropped as wrong or unwanted. An evicted
    /// one is only forgotten, and so may be found again.
    pub(super) fn erase_from_disk(&mut self, slot: Slot) {
        if let Some(tier) = &mut self.tier {
            tier.erase(slot);
        }
    }

    /// Keeps what the disks have of `span`, unknown to the store, from being found.
    pub(super) fn erase_unknown(&mut self, at: LayerId, span: Range<u64>) {
        if let (Some(tier), Some(key)) = (&mut self.tier, self.common.reader.key(at.stream)) {
            tier.purge_evicted(at, span);
            tier.purge_unloaded(|| key_hash(&key));
        }
    }

    /// Keeps a key from being found later, if a disk is still loading.
    pub(crate) fn purge_unloaded(&mut self, key: impl FnOnce() -> u64) {
        if let Some(tier) = &mut self.tier {
            tier.purge_unloaded(key);
        }
    }

    /// Loads the window of a viewer who is reading. Returns the position at which to do so again.
    pub(crate) fn read_ahead(
        &mut self,
        viewer: u64,
        stream: StreamId,
        course: &Course,
        parts: &[Part],
    ) -> u64 {
        let window = Window {
            viewer,
            stream,
            track: course.track,
            parts,
            position: course.position,
            limit: course.limit,
            layers: course.layers,
            is_backwards: course.speed < 0.0,
            is_waiting: course.waiting != 0,
        };
        self.keeper()
            .map_or(u64::MAX, |mut keeper| keeper.read_ahead(&window))
    }

    /// Loads the chunk at `position`, which a viewer did not find in memory.
    pub(crate) fn load(&mut self, at: LayerId, position: u64, waits: bool) {
        if let Some(mut keeper) = self.keeper() {
            keeper.find(at, position, waits);
        }
    }

    pub(crate) fn poll_peek(
        &mut self,
        at: LayerId,
        position: u64,
        waker: &Waker,
    ) -> Poll<Option<Chunk<P>>> {
        match self.keeper() {
            Some(mut keeper) => keeper.poll_peek(at, position, waker),
            None => Poll::Ready(self.common.reader.peek(at, position)),
        }
    }

    /// Frees for unloading the chunks in `span` that are in nobody's window any more.
    #[inline]
    pub(super) fn release_memory(&mut self, at: LayerId, span: &Range<u64>) {
        if self.disks().is_some_and(|tier| tier.memory.has_wanted()) {
            Keeper(self).release(at, span);
        }
    }

    pub(crate) fn expire_loads(&mut self) {
        if let Some(mut keeper) = self.keeper() {
            keeper.expire_loads();
        }
    }

    /// Shows the tier the hits just taken from the store, and counts those that tickets gave.
    #[inline]
    pub(super) fn collect_tier_hits(&mut self) {
        if self.tier.is_some() {
            let hits = std::mem::take(&mut self.hits);
            let (count, bytes) = Keeper(self).take_hits(&hits);
            self.booked().count_hits(count, bytes);
            self.hits = hits;
        }
    }
}

impl<K: Key, P: Payload> tier::Ledger for Ledger<K, P> {
    type Key = K;
    type Payload = P;

    fn now(&self) -> Duration {
        self.now
    }

    fn account(&self) -> &Account<P> {
        self.disks().expect(HAS_DISK)
    }

    fn store(&self) -> &Store<K, P> {
        &self.store
    }

    fn both(&mut self) -> (&mut Account<P>, &mut Store<K, P>) {
        (self.tier.as_mut().expect(HAS_DISK), &mut self.store)
    }

    fn policy(&mut self) -> &mut dyn Policy {
        &mut *self.policy
    }

    fn known(&self, id: StreamId) -> Option<Known<K>> {
        let ((key, description), name) = (self.last_words(id)?, self.record(id)?.name);
        Some(Known {
            key,
            name,
            description,
        })
    }

    fn need(&self, at: LayerId, span: &Range<u64>) -> Need {
        let active = self.common.registry.get(at.stream);
        active.map_or(Need::None, |active| {
            active.with(&self.common, self.now, |one| one.need(at, span))
        })
    }

    fn activity(&self) -> u64 {
        let Booked {
            joined,
            hits,
            inserted_bytes,
            ..
        } = self.booked();
        joined
            .get()
            .wrapping_add(hits.get())
            .wrapping_add(inserted_bytes.get())
    }

    fn collect_hits(&mut self) {
        self.collect();
    }

    fn is_over(&self) -> bool {
        self.used() > self.room() || self.store.chunks() > self.common.limits.max_chunks
    }

    fn evict(&mut self) -> bool {
        self.evict_one(None).is_some()
    }

    fn drop_chunk(&mut self, slot: Slot) {
        Ledger::drop_chunk(self, slot);
    }

    fn open(&mut self, key: K, description: Description) -> Option<StreamId> {
        Ledger::open(self, key, description).ok()
    }

    fn purge(&mut self, id: StreamId) {
        Ledger::purge(self, id);
    }

    fn adopted(&mut self, id: StreamId, slots: &[Slot]) {
        for &slot in slots {
            let held = self.store.held(slot);
            if let Some(info) =
                held.and_then(|held| self.chunk_info(held.at, held.span, held.bytes))
            {
                self.policy.insert(slot, &info, self.now);
            }
        }
        self.recover_windows(id);
        // Viewers that began meanwhile may be waiting for the origin.
        self.aftermath.changes.push(Change::Found(id));
    }

    fn loaded(&mut self, at: LayerId, chunk: Chunk<P>) {
        self.aftermath.changes.push(Change::Loaded(at, chunk));
    }

    fn unloaded(&mut self, at: LayerId, chunk: Chunk<P>) {
        self.aftermath.changes.push(Change::Unloaded(at, chunk));
    }
}
