//! Turns index entries into whole records that do not overlap.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;

use crate::disk::format::entry::Entry;
use crate::disk::format::frame::{self, Kind};
use crate::disk::format::record::Subject;
use crate::disk::space::{Extent, Space};
use crate::disk::table::{Table, Tail};

/// A record that the index names.
#[derive(Clone, Copy, Debug)]
pub(in crate::disk) struct Found {
    pub(in crate::disk) subject: Subject,
    pub(in crate::disk) head: u32,
    pub(in crate::disk) length: u32,
}

/// The chunks that were found and not yet handed over.
#[derive(Debug, Default)]
pub(in crate::disk) struct FoundChunks {
    /// By stream, track, layer and start.
    chunks: Vec<Found>,
    streams: BTreeMap<u64, Range<usize>>,
}

impl FoundChunks {
    fn new(mut chunks: Vec<Found>) -> Self {
        chunks.sort_unstable_by_key(|Found { subject: s, .. }| {
            (s.stream, s.track, s.layer, s.start, Reverse(s.end))
        });
        let mut end = 0;
        let runs = chunks.chunk_by(|a, b| a.subject.stream == b.subject.stream);
        let streams = runs.map(|run| {
            end += run.len();
            (run[0].subject.stream, end - run.len()..end)
        });
        Self {
            streams: streams.collect(),
            chunks,
        }
    }

    pub(in crate::disk) fn is_empty(&self) -> bool {
        self.streams.is_empty()
    }

    pub(in crate::disk) fn streams(&self) -> impl Iterator<Item = u64> {
        self.streams.keys().copied()
    }

    pub(in crate::disk) fn take(&mut self, stream: u64) -> Vec<Found> {
        let range = self.streams.remove(&stream).unwrap_or_default();
        let taken = self.chunks[range].to_vec();
        if self.is_empty() {
            self.chunks = Vec::new();
        }
        taken
    }
}

/// The outcome of an [`Inventory`].
pub(super) struct Stock {
    pub(super) table: Table,
    pub(super) space: Space,
    pub(super) streams: Vec<Found>,
    pub(super) chunks: FoundChunks,
    /// Entries that must be written as vacant.
    pub(super) dropped: Vec<u32>,
    /// Depends on every record's number.
    pub(super) digest: u64,
}

#[derive(Debug, Default)]
pub(in crate::disk) struct Inventory {
    extents: Vec<Extent>,
    streams: Vec<Found>,
    chunks: Vec<Found>,
    /// The entries of records with several frames.
    pieces: Vec<(u32, Entry)>,
    /// Entries that a crash left half written.
    pub(super) unwritten: Vec<u32>,
    digest: u64,
}

impl Inventory {
    /// Growing step by step would leave the allocator holding as much again.
    pub(super) fn expecting(entries: u32) -> Self {
        let entries = entries.min(1 << 24) as usize;
        Self {
            extents: Vec::with_capacity(entries),
            chunks: Vec::with_capacity(entries),
            ..Self::default()
        }
    }
    pub(super) fn len(&self) -> u32 {
        self.extents.len() as u32
    }

    pub(super) fn push(&mut self, entry: Option<Entry>) {
        let number = self.len();
        let extent = entry.map(|entry| Extent::new(entry.address, entry.frame.size()));
        self.extents.push(extent.unwrap_or_default());
        match entry {
            Some(entry) if entry.frame.length == entry.frame.total => self.list(number, &entry),
            Some(entry) => self.pieces.push((number, entry)),
            None => {}
        }
    }

    fn list(&mut self, head: u32, entry: &Entry) {
        self.digest = self.digest.wrapping_add(entry.frame.record);
        let list = match entry.frame.kind {
            Kind::Stream => &mut self.streams,
            _ => &mut self.chunks,
        };
        list.push(Found {
            subject: entry.subject,
            head,
            length: entry.frame.total,
        });
    }

    pub(super) fn finish(mut self) -> Stock {
        let mut dropped = std::mem::take(&mut self.unwritten);
        let mut space = self.drop_overlaps(&mut dropped);
        let extents = &self.extents;
        let is_kept = |found: &Found| !extents[found.head as usize].is_empty();
        self.streams.retain(is_kept);
        self.chunks.retain(is_kept);
        let tails = self.join_pieces(&mut dropped, &mut space);
        Stock {
            table: Table::new(self.extents, tails),
            space,
            streams: self.streams,
            chunks: FoundChunks::new(self.chunks),
            dropped,
            digest: self.digest,
        }
    }

    /// After a power cut, the entry of a removed record may name the room of one that was never
    /// synced. Neither has to be kept, and a read will tell whether the one that stays is whole.
    ///
    /// Returns the holes between the frames that stay.
    fn drop_overlaps(&mut self, dropped: &mut Vec<u32>) -> Space {
        // The chunks are nearly all of the frames, so they are sorted where they are.
        let extent = |number: u32| self.extents[number as usize];
        self.chunks.sort_unstable_by_key(|found| extent(found.head));
        let pieces = self.pieces.iter().map(|(number, _)| *number);
        let mut others: Vec<_> = self
            .streams
            .iter()
            .map(|found| found.head)
            .chain(pieces)
            .collect();
        others.sort_unstable_by_key(|number| Reverse(extent(*number)));
        let mut chunks = self.chunks.iter().map(|found| found.head).peekable();
        let (mut space, mut overlapping) = (Space::default(), Vec::new());
        while let Some(number) = chunks
            .next_if(|chunk| {
                others
                    .last()
                    .is_none_or(|other| extent(*chunk) < extent(*other))
            })
            .or_else(|| others.pop())
        {
            if !space.append(extent(number)) {
                overlapping.push(number);
            }
        }
        for number in overlapping {
            self.extents[number as usize] = Extent::default();
            dropped.push(number);
        }
        space
    }

    fn join_pieces(&mut self, dropped: &mut Vec<u32>, space: &mut Space) -> BTreeMap<u32, Tail> {
        let mut pieces = std::mem::take(&mut self.pieces);
        pieces.retain(|(number, _)| !self.extents[*number as usize].is_empty());
        pieces.sort_unstable_by_key(|(_, entry)| (entry.frame.record, entry.frame.offset));
        let mut tails = BTreeMap::new();
        for record in pieces.chunk_by(|a, b| a.1.frame.record == b.1.frame.record) {
            let numbers = record.iter().map(|(number, _)| *number);
            if frame::are_whole(record.iter().map(|(_, entry)| entry.frame)) {
                self.list(record[0].0, &record[0].1);
                let further = record[1..]
                    .iter()
                    .map(|(n, entry)| (*n, entry.frame.offset));
                let tail = Tail {
                    record: record[0].1.frame.record,
                    frames: further.collect(),
                };
                tails.insert(record[0].0, tail);
            } else {
                for number in numbers {
                    space.release(std::mem::take(&mut self.extents[number as usize]));
                    dropped.push(number);
                }
            }
        }
        tails
    }
}
