//! Getting chunks to the viewers who need them.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use std::time::Duration;

use smallvec::SmallVec;

use super::Locked;
use super::handoff::{Standing, charge};
use crate::cost::smoothed;
use crate::inbox::Report;
use crate::live::News;
use crate::segment::{Growing, Outcome};
use crate::store::LayerId;
use crate::sync::lane;
use crate::{Chunk, InsertError, Payload};

/// The chunks that the ledger made of one that it was given, stored or not.
pub(crate) type Offered<P> = SmallVec<[Chunk<P>; 1]>;

/// How a chunk came to be.
pub(crate) enum Source<'a, P> {
    Whole,
    /// Of pieces that viewers were shown.
    Pieces,
    Segment(&'a Arc<Growing<P>>),
}

impl<K, P: Payload> Locked<'_, K, P> {
    pub(super) fn check(
        &self,
        at: LayerId,
        span: Range<u64>,
        bytes: u64,
    ) -> Result<(), InsertError> {
        if self.state.is_gone {
            return Err(InsertError::Gone);
        }
        self.state
            .description
            .check(at.track, at.layer, span, bytes)
    }

    /// Marks a chunk that is about to be offered to the ledger, if a viewer will read it.
    pub(crate) fn expect(
        &mut self,
        at: LayerId,
        chunk: &Chunk<P>,
        source: &Source<'_, P>,
    ) -> Result<(), InsertError> {
        self.check(at, chunk.span(), chunk.size())?;
        if matches!(source, Source::Segment(segment) if self.state.drafts.of(segment).is_none()) {
            return Err(InsertError::Abandoned { span: chunk.span() });
        }
        chunk.set_awaited(self.state.seats.want(at, &chunk.span()));
        Ok(())
    }

    /// Follows the offer of `chunk` to the ledger.
    pub(crate) fn arrive(
        &mut self,
        at: LayerId,
        chunk: &Chunk<P>,
        offered: &Offered<P>,
        source: &Source<'_, P>,
    ) {
        let (lane, span) = ((at.track, at.layer), chunk.span());
        match source {
            Source::Whole => {}
            Source::Pieces => self.state.handoff.close_pieces(lane, span.clone()),
            Source::Segment(own) => {
                self.end_segments(Outcome::Whole, |draft| Arc::ptr_eq(&draft.segment, own));
            }
        }
        self.end_segments(Outcome::Abandoned, |draft| draft.overlaps(lane, &span));
        for part in offered {
            if !self.hand_over(at, part) {
                part.set_awaited(false);
            }
        }
        self.arrived(at, span.clone(), chunk.size());
        if matches!(source, Source::Pieces) {
            self.release(at, span.clone());
        }
        self.tell(at.track, News::Made(span));
    }

    /// Shows viewers a piece of a chunk that is still being written.
    pub(crate) fn relay(&mut self, at: LayerId, piece: &Chunk<P>) -> Result<(), InsertError> {
        self.check(at, piece.span(), piece.size())?;
        if self.may_pass(at, piece) {
            self.keep(at, piece, Standing::Piece);
            self.arrived(at, piece.span(), 0);
        }
        Ok(())
    }

    /// Counts `span` as fetched, and wakes those who wait for it.
    pub(super) fn arrived(&mut self, at: LayerId, span: Range<u64>, bytes: u64) {
        if let Some(broadcast) = self.state.broadcasts.get_mut(at.track) {
            broadcast.fill(span.clone());
        }
        self.wake(at, &span);
        if self.common.fetches.0.is_busy()
            && let Some(latency) = self.fetches(|desk| desk.arrived(at, span.clone(), bytes))
        {
            self.answered(at, span, latency);
        }
    }

    /// Notes how long the origin took to bring the first of `span`.
    pub(crate) fn answered(&mut self, at: LayerId, span: Range<u64>, latency: Duration) {
        self.state.latency = smoothed(self.state.latency, latency);
        let report = Report::Answered(at, span, latency);
        self.common
            .inbox
            .send(lane(), |outbox| outbox.offer(report));
    }

    /// Wakes the viewers who wait for something in `span`.
    pub(crate) fn wake(&mut self, at: LayerId, span: &Range<u64>) {
        let waiting = self.state.seats.waiting_for(at, span);
        (self.later.wakers).extend(waiting.filter_map(|(_, seat)| seat.waker.clone()));
    }

    /// Whether the pass-through budget has room for `chunk`, or a viewer cannot go on without it.
    fn may_pass(&mut self, at: LayerId, chunk: &Chunk<P>) -> bool {
        self.passing_bytes().saturating_add(charge(chunk)) <= self.common.limits.pass_through_bytes
            || self
                .state
                .seats
                .waiting_for(at, &chunk.span())
                .next()
                .is_some()
    }

    /// Keeps a chunk for the viewers, as far as the budget allows. Says whether any wants it.
    pub(crate) fn hand_over(&mut self, at: LayerId, chunk: &Chunk<P>) -> bool {
        let span = chunk.span();
        if !self.state.seats.want(at, &span) {
            return false;
        }
        // If it leaves the store after this look, the ledger says so after this lock is released.
        let held = self.common.reader.peek(at, span.start);
        if held.as_ref().is_some_and(|held| held.ptr_eq(chunk)) {
            self.keep(at, chunk, Standing::Stored);
        } else if self.may_pass(at, chunk) {
            self.keep(at, chunk, Standing::Unstored);
        }
        self.later.chunks.extend(held);
        true
    }

    fn keep(&mut self, at: LayerId, chunk: &Chunk<P>, standing: Standing) {
        (self.state.handoff).add((at.track, at.layer), chunk, standing, self.later);
        self.note_change();
        if standing != Standing::Stored {
            self.check_within(self.common.period);
        }
    }

    /// Follows a chunk's leaving the store. `removals` is the cache's count of them at that time.
    pub(crate) fn left_store(
        &mut self,
        at: LayerId,
        span: Range<u64>,
        chunk: Option<&Chunk<P>>,
        removals: u64,
    ) {
        self.note_change();
        // Those who waited for the disk now need a fetch.
        self.wake(at, &span);
        let Some(chunk) = chunk else { return };
        self.unloaded(at, chunk);
        if self.is_wanted_awake(at, &span) && self.common.removals.load(SeqCst) == removals {
            self.hand_over(at, chunk);
        }
    }

    /// Drops a chunk that was kept at the store's expense, which must not stay alive uncounted.
    pub(crate) fn unloaded(&mut self, at: LayerId, chunk: &Chunk<P>) {
        let is_it = |kept: &Chunk<P>, standing| standing == Standing::Stored && kept.ptr_eq(chunk);
        (self.state.handoff).remove_where((at.track, at.layer), chunk.span(), self.later, is_it);
    }

    /// Drops the chunks in `span` that are in nobody's window any more.
    pub(super) fn release(&mut self, at: LayerId, span: Range<u64>) {
        if self.common.keeps_for_windows.load(Relaxed) {
            let report = Report::Passed(at, span.clone());
            self.common
                .inbox
                .send(lane(), |outbox| outbox.offer(report));
        }
        let (seats, totals) = (&self.state.seats, &self.common.totals);
        (self.state.handoff).remove_where(
            (at.track, at.layer),
            span,
            self.later,
            |chunk, standing| {
                let unneeded = standing != Standing::Piece && !seats.want(at, &chunk.span());
                if unneeded && chunk.is_awaited() {
                    totals.unread_bytes.add(chunk.size());
                    chunk.set_awaited(false);
                }
                unneeded
            },
        );
    }

    /// Drops whatever viewers could still get of `span`, wanted or not.
    pub(crate) fn withdraw(&mut self, at: LayerId, span: Range<u64>) {
        self.active.withdrawals.fetch_add(1, Release);
        if !span.is_empty() {
            (self.state.handoff).remove_where((at.track, at.layer), span, self.later, |_, _| true);
        }
    }
}
