//! Getting what arrives from the origin to the viewers who need it.

use std::ops::Range;

use super::Engine;
use super::handoff::{Handoff, Standing, charge};
use super::viewers::ViewerState;
use crate::live::News;
use crate::store::{LayerId, StreamId};
use crate::{Chunk, InsertError, Key, Part, Payload};

impl<K: Key, P: Payload> Engine<K, P> {
    pub(super) fn viewers_of(&self, stream: StreamId) -> impl Iterator<Item = &ViewerState> {
        self.streams
            .get(stream)
            .into_iter()
            .flat_map(|stream| &stream.viewers)
            .map(|index| &self.viewers[*index])
    }

    /// Whether any of `span` is in a viewer's window.
    pub(super) fn is_wanted(&self, at: LayerId, span: &Range<u64>) -> bool {
        self.viewers_of(at.stream)
            .any(|viewer| viewer.wants(at.track, at.layer, span))
    }

    /// Whether the pass-through budget has room for `chunk`, or a viewer cannot go on without it.
    fn may_pass(&self, at: LayerId, chunk: &Chunk<P>) -> bool {
        self.stats.pass_through_bytes + charge(chunk) <= self.limits.pass_through_bytes
            || self
                .viewers_of(at.stream)
                .any(|viewer| viewer.waits_for(at.track, at.layer, &chunk.span()))
    }

    /// Keeps a wanted chunk for the viewers, as far as the budget allows.
    pub(super) fn hand_over(&mut self, at: LayerId, chunk: Chunk<P>, stored: bool) {
        let (lane, span) = ((at.track, at.layer), chunk.span());
        if stored {
            self.change_handoff(at.stream, |handoff, _| {
                handoff.add(lane, chunk, Standing::Stored)
            });
        } else if self.may_pass(at, &chunk) {
            self.change_handoff(at.stream, |handoff, _| {
                handoff.add(lane, chunk, Standing::Unstored)
            });
        } else {
            // An evicted chunk must not stay alive here, uncounted.
            self.withdraw_stored(at, span);
        }
    }

    /// Drops what is kept of `span` at the store's expense.
    pub(super) fn withdraw_stored(&mut self, at: LayerId, span: Range<u64>) {
        self.change_handoff(at.stream, |handoff, _| {
            handoff.remove_where((at.track, at.layer), span, |_, standing| {
                standing == Standing::Stored
            })
        });
    }

    /// Shows viewers a piece of a chunk that is still being written.
    pub(crate) fn relay(&mut self, at: LayerId, piece: &Chunk<P>) -> Result<(), InsertError> {
        self.store.validate(at, piece)?;
        if self.may_pass(at, piece) {
            self.change_handoff(at.stream, |handoff, _| {
                handoff.add((at.track, at.layer), piece.clone(), Standing::Piece)
            });
            self.arrived(at, piece.span());
            self.tell(at.stream, at.track, News::Made(piece.span()));
        }
        Ok(())
    }

    /// Takes the chunk that a writer made of its pieces.
    pub(crate) fn close_pieces(&mut self, at: LayerId, chunk: Chunk<P>) {
        let span = chunk.span();
        self.change_handoff(at.stream, |handoff, _| {
            handoff.close_pieces((at.track, at.layer), span.clone())
        });
        // Its pieces were valid, so this fails only if the stream is gone, and they with it.
        if self.insert(at, chunk).is_ok() {
            self.release(at.stream, at.track, &Part::new(at.layer, span));
        }
    }

    /// Counts `span` as fetched, and wakes those who wait for it.
    pub(super) fn arrived(&mut self, at: LayerId, span: Range<u64>) {
        let Some(stream) = self.streams.get_mut(at.stream) else {
            return;
        };
        let part = Part::new(at.layer, span);
        if let Some(broadcast) = stream.broadcasts.get_mut(at.track) {
            broadcast.fill(part.span.clone());
        }
        let latency = (self.scheduler).arrived(&(at.stream, at.track), &part, self.now);
        let track = stream.description.track(at.track);
        if let Some(time) = latency.filter(|_| track.is_some_and(|one| one.source.is_some())) {
            self.note_work((at.stream, at.track), part.span.clone(), time, false);
        } else if let Some(latency) = latency {
            stream.last_latency = latency;
            // The weight that TCP gives a new round-trip time.
            stream.latency = if stream.latency.is_zero() {
                latency
            } else {
                stream.latency / 8 * 7 + latency / 8
            };
        }
        self.wake_viewers(at, &part.span);
    }

    /// Wakes the viewers who wait for something in `span`.
    pub(super) fn wake_viewers(&mut self, at: LayerId, span: &Range<u64>) {
        let seated = self
            .streams
            .get(at.stream)
            .into_iter()
            .flat_map(|stream| &stream.viewers);
        let viewers = seated.map(|index| &self.viewers[*index]);
        let waiting = viewers.filter(|viewer| viewer.waits_for(at.track, at.layer, span));
        self.wakers
            .extend(waiting.filter_map(|viewer| viewer.waker.clone()));
    }

    /// Drops the chunks in `part` that are in nobody's window any more.
    pub(super) fn release(&mut self, stream: StreamId, track: u16, part: &Part) {
        self.release_memory(stream.layer(track, part.layer), &part.span);
        self.change_handoff(stream, |handoff, wanted| {
            handoff.remove_where((track, part.layer), part.span.clone(), |chunk, standing| {
                let unneeded =
                    standing != Standing::Piece && !wanted(track, part.layer, &chunk.span());
                if unneeded {
                    chunk.set_awaited(false);
                }
                unneeded
            });
        });
    }

    /// Drops whatever is kept of `span`, wanted or not.
    pub(super) fn withdraw(&mut self, at: LayerId, span: Range<u64>) {
        if !span.is_empty() {
            self.change_handoff(at.stream, |handoff, _| {
                handoff.remove_where((at.track, at.layer), span, |_, _| true)
            });
        }
    }

    /// Drops whatever is kept that ends by `start`.
    pub(super) fn withdraw_before(&mut self, at: LayerId, start: u64) {
        self.change_handoff(at.stream, |handoff, _| {
            handoff.remove_where((at.track, at.layer), 0..start, |chunk, _| {
                chunk.span().end <= start
            })
        });
    }

    /// Changes a stream's handoff, keeping the total of unstored bytes right.
    fn change_handoff(
        &mut self,
        stream: StreamId,
        change: impl FnOnce(&mut Handoff<P>, &dyn Fn(u16, u8, &Range<u64>) -> bool),
    ) {
        let Some(stream) = self.streams.get_mut(stream) else {
            return;
        };
        let viewers = || stream.viewers.iter().map(|index| &self.viewers[*index]);
        self.stats.pass_through_bytes -= stream.handoff.unstored_bytes();
        change(&mut stream.handoff, &|track, layer, span| {
            viewers().any(|viewer| viewer.wants(track, layer, span))
        });
        self.stats.pass_through_bytes += stream.handoff.unstored_bytes();
    }
}
