//! Segments that are being written.

use std::ops::Range;
use std::sync::Arc;

use super::Engine;
use super::viewers::layer_bit;
use crate::live::News;
use crate::segment::{Draft, Growing, Outcome};
use crate::store::{LayerId, StreamId};
use crate::{Chunk, InsertError, Inserted, Key, Payload, SegmentReader};

impl<K: Key, P: Payload> Engine<K, P> {
    pub(crate) fn begin_segment(
        &mut self,
        at: LayerId,
        segment: &Arc<Growing<P>>,
    ) -> Result<(), InsertError> {
        let (lane, span) = ((at.track, at.layer), segment.span.clone());
        let stream = self.streams.get(at.stream).ok_or(InsertError::Gone)?;
        let units = span.end.saturating_sub(span.start);
        (stream.description).check(at.track, at.layer, span.clone(), units)?;
        self.end_segments(at.stream, Outcome::Abandoned, |old| {
            old.overlaps(lane, &span)
        });
        let moved = self.move_window(at.stream, at.track, News::Begun(span.start));
        if let Some(stream) = self.streams.get_mut(at.stream) {
            stream.drafts.add(lane, Arc::clone(segment), self.now);
        }
        self.writing.insert(at.stream);
        (self.check_writers_at).get_or_insert(self.now.saturating_add(self.limits.fetch_timeout));
        self.arrived(at, span);
        self.rouse(at.stream, at.track, moved);
        Ok(())
    }

    pub(crate) fn grow_segment(
        &mut self,
        id: StreamId,
        segment: &Arc<Growing<P>>,
        bytes: u64,
    ) -> Result<(), InsertError> {
        let span = segment.span.clone();
        let stream = self.streams.get_mut(id).ok_or(InsertError::Gone)?;
        let draft = stream.drafts.of(segment);
        let draft = draft.ok_or(InsertError::Abandoned { span })?;
        let most = self.limits.capacity.max(self.limits.pass_through_bytes);
        let (free, charge) = (most.min(1 << 40) - draft.bytes, bytes.max(64));
        if charge > free {
            self.drop_segment(id, segment);
            return Err(InsertError::Full { bytes, free });
        }
        (draft.active_at, draft.bytes) = (self.now, draft.bytes + charge);
        self.stats.pass_through_bytes += charge;
        Ok(())
    }

    pub(crate) fn finish_segment(
        &mut self,
        at: LayerId,
        segment: &Arc<Growing<P>>,
        chunk: Chunk<P>,
    ) -> Result<Inserted, InsertError> {
        self.store.validate(at, &chunk)?;
        let is_own = |draft: &Draft<P>| Arc::ptr_eq(&draft.segment, segment);
        match self.end_segments(at.stream, Outcome::Whole, is_own).pop() {
            Some(_) => self.insert(at, chunk),
            None => Err(InsertError::Abandoned { span: chunk.span() }),
        }
    }

    pub(crate) fn drop_segment(&mut self, id: StreamId, segment: &Arc<Growing<P>>) {
        self.fail_segments(id, |draft| Arc::ptr_eq(&draft.segment, segment));
    }

    pub(crate) fn growing(&self, at: LayerId, position: u64) -> Option<SegmentReader<P>> {
        let (drafts, here) = (
            &self.streams.get(at.stream)?.drafts,
            position..position.saturating_add(1),
        );
        drafts
            .first_in((at.track, at.layer), here)
            .map(SegmentReader::new)
    }

    pub(super) fn end_segments(
        &mut self,
        id: StreamId,
        outcome: Outcome,
        which: impl FnMut(&Draft<P>) -> bool,
    ) -> Vec<Draft<P>> {
        let stream = self.streams.get_mut(id);
        let Some(stream) = stream.filter(|stream| !stream.drafts.is_empty()) else {
            return Vec::new();
        };
        let ended = stream.drafts.remove(which);
        if stream.drafts.is_empty() {
            self.writing.remove(&id);
        }
        for draft in &ended {
            self.stats.pass_through_bytes -= draft.bytes;
            self.wakers.extend(draft.segment.end(outcome));
            let viewers = stream.viewers.iter().map(|index| &self.viewers[*index]);
            let (track, layer) = draft.lane;
            let waiting = viewers.filter(|one| one.waits_for(track, layer, &draft.segment.span));
            self.wakers
                .extend(waiting.filter_map(|one| one.waker.clone()));
        }
        ended
    }

    /// Abandons segments that nothing replaces, which for those who wait is a failed fetch.
    pub(super) fn fail_segments(&mut self, id: StreamId, which: impl FnMut(&Draft<P>) -> bool) {
        for draft in self.end_segments(id, Outcome::Abandoned, which) {
            let ((track, layer), span): (_, &Range<u64>) = (draft.lane, &draft.segment.span);
            for index in self.streams.get(id).iter().flat_map(|one| &one.viewers) {
                let viewer = &mut self.viewers[*index];
                if viewer.waits_for(track, layer, span) {
                    viewer.failed |= layer_bit(layer);
                }
            }
        }
    }

    pub(super) fn expire_writers(&mut self) {
        if self.check_writers_at.is_none_or(|at| at > self.now) {
            return;
        }
        let (now, patience) = (self.now, self.limits.fetch_timeout);
        for id in self.writing.clone() {
            self.fail_segments(id, |draft| draft.active_at.saturating_add(patience) <= now);
        }
        let streams = self.writing.iter().filter_map(|id| self.streams.get(*id));
        let earliest = streams.filter_map(|one| one.drafts.least_active()).min();
        self.check_writers_at = earliest.map(|at| at.saturating_add(patience));
    }
}
