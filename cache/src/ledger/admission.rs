//! Deciding whether a chunk is stored, and storing it.

use std::ops::Range;

use super::Ledger;
use super::aftermath::Change;
use crate::active::Offered;
use crate::live::News;
use crate::policies::{ChunkInfo, Worth};
use crate::segmenter::{Segment, Segmenter};
use crate::store::{Joined, LayerId, Neighbours};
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

/// What is left to do with a chunk once the ledger has decided.
pub(crate) struct Admission<P> {
    pub(crate) offered: Offered<P>,
    /// Small chunks to join, with no lock held, and to [commit](Ledger::commit).
    pub(crate) neighbours: Option<Neighbours<P>>,
}

impl<P> Default for Admission<P> {
    fn default() -> Self {
        Self {
            offered: Offered::new(),
            neighbours: None,
        }
    }
}

impl<K: Key, P: Payload> Ledger<K, P> {
    pub(crate) fn insert(
        &mut self,
        at: LayerId,
        chunk: &Chunk<P>,
        rest: &mut Admission<P>,
    ) -> Result<Inserted, InsertError> {
        self.store.validate(at, chunk)?;
        self.booked().inserted_bytes.raise(chunk.size());
        self.collect();
        let span = chunk.span();
        self.move_window(at.stream, at.track, News::Made(span.clone()));
        if self
            .broadcast(at.stream, at.track)
            .is_some_and(|one| one.has_expired(&span))
        {
            return Ok(self.offer(at, chunk.clone(), false, rest));
        }
        Ok(match self.common.reader.first_missing(at, span.clone()) {
            None => Inserted::AlreadyHeld,
            Some(gap) if gap == span => self.offer(at, chunk.clone(), true, rest),
            Some(_) => self.insert_overlapping(at, chunk, rest),
        })
    }

    fn insert_overlapping(
        &mut self,
        at: LayerId,
        chunk: &Chunk<P>,
        rest: &mut Admission<P>,
    ) -> Inserted {
        let track = self.store.shape(at.stream, at.track);
        let is_bytes = track.is_some_and(|track| track.axis == Axis::Bytes);
        let gaps = self.common.reader.missing(at, chunk.span());
        let parts: Option<Vec<_>> = gaps
            .map(|gap| chunk.bytes_within(gap).filter(|_| is_bytes))
            .collect();
        if let Some(parts) = parts {
            let mut outcome = Inserted::Stored;
            for part in parts {
                part.set_awaited(chunk.is_awaited());
                if self.offer(at, part, true, rest) != Inserted::Stored {
                    outcome = Inserted::PassedThrough;
                }
            }
            return outcome;
        }
        // Keeping the old chunks could leave a gap that no chunk from this origin fits.
        let old = self.store.overlapping(at, chunk.span());
        let replaceable = old
            .iter()
            .all(|(_, span)| !self.store.is_pinned(at, span.clone()));
        for (slot, _) in old.into_iter().filter(|_| replaceable) {
            self.drop_chunk(slot);
        }
        self.offer(at, chunk.clone(), replaceable, rest)
    }

    /// Stores `chunk` if it may and can be stored.
    fn offer(
        &mut self,
        at: LayerId,
        chunk: Chunk<P>,
        storable: bool,
        rest: &mut Admission<P>,
    ) -> Inserted {
        let bytes = chunk.size();
        let info = self
            .chunk_info(at, chunk.span(), bytes)
            .filter(|info| storable && self.may_queue(bytes) && self.make_room(at, info));
        let stored = info.and_then(|info| Some((self.store.insert(at, chunk.clone()).ok()?, info)));
        rest.offered.push(chunk);
        let Some((slot, info)) = stored else {
            self.booked().refused_bytes.raise(bytes);
            return Inserted::PassedThrough;
        };
        self.queue_write(at, slot, bytes);
        self.policy.insert(slot, &info, self.now);
        self.drop_surplus();
        let limit = self.common.limits.consolidated_bytes;
        if info.bytes < limit {
            rest.neighbours = self.store.neighbours(slot, limit, info.segment_span);
        }
        Inserted::Stored
    }

    /// Asks the policy about a newcomer, and evicts until it fits.
    fn make_room(&mut self, at: LayerId, chunk: &ChunkInfo) -> bool {
        let could_fit =
            |ledger: &Self| chunk.bytes <= ledger.room().saturating_sub(ledger.parked_bytes);
        let free = |ledger: &Self| ledger.room().saturating_sub(ledger.used());
        if !could_fit(self) {
            return false;
        }
        let pinned = self.store.is_pinned(at, chunk.span.clone());
        let admitted = pinned || self.policy.admit(chunk, free(self), self.now);
        self.drop_surplus();
        while admitted
            && (chunk.bytes > free(self) || self.store.chunks() >= self.common.limits.max_chunks)
        {
            if !could_fit(self) || self.evict_one((!pinned).then_some(chunk)).is_none() {
                return false;
            }
        }
        admitted
    }

    /// Puts a joined chunk in place of its parts, unless one of them has left meanwhile.
    pub(crate) fn commit(&mut self, at: LayerId, joined: &Joined<P>) {
        self.collect();
        let Some(joined) = self.store.commit(joined) else {
            return;
        };
        joined
            .absorbed
            .iter()
            .for_each(|slot| self.policy.remove(*slot));
        if let Some(info) = self.chunk_info(at, joined.chunk.span(), joined.chunk.size()) {
            self.policy.insert(joined.slot, &info, self.now);
        }
        self.aftermath
            .changes
            .push(Change::Joined(at, joined.chunk));
        self.drop_surplus();
    }

    pub(crate) fn appraise(&mut self, at: LayerId, span: Range<u64>) -> Option<Worth> {
        self.collect();
        let chunk = self.chunk_info(at, span, 0)?;
        self.policy.appraise(&chunk, self.now)
    }

    pub(super) fn chunk_info(
        &self,
        at: LayerId,
        span: Range<u64>,
        bytes: u64,
    ) -> Option<ChunkInfo> {
        let record = self.record(at.stream)?;
        let segment = match (
            self.extent(at.stream, at.track),
            self.hotspots(at.stream, at.track),
        ) {
            (Some(extent), Some(hotspots)) => hotspots.segment_at(&extent, span.start),
            (Some(extent), None) => self.segmenter.segment_at(&extent, span.start),
            (None, _) => Segment {
                index: 1,
                span: span.clone(),
            },
        };
        let cost = self.cost(record.name_bytes as usize, bytes);
        let info = ChunkInfo::new(record.name, span, cost).in_layer(at.track, at.layer);
        let mut info = info.in_segment(segment.index, segment.span);
        [info.latency, info.last_latency] = match self.work.get(&(at.stream, at.track)) {
            Some(work) => [work.delay; 2],
            None => record.latencies(),
        };
        Some(info)
    }
}
