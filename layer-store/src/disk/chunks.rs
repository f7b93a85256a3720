//! The calls that put chunks on disk and get them back.

use bytes::Bytes;

use super::format::UNIT;
use super::format::frame::{self, Kind};
use super::format::record::{Name, Record, SUBJECT, Subject};
use super::reader::Goal;
use super::stages::Step;
use super::{ChunkPlace, Disk, DiskEvent, DiskStream, WriteError};

/// Marks a slot that holds no chunk.
const EMPTY: u32 = u32::MAX;

impl Disk {
    /// The room that a chunk takes, with its headers and its index entry.
    ///
    /// `name_bytes` is the length of the stream's key plus that of its version.
    pub fn cost(name_bytes: usize, payload_bytes: u64) -> u64 {
        let head = (name_bytes as u64).saturating_add((SUBJECT + Name::FIELDS) as u64);
        frame::size(head.saturating_add(payload_bytes)).saturating_add(UNIT)
    }

    /// Stores a chunk under the caller's `slot`, in place of any that is there.
    ///
    /// Slots index a table, so keep them small. [`DiskEvent::Written`] or [`DiskEvent::Lost`]
    /// follows. The payload is held until then, so the caller bounds the queue by counting.
    ///
    /// # Errors
    ///
    /// If the disk cannot take the chunk now. The slot is then empty.
    pub fn write(
        &mut self,
        slot: u32,
        stream: DiskStream,
        place: &ChunkPlace,
        payload: Bytes,
    ) -> Result<(), WriteError> {
        self.remove(slot);
        self.check_writable()?;
        let name = &self
            .streams
            .get(&stream.0)
            .ok_or(WriteError::UnknownStream)?
            .name;
        let record = Record {
            kind: Kind::Chunk,
            subject: Subject::chunk(stream.0, place),
            name: name.clone(),
            payload,
        };
        let (head, frames, entries) = self.place(&record)?;
        self.queue(head, frames);
        self.publish(head, &entries);
        let written = false;
        self.stage(head, self.rounds.next(), Step::Chunk { slot, written });
        self.fill(slot, head);
        Ok(())
    }

    /// Reads the chunk in `slot`. [`DiskEvent::Read`] follows if it is intact and is the one named
    /// by `stream` and `place`, and otherwise [`DiskEvent::Lost`].
    pub fn read(&mut self, slot: u32, stream: DiskStream, place: &ChunkPlace) {
        let goal = Goal::Deliver(slot);
        match self.head(slot) {
            Some(_) if self.reader.is_reading(goal) => {}
            Some(head) => self.start_read(goal, head, Subject::chunk(stream.0, place)),
            None => self.lose(slot),
        }
    }

    /// Frees the room of the chunk in `slot`. No more events about it follow.
    ///
    /// A crash may bring the chunk back, unless its stream is removed too.
    pub fn remove(&mut self, slot: u32) {
        self.events.retain(|event| {
            use DiskEvent::{Lost, Read, Written};
            !matches!(event, Written(other) | Read(other, _) | Lost(other) if *other == slot)
        });
        self.empty(slot);
    }

    /// [Removes](Self::remove) the chunk in `slot` and destroys its record, so that neither a crash
    /// nor a scan brings that back, as [`is_erased`](Self::is_erased) confirms. It costs a sync.
    pub fn purge(&mut self, slot: u32) {
        self.vacate(slot).for_each(|head| self.erase(head));
        self.remove(slot);
    }

    /// Offers the chunks of a stream that was [`Found`](DiskEvent::Found), with their lengths.
    ///
    /// They come in order of track, layer and position, and do not overlap. `keep` answers with a
    /// free slot for the chunk, or `None` to remove it.
    pub fn adopt(
        &mut self,
        stream: DiskStream,
        mut keep: impl FnMut(ChunkPlace, u64) -> Option<u32>,
    ) {
        let Some(name) = self.streams.get(&stream.0).map(|stream| stream.name.len()) else {
            return;
        };
        let mut reached = (0, 0, 0);
        for found in self.found.take(stream.0) {
            let Subject {
                track,
                layer,
                start,
                end,
                ..
            } = found.subject;
            let length = u64::from(found.length).checked_sub((SUBJECT + name) as u64);
            let length = length.filter(|_| start < end && (track, layer, start) >= reached);
            let length =
                length.filter(|_| !(self.stats.rebuilt && self.voids.cover(&found.subject)));
            match length.and_then(|length| keep(ChunkPlace::new(track, layer, start..end), length))
            {
                Some(slot) => {
                    reached = (track, layer, end);
                    self.empty(slot);
                    self.fill(slot, found.head);
                }
                None => self.release(found.head),
            }
        }
    }

    pub(super) fn head(&self, slot: u32) -> Option<u32> {
        self.slots
            .get(slot as usize)
            .copied()
            .filter(|head| *head != EMPTY)
    }

    pub(super) fn lose(&mut self, slot: u32) {
        self.empty(slot);
        self.events.push_back(DiskEvent::Lost(slot));
    }

    fn fill(&mut self, slot: u32, head: u32) {
        let slot = slot as usize;
        if slot >= self.slots.capacity() {
            // Doubling would cost more than the slots themselves.
            self.slots
                .reserve_exact(slot + slot / 16 + 64 - self.slots.len());
        }
        if slot >= self.slots.len() {
            self.slots.resize(slot + 1, EMPTY);
        }
        self.slots[slot] = head;
    }

    fn empty(&mut self, slot: u32) {
        self.vacate(slot).for_each(|head| self.release(head));
    }

    /// Takes a slot's record from it, with any copy that is being made, and returns their heads.
    fn vacate(&mut self, slot: u32) -> impl Iterator<Item = u32> + use<> {
        let head = self.head(slot);
        let copy = head.and_then(|_| {
            self.slots[slot as usize] = EMPTY;
            self.reader.cancel(Goal::Deliver(slot));
            self.reader.cancel(Goal::MoveChunk(slot));
            self.layout.copies.remove(&slot)
        });
        head.into_iter().chain(copy)
    }
}
