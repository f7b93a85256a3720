//! The account of which payloads are in memory, and why.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::Duration;

use crate::store::{LayerId, Slot, StreamId};

/// About what is spent on a loaded chunk beside its payload.
const OVERHEAD: u64 = 256;

/// What a chunk in memory is charged.
pub(crate) fn charge(bytes: u64) -> u64 {
    bytes.saturating_add(OVERHEAD)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum List {
    /// Waiting to be written.
    Queued,
    Writing,
    Reading,
    /// On disk, and not hit since the use that brought it here. These leave first.
    Fresh,
    /// On disk, and hit again.
    Proven,
    /// On disk, but in a viewer's window when its turn to leave came.
    Kept,
}

/// Why a chunk comes into memory. The value is how many hits it needs to be [`List::Proven`].
#[derive(Clone, Copy)]
pub(crate) enum Reason {
    Popular = 0,
    Arrived = 1,
    /// The first hit will be that of the viewer that it is read for.
    Wanted = 2,
}

struct Resident {
    hits_to_go: u8,
    list: List,
    stamp: u64,
    bytes: u64,
}

/// A chunk that is looked at again when a window moves off it.
#[derive(Clone, Copy)]
pub(crate) struct Wanted {
    pub(crate) slot: Slot,
    pub(crate) end: u64,
    /// When to look again whether the viewer is still reading.
    pub(crate) until: Duration,
}

type Place = (StreamId, u16, u8, u64);

fn place(at: LayerId, start: u64) -> Place {
    (at.stream, at.track, at.layer, start)
}

#[derive(Default)]
pub(crate) struct Memory {
    residents: BTreeMap<Slot, Resident>,
    order: BTreeSet<(List, u64, Slot)>,
    bytes: [u64; 6],
    stamp: u64,
    wanted: BTreeMap<Place, Wanted>,
}

impl Memory {
    pub(crate) fn total(&self) -> u64 {
        self.bytes.iter().sum()
    }

    pub(crate) fn bytes(&self, list: List) -> u64 {
        self.bytes[list as usize]
    }

    pub(crate) fn unwritten(&self) -> u64 {
        self.bytes(List::Queued) + self.bytes(List::Writing)
    }

    /// The stamp of the latest change.
    pub(crate) fn stamp(&self) -> u64 {
        self.stamp
    }

    pub(crate) fn list_of(&self, slot: Slot) -> Option<List> {
        self.residents.get(&slot).map(|resident| resident.list)
    }

    /// The stamps and slots of a list, oldest first.
    pub(crate) fn list(&self, list: List) -> impl DoubleEndedIterator<Item = (u64, Slot)> {
        let members = self.order.range((list, 0, 0)..=(list, u64::MAX, Slot::MAX));
        members.map(|&(_, stamp, slot)| (stamp, slot))
    }

    /// The size of a chunk's payload, if the chunk is in `list`.
    pub(crate) fn size_in(&self, slot: Slot, list: List) -> Option<u64> {
        let resident = self.residents.get(&slot)?;
        (resident.list == list).then_some(resident.bytes)
    }

    /// The stamp and slot of the chunk on disk that is next to leave a memory of `limit` bytes.
    /// Proven chunks may fill three quarters of it.
    pub(crate) fn next_to_leave(&self, limit: u64) -> Option<(u64, Slot)> {
        let [fresh, proven] = [List::Fresh, List::Proven].map(|list| self.list(list).next());
        match self.bytes(List::Proven) > limit - limit / 4 {
            true => proven,
            false => fresh.or(proven),
        }
    }

    /// Adds a chunk with a payload of `bytes`, as the newest of `list`.
    pub(crate) fn insert(&mut self, slot: Slot, list: List, bytes: u64, why: Reason) {
        self.remove(slot);
        self.link(slot, list, bytes, why as u8);
    }

    fn link(&mut self, slot: Slot, list: List, bytes: u64, hits_to_go: u8) {
        self.stamp += 1;
        let stamp = self.stamp;
        self.residents.insert(
            slot,
            Resident {
                hits_to_go,
                list,
                stamp,
                bytes,
            },
        );
        self.order.insert((list, stamp, slot));
        self.bytes[list as usize] += charge(bytes);
    }

    fn unlink(&mut self, slot: Slot) -> Option<Resident> {
        let resident = self.residents.remove(&slot)?;
        self.order.remove(&(resident.list, resident.stamp, slot));
        self.bytes[resident.list as usize] -= charge(resident.bytes);
        Some(resident)
    }

    pub(crate) fn remove(&mut self, slot: Slot) {
        self.unlink(slot);
    }

    /// Makes a chunk the newest of `list`.
    pub(crate) fn move_to(&mut self, slot: Slot, list: List) {
        if let Some(resident) = self.unlink(slot) {
            self.link(slot, list, resident.bytes, resident.hits_to_go);
        }
    }

    /// Makes a chunk the newest of those that may leave.
    pub(crate) fn rest(&mut self, slot: Slot) {
        match self.residents.get(&slot) {
            Some(Resident { hits_to_go: 0, .. }) => self.move_to(slot, List::Proven),
            _ => self.move_to(slot, List::Fresh),
        }
    }

    /// Counts hits. If `is_cache`, chunks that wait to be written are kept by recency too.
    pub(crate) fn touch(&mut self, slot: Slot, hits: u32, is_cache: bool) {
        let Some(resident) = self.residents.get_mut(&slot) else {
            return;
        };
        resident.hits_to_go = u32::from(resident.hits_to_go).saturating_sub(hits) as u8;
        match resident.list {
            List::Fresh | List::Proven => self.rest(slot),
            List::Queued if is_cache => self.move_to(slot, List::Queued),
            _ => {}
        }
    }

    pub(crate) fn has_wanted(&self) -> bool {
        !self.wanted.is_empty()
    }

    pub(crate) fn want(&mut self, at: LayerId, start: u64, wanted: Wanted) {
        self.wanted.insert(place(at, start), wanted);
    }

    pub(crate) fn wanted_at(&self, at: LayerId, start: u64) -> Option<Wanted> {
        self.wanted.get(&place(at, start)).copied()
    }

    /// The wanted chunks that overlap `span`, with their starts.
    pub(crate) fn wanted(&self, at: LayerId, span: Range<u64>) -> Vec<(u64, Wanted)> {
        let earlier = self.wanted.range(place(at, 0)..place(at, span.end)).rev();
        let overlapping = earlier.take_while(|(_, wanted)| wanted.end > span.start);
        overlapping
            .map(|(place, wanted)| (place.3, *wanted))
            .collect()
    }

    pub(crate) fn let_go(&mut self, at: LayerId, start: u64) -> Option<Wanted> {
        self.wanted.remove(&place(at, start))
    }

    pub(crate) fn let_go_of_stream(&mut self, id: StreamId) {
        let all = (id, 0, 0, 0)..=(id, u16::MAX, u8::MAX, u64::MAX);
        self.wanted.extract_if(all, |_, _| true).for_each(drop);
    }
}
