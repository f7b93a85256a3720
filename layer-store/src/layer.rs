//! The chunks of one layer, in order.

use std::collections::VecDeque;
use std::ops::Range;

use crate::presence::Presence;
use crate::{Chunk, Payload, Slot, cpu_cache};

/// A held chunk. The span is repeated here so that a search reads no chunk.
pub(crate) struct Entry<P> {
    pub(crate) start: u64,
    pub(crate) end: u64,
    pub(crate) slot: Slot,
    /// The payload's size, or `u32::MAX` for a larger one, which is never unloaded.
    pub(crate) bytes: u32,
    pub(crate) chunk: Option<Chunk<P>>,
}

impl<P: Payload> Entry<P> {
    /// An entry that has yet to be given its slot.
    pub(crate) fn unloaded(span: Range<u64>, bytes: u32) -> Self {
        Self {
            start: span.start,
            end: span.end,
            slot: 0,
            bytes,
            chunk: None,
        }
    }

    pub(crate) fn loaded(chunk: Chunk<P>) -> Self {
        let entry = Self::unloaded(chunk.span(), chunk.size().try_into().unwrap_or(u32::MAX));
        Self {
            chunk: Some(chunk),
            ..entry
        }
    }

    #[inline]
    pub(crate) fn size(&self) -> u64 {
        match &self.chunk {
            Some(chunk) if self.bytes == u32::MAX => chunk.size(),
            _ => self.bytes.into(),
        }
    }
}

/// Entries that do not overlap, sorted by start.
///
/// Video is filled and evicted at the ends of runs, and read in order, which suits a deque.
pub(crate) struct Layer<P> {
    entries: VecDeque<Entry<P>>,
    /// From the first entry's start to the last one's end. A search need not read those two.
    extent: Range<u64>,
    /// The units that the entries cover. If that is all of the extent, there is no gap to look for.
    covered: u64,
    presence: Option<Box<Presence>>,
}

impl<P> Default for Layer<P> {
    fn default() -> Self {
        Self {
            entries: VecDeque::new(),
            extent: 0..0,
            covered: 0,
            presence: None,
        }
    }
}

