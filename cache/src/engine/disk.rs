//! Where the engine and the disk tier meet. Without a disk, each call to the tier returns at once.

use std::ops::Range;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use super::Engine;
use crate::policies::Policy;
use crate::store::disk::Disk;
use crate::store::{Held, LayerId, Slot, Store, StreamId};
use crate::tier::{Account, Keeper, Known, Ledger, Need, Window, key_hash};
use crate::{Chunk, Description, Key, Payload};

const HAS_DISK: &str = "only a cache with a disk is its tier's ledger";

impl<K: Key, P: Payload> Engine<K, P> {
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
        self.disks().map_or(self.limits.capacity, Account::room)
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
        let spare = self.limits.pass_through_bytes / 2;
        (self.keeper()).is_none_or(|mut keeper| keeper.may_queue(bytes, spare))
    }

    /// Follows the insertion of a chunk into the store.
    #[inline]
    pub(super) fn queue_write(&mut self, at: LayerId, slot: Slot, bytes: u64) {
        if let (Some(tier), Some(stream)) = (&mut self.tier, self.streams.get(at.stream)) {
            tier.inserted(slot, stream.name_bytes, bytes, self.now);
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
        if let (Some(tier), Some(stream)) = (&mut self.tier, self.streams.get(id)) {
            tier.removed(slot, stream.name_bytes, held, self.store.chunks_of(id) == 0);
            if held.chunk.is_none() {
                // Those who waited for the disk now need a fetch.
                self.wake_viewers(held.at, &held.span);
            }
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
        if let (Some(tier), Some(stream)) = (&mut self.tier, self.streams.get(at.stream)) {
            tier.purge_evicted(at, span);
            tier.purge_unloaded(|| key_hash(&stream.key));
        }
    }

    /// Keeps a key from being found later, if a disk is still loading.
    pub(crate) fn purge_unloaded(&mut self, key: impl FnOnce() -> u64) {
        if let Some(tier) = &mut self.tier {
            tier.purge_unloaded(key);
        }
    }

    /// Loads the window of a viewer who is reading. Returns the position at which to do so again.
    #[inline]
    pub(super) fn read_ahead(&mut self, index: usize) -> u64 {
        let viewer = &self.viewers[index];
        if self.tier.is_none() || viewer.window.is_empty() || !viewer.reads_ahead(self.now) {
            return u64::MAX;
        }
        let (course, parts) = (viewer.course, viewer.window.clone());
        let window = Window {
            viewer: viewer.id,
            stream: viewer.stream,
            track: course.track,
            parts: &parts,
            position: course.position,
            limit: course.limit,
            layers: course.layers,
            is_backwards: course.speed < 0.0,
            is_waiting: course.waiting != 0,
        };
        Keeper(self).read_ahead(&window)
    }

    /// Whether the chunk at `position` is held, though a viewer did not find it in memory.
    #[inline]
    pub(super) fn find_on_disk(&mut self, at: LayerId, position: u64, waits: bool) -> bool {
        (self.keeper()).is_some_and(|mut keeper| keeper.find(at, position, waits).is_some())
    }

    pub(crate) fn poll_peek(
        &mut self,
        at: LayerId,
        position: u64,
        waker: &Waker,
    ) -> Poll<Option<Chunk<P>>> {
        match self.keeper() {
            Some(mut keeper) => keeper.poll_peek(at, position, waker),
            None => Poll::Ready(self.reader().peek(at, position)),
        }
    }

    /// Whether any chunk is in memory only for the sake of a window.
    #[inline]
    pub(super) fn keeps_for_windows(&self) -> bool {
        self.disks().is_some_and(|tier| tier.memory.has_wanted())
    }

    /// Frees for unloading the chunks in `span` that are in nobody's window any more.
    #[inline]
    pub(super) fn release_memory(&mut self, at: LayerId, span: &Range<u64>) {
        if self.keeps_for_windows() {
            Keeper(self).release(at, span);
        }
    }

    #[inline]
    pub(super) fn loads_timeout(&self) -> Option<Duration> {
        self.disks()?.check_loads_at
    }

    #[inline]
    pub(super) fn expire_loads(&mut self) {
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
            self.stats.count_hits(count, bytes);
            self.hits = hits;
        }
    }
}

impl<K: Key, P: Payload> Ledger for Engine<K, P> {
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
        self.streams.get(id).map(|stream| Known {
            key: stream.key.clone(),
            name: stream.name,
            description: Arc::clone(&stream.description),
        })
    }

    fn need(&self, at: LayerId, span: &Range<u64>) -> Need {
        let wanting = self
            .viewers_of(at.stream)
            .filter(|viewer| viewer.wants(at.track, at.layer, span));
        let needs = wanting.map(|viewer| match viewer.course {
            // It may need every layer there at once.
            course if course.waiting != 0 && span.contains(&course.position) => Need::Now,
            _ if viewer.reads_ahead(self.now) => Need::Soon,
            _ => Need::Later,
        });
        needs.max().unwrap_or(Need::None)
    }

    fn activity(&self) -> u64 {
        (self.last_viewer_id.wrapping_add(self.stats.hits)).wrapping_add(self.stats.inserted_bytes)
    }

    fn collect_hits(&mut self) {
        Engine::collect_hits(self);
    }

    fn is_over(&self) -> bool {
        self.used() > self.room() || self.store.chunks() > self.limits.max_chunks
    }

    fn evict(&mut self) -> bool {
        self.evict_one(None).is_some()
    }

    fn drop_chunk(&mut self, slot: Slot) {
        Engine::drop_chunk(self, slot);
    }

    fn open(&mut self, key: K, description: Description) -> Option<StreamId> {
        Engine::open(self, key, description).ok()
    }

    fn purge(&mut self, id: StreamId) {
        Engine::purge(self, id);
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
        let viewers = self.streams.get(id).map(|stream| stream.viewers.clone());
        for index in viewers.unwrap_or_default() {
            self.plan(index);
        }
    }

    fn loaded(&mut self, at: LayerId, chunk: Chunk<P>) {
        let span = chunk.span();
        if chunk.is_awaited() {
            self.hand_over(at, chunk, true);
        }
        self.wake_viewers(at, &span);
    }

    fn unloaded(&mut self, at: LayerId, chunk: Chunk<P>) {
        self.withdraw_stored(at, chunk.span());
        self.dead.push(chunk);
    }
}
