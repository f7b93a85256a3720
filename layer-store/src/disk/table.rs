//! Where each frame is: eight bytes of memory for each entry of the index.
//!
//! A record goes by its head, the entry number of its first frame.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use super::format::entry::Entry;
use super::space::Extent;

/// What is known of a record with several frames beyond its head.
#[derive(Debug)]
pub(super) struct Tail {
    /// The number that its frames carry.
    pub(super) record: u64,
    /// The entry of each further frame, and where its body starts in the record.
    pub(super) frames: Box<[(u32, u32)]>,
}

#[derive(Debug, Default)]
pub(super) struct Table {
    extents: Vec<Extent>,
    tails: BTreeMap<u32, Tail>,
    further_frames: u64,
    /// The size of all the extents.
    bytes: u64,
    /// Low numbers are used first, so that the end of the index empties and can be cut off.
    vacant: BinaryHeap<Reverse<u32>>,
}

impl Table {
    pub(super) fn new(mut extents: Vec<Extent>, tails: BTreeMap<u32, Tail>) -> Self {
        extents.shrink_to_fit();
        let numbered = extents.iter().zip(0..);
        let vacant = numbered.filter_map(|(extent, n)| extent.is_empty().then_some(Reverse(n)));
        Self {
            vacant: vacant.collect(),
            bytes: extents.iter().map(|extent| extent.size()).sum(),
            further_frames: tails.values().map(|tail| tail.frames.len() as u64).sum(),
            extents,
            tails,
        }
    }

    /// The number of entries, vacant or not.
    pub(super) fn len(&self) -> u32 {
        self.extents.len() as u32
    }

    pub(super) fn vacancies(&self) -> u32 {
        self.vacant.len() as u32
    }

    pub(super) fn further_frames(&self) -> u64 {
        self.further_frames
    }

    pub(super) fn bytes(&self) -> u64 {
        self.bytes
    }

    pub(super) fn live(&self) -> u32 {
        self.len() - self.vacancies()
    }

    /// Adds vacant entries, or drops the last ones, which must be vacant.
    pub(super) fn resize(&mut self, len: u32) {
        if len < self.len() {
            self.vacant.retain(|number| number.0 < len);
            self.vacant.shrink_to_fit();
        } else if len as usize > self.extents.capacity() {
            // Doubling would cost more than the entries themselves.
            self.extents
                .reserve_exact((len - self.len() + len / 16) as usize);
        }
        self.vacant.extend((self.len()..len).map(Reverse));
        self.extents.resize(len as usize, Extent::default());
    }

    /// Enters a record, for whose frames there must be vacancies, and returns its head.
    pub(super) fn insert(&mut self, entries: &[Entry]) -> u32 {
        let mut frames = entries.iter().map(|entry| {
            let Reverse(number) = self.vacant.pop().expect("the caller made vacancies");
            self.extents[number as usize] = Extent::new(entry.address, entry.frame.size());
            self.bytes += entry.frame.size();
            (number, entry.frame.offset)
        });
        let (head, _) = frames.next().expect("a record has a frame");
        if let [first, _, ..] = entries {
            let (record, frames) = (first.frame.record, frames.collect());
            self.tails.insert(head, Tail { record, frames });
            self.further_frames += entries.len() as u64 - 1;
        }
        head
    }

    /// Forgets a record, and returns its entries and extents.
    pub(super) fn remove(&mut self, head: u32) -> Vec<(u32, Extent)> {
        let frames: Vec<_> = self.frames(head).collect();
        self.tails.remove(&head);
        self.further_frames -= frames.len() as u64 - 1;
        for &(number, extent) in &frames {
            self.bytes -= extent.size();
            self.extents[number as usize] = Extent::default();
            self.vacant.push(Reverse(number));
        }
        frames
    }

    /// The entries and extents of a record, in order.
    pub(super) fn frames(&self, head: u32) -> impl Iterator<Item = (u32, Extent)> {
        let tail = self.tail(head).map_or(&[][..], |tail| &tail.frames);
        let numbers = std::iter::once(head).chain(tail.iter().map(|(number, _)| *number));
        numbers.map(|number| (number, self.extents[number as usize]))
    }

    pub(super) fn tail(&self, head: u32) -> Option<&Tail> {
        self.tails.get(&head)
    }

    pub(super) fn address(&self, head: u32) -> u64 {
        self.extents[head as usize].address()
    }

    pub(super) fn used(&self) -> impl Iterator<Item = Extent> {
        self.extents
            .iter()
            .copied()
            .filter(|extent| !extent.is_empty())
    }

    /// How long the records file has to be.
    pub(super) fn top(&self) -> u64 {
        self.extents.iter().max().map_or(0, |extent| extent.end())
    }

    /// How many entries the index has to have.
    pub(super) fn needed(&self) -> u32 {
        let last = self.extents.iter().rposition(|extent| !extent.is_empty());
        last.map_or(0, |last| last as u32 + 1)
    }
}