impl<P> Layer<P> {
    /// Has the processor load the chunk at `index`, and the entries that the next call reads.
    #[inline]
    pub(crate) fn warm(&self, index: usize) {
        if let Some(entry) = self.entries.get(index) {
            cpu_cache::warm(std::ptr::from_ref(entry).wrapping_add(2).cast());
            entry.chunk.iter().for_each(Chunk::warm);
        }
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = &Entry<P>> {
        self.entries.iter()
    }

    /// The index of the first entry that ends after `position`.
    #[inline]
    pub(crate) fn first_ending_after(&self, position: u64) -> usize {
        if position >= self.extent.end {
            return self.entries.len();
        }
        match self.guess(position) {
            Some((index, _)) => index,
            None => self.search(position),
        }
    }

    /// Chunks of a layer have similar lengths, so interpolating usually lands on the right one.
    #[inline]
    fn guess(&self, position: u64) -> Option<(usize, &Entry<P>)> {
        let Range { start, end } = self.extent;
        let scaled = (position.wrapping_sub(start)).wrapping_mul(self.entries.len() as u64);
        self.entry_at(scaled.checked_div(end - start)? as usize, position)
    }

    /// The entry at `index`, if it contains `position`.
    #[inline]
    pub(crate) fn entry_at(&self, index: usize, position: u64) -> Option<(usize, &Entry<P>)> {
        let entry = self.entries.get(index)?;
        (entry.start <= position && position < entry.end).then_some((index, entry))
    }

    #[inline(never)]
    fn search(&self, position: u64) -> usize {
        self.entries.partition_point(|entry| entry.end <= position)
    }

    /// The entry that contains `position`, and its index.
    #[inline]
    pub(crate) fn find(&self, position: u64) -> Option<(usize, &Entry<P>)> {
        match self.guess(position) {
            None => self.entry_at(self.search(position), position),
            found => found,
        }
    }

    pub(crate) fn overlapping(&self, span: Range<u64>) -> impl Iterator<Item = &Entry<P>> {
        let first = if span.is_empty() {
            self.entries.len()
        } else {
            self.first_ending_after(span.start)
        };
        self.entries
            .range(first..)
            .take_while(move |entry| entry.start < span.end)
    }

    /// As [`overlapping`](Self::overlapping), from either end.
    pub(crate) fn within(&self, span: Range<u64>) -> impl DoubleEndedIterator<Item = &Entry<P>> {
        let end = self.entries.partition_point(|entry| entry.start < span.end);
        let first = match span.is_empty() {
            true => end,
            false => self.first_ending_after(span.start).min(end),
        };
        self.entries.range(first..end)
    }

    pub(crate) fn find_mut(&mut self, position: u64) -> Option<&mut Entry<P>> {
        let (index, _) = self.find(position)?;
        self.entries.get_mut(index)
    }

    pub(crate) fn shrink_to_fit(&mut self) {
        self.entries.shrink_to_fit();
    }

    /// Adds `entry`, unless it overlaps another.
    pub(crate) fn insert(&mut self, entry: Entry<P>) -> bool {
        let span = entry.start..entry.end;
        let index = self.first_ending_after(span.start);
        if self
            .entries
            .get(index)
            .is_some_and(|next| next.start < span.end)
        {
            return false;
        }
        if self.entries.len() == self.entries.capacity() {
            // Doubling would leave up to half of a large index unused.
            self.entries.reserve_exact(1 + self.entries.len() / 4);
        }
        if index == self.entries.len() {
            self.entries.push_back(entry);
        } else {
            self.entries.insert(index, entry);
        }
        self.covered += span.end - span.start;
        self.measure();
        if let Some(mut presence) = self.presence.take() {
            self.runs(presence.widen(&span), |run| presence.fill(run));
            self.presence = Some(presence);
        }
        true
    }

    /// Takes out the entry that contains `position`.
    pub(crate) fn remove(&mut self, position: u64) -> Option<Entry<P>> {
        let entry = if position == self.extent.start {
            self.entries.pop_front()?
        } else {
            let (index, _) = self.find(position)?;
            self.entries.remove(index)?
        };
        self.covered -= entry.end - entry.start;
        self.measure();
        if let Some(presence) = &mut self.presence {
            presence.clear(entry.start..entry.end);
        }
        if self.entries.len() + 4 < self.entries.capacity() / 4 {
            self.entries.shrink_to(self.entries.len() * 2);
        }
        Some(entry)
    }

    #[inline]
    fn measure(&mut self) {
        let ends = self.entries.front().zip(self.entries.back());
        self.extent = ends.map_or(0..0, |(first, last)| first.start..last.end);
    }

    /// Visits each unbroken run of the entries that overlap `span`.
    pub(crate) fn runs(&self, span: Range<u64>, mut visit: impl FnMut(Range<u64>)) {
        let mut entries = self.overlapping(span).peekable();
        while let Some(first) = entries.next() {
            let mut end = first.end;
            while let Some(next) = entries.next_if(|next| next.start == end) {
                end = next.end;
            }
            visit(first.start..end);
        }
    }

    fn is_unbroken(&self) -> bool {
        self.covered == self.extent.end - self.extent.start
    }

    pub(crate) fn is_fragmented(&self) -> bool {
        self.entries.len() > 32 && !self.is_unbroken()
    }

    /// The first stretch of `window` that is not held.
    pub(crate) fn first_gap(&self, window: Range<u64>) -> Option<Range<u64>> {
        let mut position = window.start;
        if self.is_unbroken() && self.extent.contains(&position) {
            return (self.extent.end < window.end).then_some(self.extent.end..window.end);
        }
        loop {
            if let Some(presence) = &self.presence {
                position = presence.skip_held(position);
            }
            if position >= window.end {
                return None;
            }
            match self.entries.get(self.first_ending_after(position)) {
                Some(entry) if entry.start <= position => position = entry.end,
                next => {
                    return Some(
                        position..next.map_or(window.end, |entry| entry.start.min(window.end)),
                    );
                }
            }
        }
    }

    /// Builds the bitmap for a track of `length`, or drops it.
    pub(crate) fn set_active(&mut self, length: Option<u64>) {
        self.presence = length.map(|length| {
            let mut presence = Presence::new(length);
            self.runs(0..length, |run| presence.fill(run));
            Box::new(presence)
        });
    }
}
