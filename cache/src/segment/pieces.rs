//! The pieces of one segment, and their readers. They share a lock with nothing else.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::task::{Poll, Waker};

use bytes::Bytes;
use slab::Slab;

use crate::probe::LockKind;
use crate::sync::Lock;

/// Part of a segment, as its writer pushed it. Clones share it.
pub struct Piece<P = Bytes>(Arc<P>);

impl<P> Piece<P> {
    /// The content.
    pub fn payload(&self) -> &P {
        &self.0
    }
}

impl<P> Clone for Piece<P> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<P> fmt::Debug for Piece<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Piece").finish_non_exhaustive()
    }
}

/// A segment that will never be whole. The pieces read so far are not all of it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the segment {span:?} was abandoned before it was whole")]
#[non_exhaustive]
pub struct Abandoned {
    /// The segment's span.
    pub span: Range<u64>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    Whole,
    Abandoned,
}

pub(crate) struct Growing<P> {
    pub(crate) span: Range<u64>,
    state: Lock<State<P>>,
}

struct State<P> {
    pieces: Vec<Piece<P>>,
    outcome: Option<Outcome>,
    /// A place for each reader that has had to wait.
    wakers: Slab<Option<Waker>>,
}

impl<P> State<P> {
    fn take_wakers(&mut self) -> Vec<Waker> {
        let places = self.wakers.iter_mut();
        places.filter_map(|(_, waker)| waker.take()).collect()
    }
}

impl<P> Growing<P> {
    pub(crate) fn new(span: Range<u64>) -> Self {
        let state = Lock::new(
            LockKind::Segment,
            State {
                pieces: Vec::new(),
                outcome: None,
                wakers: Slab::new(),
            },
        );
        Self { span, state }
    }

    /// Adds a piece and wakes the readers, unless the segment has ended.
    pub(super) fn push(&self, payload: P) -> bool {
        let piece = Piece(Arc::new(payload));
        let wakers = self.state.with(|state| {
            state.outcome.is_none().then(|| {
                state.pieces.push(piece.clone());
                state.take_wakers()
            })
        });
        wakers
            .map(|wakers| wakers.into_iter().for_each(Waker::wake))
            .is_some()
    }

    pub(super) fn pieces(&self) -> Vec<Piece<P>> {
        self.state.with(|state| state.pieces.clone())
    }

    /// Ends the segment unless it has ended, and returns whom to wake.
    pub(crate) fn end(&self, outcome: Outcome) -> Vec<Waker> {
        self.state.with(|state| {
            state.outcome.get_or_insert(outcome);
            state.take_wakers()
        })
    }
}

/// Reads one segment from its first piece while it is written. A clone goes on from the same place.
///
/// It keeps the pieces alive, so a slow reader loses nothing when the segment is evicted.
pub struct SegmentReader<P = Bytes> {
    segment: Arc<Growing<P>>,
    next: usize,
    place: Option<usize>,
}

impl<P> SegmentReader<P> {
    pub(crate) fn new(segment: &Arc<Growing<P>>) -> Self {
        Self {
            segment: Arc::clone(segment),
            next: 0,
            place: None,
        }
    }

    /// What the whole segment covers.
    pub fn span(&self) -> Range<u64> {
        self.segment.span.clone()
    }

    /// The next piece, or `None` after the last. If it has yet to come, `waker` is woken then.
    ///
    /// # Errors
    ///
    /// If the segment will never be whole.
    pub fn poll_piece(&mut self, waker: &Waker) -> Poll<Result<Option<Piece<P>>, Abandoned>> {
        let mut stale = None;
        self.segment
            .state
            .with(|state| match (state.outcome, state.pieces.get(self.next)) {
                (Some(Outcome::Abandoned), _) => Poll::Ready(Err(Abandoned {
                    span: self.segment.span.clone(),
                })),
                (_, Some(piece)) => {
                    self.next += 1;
                    Poll::Ready(Ok(Some(piece.clone())))
                }
                (Some(Outcome::Whole), None) => Poll::Ready(Ok(None)),
                (None, None) => {
                    let place = *self.place.get_or_insert_with(|| state.wakers.insert(None));
                    stale = state.wakers[place].replace(waker.clone());
                    Poll::Pending
                }
            })
    }
}

impl<P> Clone for SegmentReader<P> {
    fn clone(&self) -> Self {
        let mut clone = Self::new(&self.segment);
        clone.next = self.next;
        clone
    }
}

impl<P> Drop for SegmentReader<P> {
    fn drop(&mut self) {
        if let Some(place) = self.place {
            drop(self.segment.state.with(|state| state.wakers.remove(place)));
        }
    }
}

impl<P> fmt::Debug for SegmentReader<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SegmentReader")
            .field("span", &self.segment.span)
            .field("next", &self.next)
            .finish_non_exhaustive()
    }
}
