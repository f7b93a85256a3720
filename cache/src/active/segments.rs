//! Segments that are being written.

use std::sync::Arc;

use super::{Locked, layer_bit};
use crate::segment::{Draft, Growing, Outcome};
use crate::store::LayerId;
use crate::{InsertError, Payload, SegmentReader};

impl<K, P: Payload> Locked<'_, K, P> {
    pub(crate) fn begin_segment(
        &mut self,
        at: LayerId,
        segment: &Arc<Growing<P>>,
    ) -> Result<(), InsertError> {
        let (lane, span) = ((at.track, at.layer), segment.span.clone());
        self.check(at, span.clone(), span.end.saturating_sub(span.start))?;
        self.end_segments(Outcome::Abandoned, |old| old.overlaps(lane, &span));
        self.state.drafts.add(lane, Arc::clone(segment), self.now);
        self.check_within(self.common.limits.fetch_timeout);
        self.arrived(at, span, 0);
        Ok(())
    }

    pub(crate) fn grow_segment(
        &mut self,
        segment: &Arc<Growing<P>>,
        bytes: u64,
    ) -> Result<(), InsertError> {
        let (span, limits) = (segment.span.clone(), &self.common.limits);
        if self.state.is_gone {
            return Err(InsertError::Gone);
        }
        let draft = self.state.drafts.of(segment);
        let written = draft.ok_or(InsertError::Abandoned { span })?.bytes;
        let most = limits.capacity.max(limits.pass_through_bytes).min(1 << 40);
        // A piece is never free, so the budget bounds their number.
        let (free, charge) = (most - written, bytes.max(64));
        if charge > free {
            self.drop_segment(segment);
            return Err(InsertError::Full { bytes, free });
        }
        self.state.drafts.grow(segment, charge, self.now);
        Ok(())
    }

    pub(crate) fn drop_segment(&mut self, segment: &Arc<Growing<P>>) {
        self.fail_segments(|draft| Arc::ptr_eq(&draft.segment, segment));
    }

    pub(crate) fn growing(&self, at: LayerId, position: u64) -> Option<SegmentReader<P>> {
        let here = position..position.saturating_add(1);
        (self.state.drafts.first_in((at.track, at.layer), here)).map(SegmentReader::new)
    }

    pub(super) fn end_segments(&mut self, outcome: Outcome, which: impl FnMut(&Draft<P>) -> bool) {
        for draft in self.state.drafts.remove(which) {
            self.end_segment(draft, outcome);
        }
    }

    /// Abandons segments that nothing replaces, which for those who wait is a failed fetch.
    pub(super) fn fail_segments(&mut self, which: impl FnMut(&Draft<P>) -> bool) {
        for draft in self.state.drafts.remove(which) {
            let at = self.active.id.layer(draft.lane.0, draft.lane.1);
            let waiting = self.state.seats.waiting_for(at, &draft.segment.span);
            for index in waiting.map(|(index, _)| index).collect::<Vec<_>>() {
                self.state.seats[index].failed |= layer_bit(at.layer);
            }
            self.end_segment(draft, Outcome::Abandoned);
        }
    }

    fn end_segment(&mut self, Draft { lane, segment, .. }: Draft<P>, outcome: Outcome) {
        self.later.wakers.extend(segment.end(outcome));
        self.wake(self.active.id.layer(lane.0, lane.1), &segment.span);
        self.later.segments.push(segment);
    }
}
