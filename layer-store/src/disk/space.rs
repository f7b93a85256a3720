//! Free space in the records file.
//!
//! A record goes into the smallest hole that holds it. If none does, it is spread over the largest
//! holes, so any free byte can be used again and nothing has to be compacted.

use std::collections::{BTreeMap, BTreeSet};

use super::format::UNIT;
use super::format::frame::{self, HEADER, MAX_FRAME};
use super::format::label::FIRST_FRAME;

/// A smaller piece would be mostly header and index entry.
const MIN_PIECE: u64 = 256;

/// The room of one frame: 40 bits of address and 24 of size, both in units. Zero is no room.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Extent(u64);

impl Extent {
    pub(super) fn new(address: u64, size: u64) -> Self {
        Self(((address / UNIT) << 24) | (size / UNIT))
    }

    pub(super) fn address(self) -> u64 {
        (self.0 >> 24) * UNIT
    }

    pub(super) fn size(self) -> u64 {
        (self.0 & 0xff_ffff) * UNIT
    }

    pub(super) fn end(self) -> u64 {
        self.address() + self.size()
    }

    pub(super) fn is_empty(self) -> bool {
        self.0 == 0
    }
}

/// The holes below a ceiling. What is in use above it is forgotten when released.
#[derive(Debug, Default)]
pub(super) struct Space {
    ceiling: u64,
    /// Start to end.
    by_address: BTreeMap<u64, u64>,
    /// Size and start.
    by_size: BTreeSet<(u64, u64)>,
}

impl Space {
    /// The space that `used`, which do not overlap, leave below `ceiling`.
    pub(super) fn around(used: impl Iterator<Item = Extent>, ceiling: u64) -> Self {
        let mut used: Vec<_> = used.collect();
        used.sort_unstable();
        let mut space = Self::default();
        for extent in used {
            space.append(extent);
        }
        space.raise(ceiling);
        space.lower(ceiling);
        space
    }

    /// Raises the ceiling to the end of an extent that is in use, unless that starts below it.
    pub(super) fn append(&mut self, used: Extent) -> bool {
        let is_above = used.address() >= self.ceiling;
        if is_above {
            self.raise(used.address());
            self.ceiling = used.end();
        }
        is_above
    }

    /// Adds the room up to `ceiling`, of which none may be in use.
    pub(super) fn raise(&mut self, ceiling: u64) {
        let start = self.ceiling.max(FIRST_FRAME);
        if start < ceiling {
            self.ceiling = ceiling;
            self.free(start, ceiling);
        }
    }

    pub(super) fn ceiling(&self) -> u64 {
        self.ceiling
    }

    pub(super) fn lower(&mut self, ceiling: u64) {
        self.ceiling = ceiling;
        while let Some((&start, &end)) = self.by_address.last_key_value()
            && end > ceiling
        {
            self.remove(start, end);
            self.add(start, end);
        }
    }

    /// Room for a record, as the extents of its frames and the lengths of their bodies. Each of
    /// `sections` starts a frame.
    pub(super) fn allocate(&mut self, sections: &[u64]) -> Option<Vec<(Extent, u32)>> {
        let mut frames = Vec::with_capacity(sections.len());
        let whole: u64 = sections.iter().map(|length| frame::size(*length)).sum();
        if sections.len() > 1
            && let Some(&(size, start)) = self.by_size.range((whole, 0)..).next()
        {
            self.remove(start, start + size);
            self.add(start + whole, start + size);
            let mut address = start;
            for &length in sections {
                frames.push((Extent::new(address, frame::size(length)), length as u32));
                address += frame::size(length);
            }
        } else if !sections
            .iter()
            .all(|length| self.spread(*length, &mut frames))
        {
            frames
                .into_iter()
                .for_each(|(extent, _)| self.release(extent));
            return None;
        }
        Some(frames)
    }

    fn spread(&mut self, mut length: u64, frames: &mut Vec<(Extent, u32)>) -> bool {
        while length > 0 {
            let wanted = frame::size(length).min(MAX_FRAME);
            let best = self.by_size.range((wanted, 0)..).next();
            let largest = || self.by_size.last().filter(|(size, _)| *size >= MIN_PIECE);
            let Some(&(size, start)) = best.or_else(largest) else {
                return false;
            };
            let taken = size.min(wanted);
            self.remove(start, start + size);
            self.add(start + taken, start + size);
            let body = length.min(taken - HEADER);
            frames.push((Extent::new(start, taken), body as u32));
            length -= body;
        }
        true
    }

    pub(super) fn release(&mut self, extent: Extent) {
        self.free(extent.address(), extent.end());
    }

    fn free(&mut self, mut start: u64, mut end: u64) {
        if let Some((&before, &until)) = self.by_address.range(..start).next_back()
            && until == start
        {
            self.remove(before, until);
            start = before;
        }
        if let Some(&until) = self.by_address.get(&end) {
            self.remove(end, until);
            end = until;
        }
        self.add(start, end);
    }

    fn add(&mut self, start: u64, end: u64) {
        let end = end.min(self.ceiling);
        if start < end {
            self.by_address.insert(start, end);
            self.by_size.insert((end - start, start));
        }
    }

    fn remove(&mut self, start: u64, end: u64) {
        self.by_address.remove(&start);
        self.by_size.remove(&(end - start, start));
    }
}
