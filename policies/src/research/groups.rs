//! Chunks in groups, such as layers or titles, each of which is emptied from its end.

use std::collections::VecDeque;

use crate::Slot;
use crate::support::SlotTable;

/// What is kept about a grouped chunk.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Held {
    pub(crate) start: u64,
    pub(crate) bytes: u64,
    /// For the policy to find the chunk's [`Group`] by.
    pub(crate) owner: u32,
    /// For the policy's own use, such as a layer or segment number. At most `u32::MAX - 1`.
    pub(crate) tag: u32,
}

/// Every grouped chunk, in 24 bytes per slot.
#[derive(Debug, Default)]
pub(crate) struct Chunks {
    /// With `tag` one too high, so that a blank entry is vacant.
    table: SlotTable<Held>,
}

impl Chunks {
    pub(crate) fn get(&self, slot: Slot) -> Option<Held> {
        let held = self.table[slot];
        let tag = held.tag.checked_sub(1)?;
        Some(Held { tag, ..held })
    }
}

/// Slots in the order of their chunks' starts.
#[derive(Debug, Default)]
pub(crate) struct Group {
    slots: VecDeque<Slot>,
}

impl Group {
    pub(crate) fn len(&self) -> usize {
        self.slots.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    pub(crate) fn last(&self, chunks: &Chunks) -> Option<(Slot, Held)> {
        let &slot = self.slots.back()?;
        Some((slot, chunks.get(slot)?))
    }

    pub(crate) fn first(&self) -> Option<Slot> {
        self.slots.front().copied()
    }

    /// The chunks that start at or before `start`, last first.
    pub(crate) fn up_to(&self, chunks: &Chunks, start: u64) -> impl Iterator<Item = (Slot, Held)> {
        let count = self
            .slots
            .partition_point(|&slot| chunks.table[slot].start <= start);
        let slots = self.slots.range(..count).rev();
        slots.filter_map(|&slot| Some((slot, chunks.get(slot)?)))
    }

    /// Adds a slot that is in no group.
    pub(crate) fn insert(&mut self, chunks: &mut Chunks, slot: Slot, held: Held) {
        let tag = held.tag.saturating_add(1);
        chunks.table[slot] = Held { tag, ..held };
        self.slots.insert(self.place(chunks, slot), slot);
    }

    /// Takes out a slot that is in this group.
    pub(crate) fn remove(&mut self, chunks: &mut Chunks, slot: Slot) {
        if self.slots.back() == Some(&slot) {
            self.slots.pop_back();
        } else {
            self.slots.remove(self.place(chunks, slot));
        }
        chunks.table.take(slot);
        if self.slots.len() <= self.slots.capacity() / 4 {
            self.slots.shrink_to(self.slots.len() * 2);
        }
    }

    fn place(&self, chunks: &Chunks, slot: Slot) -> usize {
        let key = |slot| (chunks.table[slot].start, slot);
        self.slots.partition_point(|&other| key(other) < key(slot))
    }
}
