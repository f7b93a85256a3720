//! Deciding whether a chunk is stored, and storing it.

use std::ops::Range;

use super::Engine;
use crate::live::News;
use crate::policies::ChunkInfo;
use crate::segment::Outcome;
use crate::segmenter::{Segment, Segmenter};
use crate::store::{LayerId, Slot};
use crate::{Axis, Chunk, InsertError, Key, Payload};

/// What became of a chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Inserted {
    /// It is stored.
    Stored,
    /// All of its span was held already.
    AlreadyHeld,
    /// The policy refused it, or pins left no room. Viewers who need it get it all the same.
    PassedThrough,
}

impl<K: Key, P: Payload> Engine<K, P> {
    pub(crate) fn insert(&mut self, at: LayerId, chunk: Chunk<P>) -> Result<Inserted, InsertError> {
        self.store.validate(at, &chunk)?;
        self.stats.inserted_bytes = self.stats.inserted_bytes.saturating_add(chunk.size());
        self.offline.charge(at.stream, chunk.size(), self.now);
        self.collect_hits();
        let span = chunk.span();
        let lane = (at.track, at.layer);
        self.end_segments(at.stream, Outcome::Abandoned, |old| {
            old.overlaps(lane, &span)
        });
        let moved = self.move_window(at.stream, at.track, News::Made(span.clone()));
        let broadcast = self
            .streams
            .get(at.stream)
            .and_then(|one| one.broadcast(at.track));
        let outcome = match self.reader().first_missing(at, span.clone()) {
            _ if broadcast.is_some_and(|one| one.has_expired(&span)) => {
                self.offer(at, chunk, false)
            }
            None => Inserted::AlreadyHeld,
            Some(gap) if gap == span => self.offer(at, chunk, true),
            Some(_) => self.insert_overlapping(at, chunk),
        };
        self.arrived(at, span);
        self.rouse(at.stream, at.track, moved);
        Ok(outcome)
    }

    fn insert_overlapping(&mut self, at: LayerId, chunk: Chunk<P>) -> Inserted {
        let axis = self
            .streams
            .get(at.stream)
            .and_then(|stream| Some(stream.description.track(at.track)?.axis));
        let gaps = self.reader().missing(at, chunk.span());
        let rest: Option<Vec<_>> = gaps
            .map(|gap| {
                chunk
                    .bytes_within(gap)
                    .filter(|_| axis == Some(Axis::Bytes))
            })
            .collect();
        if let Some(rest) = rest {
            let refused = rest
                .into_iter()
                .filter(|part| self.offer(at, part.clone(), true) != Inserted::Stored)
                .count();
            return if refused == 0 {
                Inserted::Stored
            } else {
                Inserted::PassedThrough
            };
        }
        // Keeping the old chunks could leave a gap that no chunk from this origin fits.
        let old = self.store.overlapping(at, chunk.span());
        let replaceable = old
            .iter()
            .all(|(_, span)| !self.store.is_pinned(at, span.clone()));
        for (slot, _) in old.into_iter().filter(|_| replaceable) {
            self.policy.remove(slot);
            self.discard(slot);
        }
        self.offer(at, chunk, replaceable)
    }

    /// Stores `chunk` if it may and can be stored, and hands it to the viewers who need it.
    fn offer(&mut self, at: LayerId, chunk: Chunk<P>, storable: bool) -> Inserted {
        let wanted = self.is_wanted(at, &chunk.span());
        chunk.set_awaited(wanted);
        let (bytes, for_viewers) = (chunk.size(), wanted.then(|| chunk.clone()));
        let info = self
            .chunk_info(at, chunk.span(), bytes)
            .filter(|info| storable && self.may_queue(bytes) && self.make_room(at, info));
        let stored = info.and_then(|info| Some((self.store.insert(at, chunk).ok()?, info)));
        if let Some(chunk) = for_viewers {
            self.hand_over(at, chunk, stored.is_some());
        }
        let Some((slot, info)) = stored else {
            self.stats.refused_bytes = self.stats.refused_bytes.saturating_add(bytes);
            return Inserted::PassedThrough;
        };
        self.queue_write(at, slot, bytes);
        self.enrol(at, slot, info);
        self.drop_surplus();
        Inserted::Stored
    }

    /// Asks the policy about a newcomer, and evicts until it fits.
    fn make_room(&mut self, at: LayerId, chunk: &ChunkInfo) -> bool {
        let could_fit =
            |engine: &Self| chunk.bytes <= engine.room().saturating_sub(engine.parked_bytes);
        let free = |engine: &Self| engine.room().saturating_sub(engine.used());
        if !could_fit(self) {
            return false;
        }
        let pinned = self.store.is_pinned(at, chunk.span.clone());
        let admitted = pinned || self.policy.admit(chunk, free(self), self.now);
        self.drop_surplus();
        while admitted
            && (chunk.bytes > free(self) || self.store.chunks() >= self.limits.max_chunks)
        {
            if !could_fit(self) || self.evict_one((!pinned).then_some(chunk)).is_none() {
                return false;
            }
        }
        admitted
    }

    /// Joins a stored chunk with small neighbours, and tells the policy of the result.
    fn enrol(&mut self, at: LayerId, mut slot: Slot, mut info: ChunkInfo) {
        let limit = self.limits.consolidated_bytes;
        if info.bytes < limit
            && let Some(joined) = self
                .store
                .consolidate(slot, limit, info.segment_span.clone())
        {
            joined
                .absorbed
                .iter()
                .filter(|absorbed| **absorbed != slot)
                .for_each(|absorbed| self.policy.remove(*absorbed));
            (slot, info.span, info.bytes) = (joined.slot, joined.chunk.span(), joined.chunk.size());
            if self.is_wanted(at, &info.span) {
                self.hand_over(at, joined.chunk, true);
            }
        }
        self.policy.insert(slot, &info, self.now);
    }

    pub(super) fn chunk_info(
        &self,
        at: LayerId,
        span: Range<u64>,
        bytes: u64,
    ) -> Option<ChunkInfo> {
        let stream = self.streams.get(at.stream)?;
        let extent = stream.extent(at.track)?;
        let track = stream.description.track(at.track)?;
        let segment = match stream.hotspots.get(usize::from(at.track)) {
            // A broadcast has no prefix, and no length to cut.
            _ if track.live.is_some() || track.start > 0 => Segment {
                index: 1,
                span: span.clone(),
            },
            Some(Some(hotspots)) => hotspots.segment_at(&extent, span.start),
            _ => self.segmenter.segment_at(&extent, span.start),
        };
        let cost = self.cost(stream.name_bytes, bytes);
        let info = ChunkInfo::new(stream.name, span, cost).in_layer(at.track, at.layer);
        let mut info = info.in_segment(segment.index, segment.span);
        (info.latency, info.last_latency) = (stream.latency, stream.last_latency);
        if let Some(work) = stream.work.get(&at.track) {
            info = info.with_latency(work.delay);
        }
        Some(info)
    }
}
