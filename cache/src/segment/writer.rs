//! Writing one segment in pieces.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::{Growing, Piece, SegmentReader};
use crate::active::Source;
use crate::live::News;
use crate::store::LayerId;
use crate::{Chunk, InsertError, Inserted, Key, Payload, Stream};

/// Takes the pieces of one segment. Any number of viewers can read them as they come, and the
/// segment becomes a stored chunk only at [`finish`](Self::finish).
///
/// Dropping the writer discards what it wrote, and its readers get an error.
///
/// ```
/// use std::task::{Poll, Waker};
/// use std::time::Duration;
/// use mocha_cache::{Cache, Description, Live, Read, Track};
///
/// let (cache, now) = (Cache::<u32>::builder(1 << 20).build()?, Duration::ZERO);
/// let groups = Track::timed(0, 1, 1).live(Live::pushed().keeping(600));
/// let channel = cache.open(1, Description::new("today", vec![groups]), now)?;
///
/// let mut writer = channel.segment(0, 0, 7000..7001, now)?;
/// writer.push("key frame".into(), now)?;
///
/// let mut viewer = channel.viewer_at_edge(0, 1, now);
/// let Read::Growing(mut group) = viewer.read_early(0, viewer.position(), now) else { panic!() };
/// let Poll::Ready(Ok(Some(piece))) = group.poll_piece(Waker::noop()) else { panic!() };
/// assert_eq!(piece.payload(), "key frame");
///
/// writer.push(", more frames".into(), now)?;
/// writer.finish(now)?;
/// assert_eq!(channel.peek(0, 0, 7000).unwrap().payload(), "key frame, more frames");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "a segment is discarded when its writer is dropped"]
pub struct SegmentWriter<K: Key, P: Payload = Bytes> {
    stream: Stream<K, P>,
    at: LayerId,
    segment: Arc<Growing<P>>,
}

impl<K: Key, P: Payload> SegmentWriter<K, P> {
    pub(crate) fn new(
        stream: &Stream<K, P>,
        at: LayerId,
        span: Range<u64>,
        now: Duration,
    ) -> Result<Self, InsertError> {
        let segment = Arc::new(Growing::new(span));
        let is_broadcast = stream.locked(now, |locked| {
            locked
                .begin_segment(at, &segment)
                .map(|()| locked.window(at.track).is_some())
        })?;
        if is_broadcast {
            stream.tell(at.track, News::Begun(segment.span.start), now);
        }
        Ok(Self {
            stream: stream.clone(),
            at,
            segment,
        })
    }

    /// What the whole segment covers.
    pub fn span(&self) -> Range<u64> {
        self.segment.span.clone()
    }

    /// A reader at the first piece.
    pub fn reader(&self) -> SegmentReader<P> {
        SegmentReader::new(&self.segment)
    }

    /// Adds the next piece.
    ///
    /// # Errors
    ///
    /// If the stream is gone or the segment was abandoned. So it is if it outgrows both the
    /// capacity and the [pass-through budget](crate::Builder::pass_through_bytes).
    pub fn push(&mut self, payload: P, now: Duration) -> Result<(), InsertError> {
        let bytes = payload.size();
        (self.stream).locked(now, |locked| locked.grow_segment(&self.segment, bytes))?;
        match self.segment.push(payload) {
            true => Ok(()),
            false => Err(InsertError::Abandoned { span: self.span() }),
        }
    }

    /// Says that the segment is whole, and offers it as [`Stream::insert`] does.
    ///
    /// # Errors
    ///
    /// As [`push`](Self::push), or if there is no piece, or the pieces do not fit the description.
    /// The segment is then discarded.
    pub fn finish(self, now: Duration) -> Result<Inserted, InsertError> {
        let pieces = self.segment.pieces();
        let payloads: Vec<_> = pieces.iter().map(Piece::payload).collect();
        let whole = P::join(&payloads).filter(|_| !pieces.is_empty());
        let payload = whole.ok_or_else(|| InsertError::NoWhole {
            span: self.span(),
            pieces: pieces.len(),
        })?;
        let chunk = Chunk::new(self.span(), payload);
        (self.stream).offer(self.at, &chunk, &Source::Segment(&self.segment), now)
    }
}

impl<K: Key, P: Payload> Drop for SegmentWriter<K, P> {
    fn drop(&mut self) {
        (self.stream).locked(Duration::ZERO, |locked| locked.drop_segment(&self.segment));
    }
}

impl<K: Key, P: Payload> fmt::Debug for SegmentWriter<K, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SegmentWriter")
            .field("at", &self.at)
            .field("span", &self.segment.span)
            .finish_non_exhaustive()
    }
}
