//! The handle through which one viewer reads.
//!
//! A hit goes straight to the store. The stream and the policy hear from the viewer only when
//! something changes, and once a prefetch period.

mod reporting;
mod steering;
mod telling;
mod tickets;

use std::fmt;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use bytes::Bytes;
use smallvec::SmallVec;

use self::reporting::Due;
use self::telling::Telling;
use crate::active::{Course, layer_bit};
use crate::inbox::Beacon;
use crate::store::{Bookmark, Lookup};
use crate::{Chunk, Description, Key, Payload, SegmentReader, Stream};

/// What a viewer found at a position.
#[derive(Debug)]
#[non_exhaustive]
pub enum Read<P = Bytes> {
    /// The chunk that contains the position. It may start before it.
    Ready {
        /// The chunk.
        chunk: Chunk<P>,
        /// Whether it came from the store, rather than from a fetch for this read.
        hit: bool,
    },
    /// It is being fetched or written, or lies past a live edge. Read again when the [waker](Viewer::set_waker) fires.
    Pending,
    /// The track ends before the position, or has no such layer.
    End,
    /// The fetch failed. Reading again starts another.
    Failed,
    /// The stream was purged, or replaced by another version.
    Gone,
    /// The stream has no track with the viewer's number.
    NoSuchTrack,
    /// A broadcast has nothing here: the position is before its start, or in a gap.
    Gap {
        /// The next position that is worth reading.
        resume: u64,
    },
    /// The segment is being written. Only [`Viewer::read_early`] gives this.
    Growing(SegmentReader<P>),
}

// A segment's reader would take these away, and a panic in its user leaves the segment whole.
impl<P: std::panic::RefUnwindSafe> std::panic::UnwindSafe for Read<P> {}
impl<P: std::panic::RefUnwindSafe> std::panic::RefUnwindSafe for Read<P> {}

/// Someone playing one track. The cache prefetches ahead of it and values what it will reach.
///
/// Dropping it cancels the fetches that only it needs and releases what it held.
#[repr(C)] // What a hit touches comes first.
pub struct Viewer<K: Key, P: Payload = Bytes> {
    stream: Stream<K, P>,
    due: Due,
    /// Set while all that it will reach is held, with the stream's count of changes at that time.
    steady: Option<(Arc<Beacon>, u32)>,
    /// Where play ended, if the viewer has jumped since its last report.
    jumped_from: Option<u64>,
    course: Course,
    layers: SmallVec<[LayerReader<P>; 1]>,
    /// `None` once it has left, or if the stream was gone from the start.
    seat: Option<usize>,
    /// Whether a read has jumped before.
    restless: bool,
    /// Whether the tier has read ahead for it.
    is_known_to_tier: bool,
    telling: Telling,
    waker: Option<Waker>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Asking {
    Peek,
    Whole,
    Early,
}

struct LayerReader<P> {
    bookmark: Bookmark,
    /// The last chunk that passed through unstored, for further reads within it, and the stream's
    /// count of withdrawals at that time.
    in_hand: Option<(Chunk<P>, u32)>,
}

impl<P: Payload> LayerReader<P> {
    /// Where the viewer's need of this layer starts: after the chunk that it has at `position`.
    fn needed_from(&self, position: u64) -> u64 {
        let in_hand = self.in_hand.as_ref().map(|(chunk, _)| chunk.span());
        let spans = in_hand.into_iter().chain([self.bookmark.last_span()]);
        let spans = spans.filter(|span| span.contains(&position));
        spans.fold(position, |from, span| from.max(span.end))
    }
}

impl<K: Key, P: Payload> Viewer<K, P> {
    /// The stream being played.
    pub fn stream(&self) -> &Stream<K, P> {
        &self.stream
    }

    /// The track being played.
    pub fn track(&self) -> u16 {
        self.course.track
    }

    /// The position last read or moved to.
    pub fn position(&self) -> u64 {
        self.course.position
    }

    /// Moves to `position` and reads one layer there. What is missing is fetched.
    ///
    /// A position before the last, or beyond the chunks read there, counts as a seek.
    #[inline]
    pub fn read(&mut self, layer: u8, position: u64, now: Duration) -> Read<P> {
        self.read_as(Asking::Whole, layer, position, now)
    }

    /// As [`read`](Self::read), but a segment that is being [written](Stream::segment) is
    /// [`Read::Growing`] rather than pending.
    pub fn read_early(&mut self, layer: u8, position: u64, now: Duration) -> Read<P> {
        self.read_as(Asking::Early, layer, position, now)
    }

    #[inline]
    fn read_as(&mut self, asking: Asking, layer: u8, position: u64, now: Duration) -> Read<P> {
        self.go_to(position);
        self.course.has_read = true;
        let read = match self.look_up(layer, position, now) {
            Read::Pending => self.read_missing(layer, position, asking, now),
            read => read,
        };
        let end = match &read {
            Read::Ready { chunk, .. } => Some(chunk.span().end),
            Read::Growing(segment) => Some(segment.span().end),
            _ => None,
        };
        if let Some(end) = end {
            self.have_read(layer, end, now);
        }
        read
    }

