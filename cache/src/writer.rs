//! Filling a layer piece by piece while viewers read it.

use std::fmt;
use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;

use crate::active::Source;
use crate::store::{Assembler, LayerId};
use crate::{Axis, Chunk, InsertError, Key, Payload, Stream};

/// Takes the pieces of one layer as they arrive. Viewers can read each piece at once; the pieces
/// become a chunk at a hole, at the [chunk size](crate::Builder::chunk_bytes), or at the end.
///
/// Dropping the writer keeps what it was given, as [`finish`](Self::finish) does.
///
/// On a time axis a piece is all that its span holds. But on a track
/// [without consolidation](crate::Track::without_consolidation) each span is a chunk of its own,
/// and may come in several pieces. It is whole, and readable, at the next span or at `finish`, and
/// dropping the writer discards it. [`Stream::segment`] lets viewers read it sooner.
pub struct Writer<K: Key, P: Payload = Bytes> {
    stream: Stream<K, P>,
    at: LayerId,
    axis: Axis,
    gathering: Gathering<P>,
    /// The span of the last piece.
    last: Range<u64>,
}

enum Gathering<P> {
    Chunks(Assembler<P>),
    /// The pieces of the last span.
    Segments(Vec<P>),
}

impl<K: Key, P: Payload> Writer<K, P> {
    pub(crate) fn new(stream: &Stream<K, P>, track: u16, layer: u8) -> Self {
        let description = stream.description();
        let shape = description.as_ref().and_then(|all| all.track(track));
        let axis = shape.map_or(Axis::Time, |shape| shape.axis);
        let gathering = if axis == Axis::Time && shape.is_some_and(|shape| !shape.consolidates) {
            Gathering::Segments(Vec::new())
        } else {
            Gathering::Chunks(Assembler::new(axis, stream.shared().limits.chunk_bytes))
        };
        Self {
            stream: stream.clone(),
            at: stream.id().layer(track, layer),
            axis,
            gathering,
            last: 0..0,
        }
    }

    /// Adds the piece that covers `span`.
    ///
    /// # Errors
    ///
    /// If the stream is gone, or the piece does not fit its description. A second piece for one
    /// span of a time axis with consolidation is an [overlap](InsertError::Overlap). Since the
    /// first was not the whole, it is removed.
    pub fn push(&mut self, span: Range<u64>, payload: P, now: Duration) -> Result<(), InsertError> {
        self.add(span, payload, true, now)
    }

    /// Closes the last chunk.
    pub fn finish(mut self, now: Duration) {
        // A chunk that can no longer be inserted is dropped, as one of a purged stream is.
        let _ = self.close(now);
    }

    /// Adds the last piece and closes the last chunk. Viewers get the piece only with that chunk,
    /// so a client that has read everything and at once asks again finds all of it held.
    ///
    /// # Errors
    ///
    /// As [`push`](Self::push).
    pub fn finish_with(
        mut self,
        span: Range<u64>,
        payload: P,
        now: Duration,
    ) -> Result<(), InsertError> {
        self.add(span, payload, false, now)?;
        self.close(now)
    }

    fn add(
        &mut self,
        span: Range<u64>,
        payload: P,
        is_shown: bool,
        now: Duration,
    ) -> Result<(), InsertError> {
        let LayerId { track, layer, .. } = self.at;
        let description = self.stream.description().ok_or(InsertError::Gone)?;
        description.check(track, layer, span.clone(), payload.size())?;
        let is_segments = matches!(self.gathering, Gathering::Segments(_));
        if is_segments && span != self.last {
            self.close(now)?;
        } else if !is_segments && span == self.last && self.axis == Axis::Time {
            self.close(now)?;
            self.stream.remove(track, layer, span.clone(), now);
            return Err(InsertError::Overlap { span });
        }
        self.last = span.clone();
        let (stream, at) = (&self.stream, self.at);
        match &mut self.gathering {
            Gathering::Segments(pieces) => pieces.push(payload),
            Gathering::Chunks(assembler) => {
                let piece = Chunk::new(span, payload);
                if is_shown {
                    stream.locked(now, |locked| locked.relay(at, &piece))?;
                }
                assembler.push(piece, |chunk| close_chunk(stream, at, &chunk, now));
            }
        }
        Ok(())
    }

    fn close(&mut self, now: Duration) -> Result<(), InsertError> {
        let (stream, at, span) = (&self.stream, self.at, self.last.clone());
        let mut pieces = match &mut self.gathering {
            Gathering::Segments(pieces) if pieces.is_empty() => return Ok(()),
            Gathering::Segments(pieces) => std::mem::take(pieces),
            Gathering::Chunks(assembler) => {
                assembler.finish(|chunk| close_chunk(stream, at, &chunk, now));
                return Ok(());
            }
        };
        let count = pieces.len();
        let whole = P::join(&pieces.iter().collect::<Vec<_>>());
        match whole.or_else(|| pieces.pop().filter(|_| count == 1)) {
            Some(whole) => stream
                .insert(at.track, at.layer, span, whole, now)
                .map(drop),
            None => Err(InsertError::NoWhole {
                span,
                pieces: count,
            }),
        }
    }
}

fn close_chunk<K: Key, P: Payload>(
    stream: &Stream<K, P>,
    at: LayerId,
    chunk: &Chunk<P>,
    now: Duration,
) {
    // Its pieces were valid, so this fails only if the stream is gone or has ended before them.
    if stream.offer(at, chunk, &Source::Pieces, now).is_err() {
        stream.locked(now, |locked| locked.withdraw(at, chunk.span()));
    }
}

impl<K: Key, P: Payload> Drop for Writer<K, P> {
    fn drop(&mut self) {
        if matches!(self.gathering, Gathering::Chunks(_)) {
            let _ = self.close(Duration::ZERO);
        }
    }
}

impl<K: Key, P: Payload> fmt::Debug for Writer<K, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer")
            .field("at", &self.at)
            .field("last", &self.last)
            .finish_non_exhaustive()
    }
}
