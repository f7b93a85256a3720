//! Purging part of a stream, where chunks that were evicted earlier may still lie in the file.
//!
//! Nothing knows where those are, so they cannot be erased. The stream's record lists the purged
//! places instead, and a scan takes no chunk from there.

use std::collections::BTreeMap;

use super::format::record::Subject;
use super::format::voids::MAX_PLACES;
use super::reader::Goal;
use super::stages::Step;
use super::{ChunkPlace, Disk, DiskEvent, DiskStream};

#[derive(Debug, Default)]
pub(super) struct Voids {
    /// By stream, in order of track, layer and position.
    places: BTreeMap<u64, Vec<ChunkPlace>>,
    /// The streams whose record has yet to be revised, and the round in which that was asked for.
    owed: BTreeMap<u64, u64>,
}

impl Voids {
    pub(super) fn of(&self, stream: u64) -> Option<&[ChunkPlace]> {
        self.places.get(&stream).map(Vec::as_slice)
    }

    pub(super) fn found(&mut self, stream: u64, places: Vec<ChunkPlace>) {
        self.places.insert(stream, places);
    }

    pub(super) fn cover(&self, chunk: &Subject) -> bool {
        self.of(chunk.stream).into_iter().flatten().any(|void| {
            (void.track, void.layer) == (chunk.track, chunk.layer)
                && void.span.start < chunk.end
                && chunk.start < void.span.end
        })
    }

    /// Notes that a revision carries the list. Returns since when one was owed.
    pub(super) fn revised(&mut self, stream: u64) -> Option<u64> {
        self.owed.remove(&stream)
    }

    pub(super) fn forget(&mut self, stream: u64) {
        self.places.remove(&stream);
        self.owed.remove(&stream);
    }

    fn add(&mut self, stream: u64, place: ChunkPlace, round: u64) {
        self.owed.entry(stream).or_insert(round);
        let places = self.places.entry(stream).or_default();
        places.push(place);
        places.sort_unstable_by_key(|place| (place.track, place.layer, place.span.start));
        let is_long = places.len() > MAX_PLACES;
        places.dedup_by(|next, last| {
            let joins = (next.track, next.layer) == (last.track, last.layer)
                && (is_long || next.span.start <= last.span.end);
            if joins {
                last.span.end = last.span.end.max(next.span.end);
            }
            joins
        });
    }
}

impl Disk {
    /// Keeps the chunks that overlap `place`, and were [removed](Self::remove) before, from coming
    /// back, as [`is_erased`](Self::is_erased) confirms. Those that are held need a
    /// [`purge`](Self::purge).
    ///
    /// Should the index ever be lost, chunks that are written there later are lost with it.
    pub fn purge_removed(&mut self, stream: DiskStream, place: ChunkPlace) {
        if self.streams.contains_key(&stream.0) && !place.span.is_empty() {
            self.voids.add(stream.0, place, self.rounds.next());
        }
    }

    /// The streams with a list that was asked for by `round` and is not durable yet.
    pub(super) fn unlisted(&self, round: u64) -> impl Iterator<Item = u64> {
        let owed = (self.voids.owed.iter()).map(|(stream, since)| (*stream, *since));
        let staged = self.staged.values().filter_map(|staged| match staged.step {
            Step::Announcing { stream, .. }
            | Step::Landing {
                stream: Some(stream),
                ..
            } => self.voids.of(stream).map(|_| (stream, staged.since)),
            _ => None,
        });
        (owed.chain(staged)).filter_map(move |(stream, since)| (since <= round).then_some(stream))
    }

    /// Has the records revised that owe a list. A disk that takes no writes loses the stream.
    pub(super) fn list_voids(&mut self) {
        if self.rounds.is_paused() {
            for stream in self.unlisted(u64::MAX).collect::<Vec<_>>() {
                if self.streams.contains_key(&stream) {
                    self.remove_stream(DiskStream(stream));
                    (self.events).push_back(DiskEvent::StreamLost(DiskStream(stream)));
                }
            }
        }
        for stream in self.voids.owed.keys().copied().collect::<Vec<_>>() {
            let (goal, record) = (Goal::MoveStream(stream), self.streams.get(&stream));
            if let Some(&head) = record.and_then(|record| record.heads.last())
                && !self.staged.contains_key(&head)
                && !self.reader.is_reading(goal)
            {
                self.start_read(goal, head, Subject::default());
            }
        }
    }
}