    #[inline]
    fn go_to(&mut self, position: u64) {
        if position < self.course.position || position > self.course.read_to {
            self.jump_to_read(position);
        } else if position != self.course.position {
            self.move_to(position);
        }
    }

    /// Follows the read of a chunk at the viewer's position that ends at `end`.
    #[inline]
    fn have_read(&mut self, layer: u8, end: u64, now: Duration) {
        let Course {
            position, read_to, ..
        } = self.course;
        self.course.read_to = if read_to == position {
            end
        } else {
            read_to.min(end)
        };
        if self.course.waiting & layer_bit(layer) != 0 {
            self.course.waiting &= !layer_bit(layer);
            self.report(now);
        } else if self.due.is_reached(position, now) {
            self.report_progress(now);
        }
    }

    /// The chunk of `layer` at `position` if it has arrived, for layers that the viewer plays on
    /// without. This neither moves the viewer nor fetches.
    pub fn peek(&mut self, layer: u8, position: u64, now: Duration) -> Read<P> {
        self.course.has_read = true;
        match self.look_up(layer, position, now) {
            Read::Pending => self.read_missing(layer, position, Asking::Peek, now),
            read => read,
        }
    }

    /// Reads without the stream's lock. `Pending` means that only the stream can tell.
    #[inline]
    fn look_up(&mut self, layer: u8, position: u64, now: Duration) -> Read<P> {
        if !self.has_layer_reader(layer) {
            return self.end();
        }
        let reader = &mut self.layers[usize::from(layer)];
        if let Some((chunk, withdrawals)) = &reader.in_hand {
            if chunk.span().contains(&position) && *withdrawals == self.stream.active.withdrawals()
            {
                return Read::Ready {
                    chunk: chunk.clone(),
                    hit: false,
                };
            }
            reader.in_hand = None;
        }
        match reader
            .bookmark
            .read(&self.stream.shared().reader, position, now)
        {
            Lookup::Held { chunk, hit } => Read::Ready { chunk, hit },
            Lookup::End => self.end(),
            Lookup::Gone => Read::Gone,
            _ => Read::Pending,
        }
    }

    #[cold]
    fn end(&self) -> Read<P> {
        match self.stream.description() {
            Some(description) if description.track(self.track()).is_some() => Read::End,
            Some(_) => Read::NoSuchTrack,
            None => Read::Gone,
        }
    }

    #[inline]
    fn has_layer_reader(&mut self, layer: u8) -> bool {
        usize::from(layer) < self.layers.len() || self.add_layer_readers(layer)
    }

    #[inline(never)]
    fn add_layer_readers(&mut self, top: u8) -> bool {
        let is_possible = usize::from(top) < Description::MAX_LAYERS;
        for layer in (self.layers.len() as u8..=top).filter(|_| is_possible) {
            let mut bookmark = Bookmark::new(self.stream.id().layer(self.course.track, layer));
            if !self.stream.shared().marks_hits {
                bookmark = bookmark.tallying();
            }
            self.layers.push(LayerReader {
                bookmark,
                in_hand: None,
            });
        }
        is_possible
    }

    /// Sets what is woken when a [`Read::Pending`] is worth repeating. Set it before reading.
    pub fn set_waker(&mut self, waker: &Waker) {
        if self.waker.as_ref().is_some_and(|old| old.will_wake(waker)) {
            return;
        }
        self.waker = Some(waker.clone());
        // Otherwise the stream gets it with the next miss.
        if self.course.waiting != 0 {
            self.seated(Duration::ZERO, |stream, seat| stream.set_waker(seat, waker));
        }
    }

    /// Drops the viewer, and tells the cache when that was.
    pub fn leave(mut self, now: Duration) {
        self.vacate(now);
    }

    #[inline]
    fn move_to(&mut self, position: u64) {
        if self.course.waiting != 0 {
            self.due = Due::default();
        }
        (
            self.course.position,
            self.course.read_to,
            self.course.waiting,
        ) = (position, position, 0);
    }

    #[cold]
    fn jump(&mut self, position: u64) {
        self.jumped_from.get_or_insert(self.course.read_to);
        self.move_to(position);
        self.due = Due::default();
    }

    /// A viewer that reads here and there, with no window to move, is reported only once a period.
    /// Each of its hits would otherwise cost the policy a seek.
    #[cold]
    fn jump_to_read(&mut self, position: u64) {
        let (due, idle) = (self.due, self.course.waiting == 0);
        let windowless = self.course.limit <= position.min(self.course.position);
        self.jump(position);
        if std::mem::replace(&mut self.restless, true) && idle && windowless {
            self.due = due.by_time_only();
        }
    }
}

impl<K: Key, P: Payload> Drop for Viewer<K, P> {
    fn drop(&mut self) {
        self.vacate(Duration::ZERO);
    }
}

impl<K: Key, P: Payload> fmt::Debug for Viewer<K, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Viewer")
            .field("course", &self.course)
            .finish_non_exhaustive()
    }
}
