//! A priority queue of slots in which any slot can be changed or removed.

use super::SlotTable;
use crate::Slot;

/// Four children halve the depth of a binary heap, and share a cache line or two.
const ARITY: usize = 4;

/// The least rank comes first.
#[derive(Debug)]
pub(crate) struct Heap<R> {
    entries: Vec<(R, Slot)>,
    /// Only believed where the entry at that place names the slot.
    places: SlotTable<u32>,
}

impl<R> Default for Heap<R> {
    fn default() -> Self {
        Self {
            entries: Vec::new(),
            places: SlotTable::default(),
        }
    }
}

impl<R: Copy + PartialOrd> Heap<R> {
    pub(crate) fn entries(&self) -> &[(R, Slot)] {
        &self.entries
    }

    pub(crate) fn get(&self, slot: Slot) -> Option<R> {
        self.place(slot).map(|place| self.entries[place].0)
    }

    /// Adds the slot or changes its rank.
    pub(crate) fn set(&mut self, slot: Slot, rank: R) {
        let place = self.place(slot).unwrap_or_else(|| {
            if self.entries.len() == self.entries.capacity() {
                // Doubling would leave up to 20 bytes per chunk unused.
                self.entries.reserve_exact(self.entries.len() / 8 + 16);
            }
            self.entries.push((rank, slot));
            self.entries.len() - 1
        });
        self.settle(place, (rank, slot));
    }

    pub(crate) fn remove(&mut self, slot: Slot) {
        if let Some(place) = self.place(slot)
            && let Some(last) = self.entries.pop()
            && place < self.entries.len()
        {
            self.settle(place, last);
        }
    }

    fn place(&self, slot: Slot) -> Option<usize> {
        let place = self.places[slot] as usize;
        (self.entries.get(place)?.1 == slot).then_some(place)
    }

    /// Moves the hole at `place` up or down to where `entry` belongs, and fills it.
    fn settle(&mut self, mut place: usize, entry: (R, Slot)) {
        while place > 0 && entry.0 < self.entries[(place - 1) / ARITY].0 {
            self.put(place, self.entries[(place - 1) / ARITY]);
            place = (place - 1) / ARITY;
        }
        loop {
            let children = place * ARITY + 1..self.entries.len().min((place + 1) * ARITY + 1);
            let (mut least, mut rank) = (place, entry.0);
            for child in children {
                if self.entries[child].0 < rank {
                    (least, rank) = (child, self.entries[child].0);
                }
            }
            if least == place {
                return self.put(place, entry);
            }
            self.put(place, self.entries[least]);
            place = least;
        }
    }

    #[inline]
    fn put(&mut self, place: usize, entry: (R, Slot)) {
        self.entries[place] = entry;
        self.places[entry.1] = place as u32;
    }
}
