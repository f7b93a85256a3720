//! The handle through which one viewer reads.
//!
//! A hit goes straight to the store. The engine hears from the viewer only when something
//! changes, and once a prefetch period if its lock happens to be free.

mod steering;
mod tickets;

use std::fmt;
use std::task::Waker;
use std::time::Duration;

use bytes::Bytes;

use crate::engine::{Course, Due, Engine, Miss, Report, Seat, layer_bit};
use crate::store::{Cursor, Lookup};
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

/// Someone playing one track. The cache prefetches ahead of it and values what it will reach.
///
/// Dropping it cancels the fetches that only it needs and releases what it held.
pub struct Viewer<K: Key, P: Payload = Bytes> {
    stream: Stream<K, P>,
    /// `None` if the stream was gone from the start.
    seat: Option<Seat>,
    course: Course,
    layers: Vec<LayerReader<K, P>>,
    /// Where play ended, if the viewer has jumped since its last report.
    jumped_from: Option<u64>,
    /// Whether a read has jumped before.
    restless: bool,
    due: Due,
    waker: Option<Waker>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Asking {
    Peek,
    Whole,
    Early,
}

struct LayerReader<K, P> {
    cursor: Cursor<K, P>,
    /// The last chunk that passed through unstored, for further reads within it.
    in_hand: Option<Chunk<P>>,
}

impl<K, P: Payload> LayerReader<K, P> {
    /// Where the viewer's need of this layer starts: after the chunk that it has at `position`.
    fn needed_from(&self, position: u64) -> u64 {
        let spans = [
            Some(self.cursor.last_span()),
            self.in_hand.as_ref().map(Chunk::span),
        ];
        spans
            .into_iter()
            .flatten()
            .filter(|span| span.contains(&position))
            .fold(position, |from, span| from.max(span.end))
    }
}

impl<K: Key, P: Payload> Viewer<K, P> {
    pub(crate) fn join(stream: Stream<K, P>, course: Course, now: Duration) -> Self {
        let (seat, due) = stream
            .shared
            .at(now, |engine| engine.join(stream.id, course))
            .unzip();
        Self {
            stream,
            seat,
            course,
            layers: Vec::new(),
            jumped_from: None,
            restless: false,
            due: due.unwrap_or_default(),
            waker: None,
        }
    }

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
        } else if now >= self.due.time || position >= self.due.position {
            self.try_report(now);
        }
    }

    /// The chunk of `layer` at `position` if it has arrived, for layers that the viewer plays on
    /// without. This neither moves the viewer nor fetches.
    pub fn peek(&mut self, layer: u8, position: u64, now: Duration) -> Read<P> {
        match self.look_up(layer, position, now) {
            Read::Pending => self.read_missing(layer, position, Asking::Peek, now),
            read => read,
        }
    }

    /// Reads without the engine. `Pending` means that only the engine can tell.
    #[inline]
    fn look_up(&mut self, layer: u8, position: u64, now: Duration) -> Read<P> {
        let Some(reader) = self.layer_reader(layer) else {
            return self.end();
        };
        if let Some(chunk) = &reader.in_hand {
            if chunk.span().contains(&position) {
                return Read::Ready {
                    chunk: chunk.clone(),
                    hit: false,
                };
            }
            reader.in_hand = None;
        }
        match reader.cursor.read(position, now) {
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
    fn layer_reader(&mut self, layer: u8) -> Option<&mut LayerReader<K, P>> {
        if self.layers.len() <= usize::from(layer) {
            self.add_layer_readers(layer);
        }
        self.layers.get_mut(usize::from(layer))
    }

    #[cold]
    fn add_layer_readers(&mut self, top: u8) {
        let shared = &self.stream.shared;
        let layers = self.layers.len() as u8..=top.min(Description::MAX_LAYERS as u8 - 1);
        self.layers.extend(layers.map(|layer| {
            let cursor = shared
                .reader
                .cursor(self.stream.id.layer(self.course.track, layer));
            let cursor = if shared.marks_hits {
                cursor
            } else {
                cursor.tallying()
            };
            LayerReader {
                cursor,
                in_hand: None,
            }
        }));
    }

    #[cold]
    fn read_missing(&mut self, layer: u8, position: u64, asking: Asking, now: Duration) -> Read<P> {
        let wait = asking != Asking::Peek;
        let Some(seat) = self.seat else {
            return Read::Gone;
        };
        let Self {
            stream,
            course,
            layers,
            jumped_from,
            due,
            ..
        } = self;
        stream.shared.at(now, |engine| {
            let reader = &mut layers[usize::from(layer)];
            // The chunk may have been stored while this thread waited for the lock.
            let read = match reader.cursor.read(position, now) {
                Lookup::Held { chunk, hit } => return Read::Ready { chunk, hit },
                Lookup::End => return Read::End,
                _ => match engine.miss(seat, course.track, layer, position, wait) {
                    Miss::Passing(chunk) => Read::Ready {
                        chunk: reader.in_hand.insert(chunk).clone(),
                        hit: false,
                    },
                    Miss::Growing(segment) if asking == Asking::Early => Read::Growing(segment),
                    Miss::Gap(resume) => Read::Gap { resume },
                    Miss::Absent | Miss::Growing(_) => Read::Pending,
                    Miss::Failed => Read::Failed,
                    Miss::Gone => return Read::Gone,
                },
            };
            if wait {
                course.waiting &= !layer_bit(layer);
                course.waiting |= if matches!(read, Read::Pending) {
                    layer_bit(layer)
                } else {
                    0
                };
            }
            if wait || matches!(read, Read::Ready { .. }) {
                *due = report(engine, seat, course, layers, jumped_from);
            }
            read
        })
    }

    /// Sets what is woken when a [`Read::Pending`] is worth repeating. Set it before reading.
    pub fn set_waker(&mut self, waker: &Waker) {
        if let Some(seat) = self
            .seat
            .filter(|_| !self.waker.as_ref().is_some_and(|old| old.will_wake(waker)))
        {
            let waker = self.waker.insert(waker.clone()).clone();
            self.stream
                .shared
                .with(|engine| engine.set_viewer_waker(seat, waker));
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
        let (time, idle) = (self.due.time, self.course.waiting == 0);
        let windowless = self.course.limit <= position.min(self.course.position);
        self.jump(position);
        if std::mem::replace(&mut self.restless, true) && idle && windowless {
            let position = u64::MAX;
            self.due = Due { time, position };
        }
    }

    fn report(&mut self, now: Duration) {
        let Self {
            stream,
            seat: Some(seat),
            course,
            layers,
            jumped_from,
            due,
            ..
        } = self
        else {
            return;
        };
        *due = stream.shared.at(now, |engine| {
            report(engine, *seat, course, layers, jumped_from)
        });
    }

    /// A hit never waits for the engine. If it is busy, the next read tries again.
    #[cold]
    fn try_report(&mut self, now: Duration) {
        let Self {
            stream,
            seat: Some(seat),
            course,
            layers,
            jumped_from,
            due,
            ..
        } = self
        else {
            return;
        };
        *due = stream
            .shared
            .try_at(now, |engine| {
                report(engine, *seat, course, layers, jumped_from)
            })
            .unwrap_or(*due);
    }

    fn vacate(&mut self, now: Duration) {
        if let Some(seat) = self.seat.take() {
            self.stream.shared.at(now, |engine| {
                count_hits(engine, &mut self.layers);
                engine.leave(seat, self.course, self.jumped_from);
            });
        }
    }
}

fn count_hits<K: Key, P: Payload>(engine: &mut Engine<K, P>, layers: &mut [LayerReader<K, P>]) {
    for layer in layers {
        engine.count_hits(layer.cursor.take_tally());
    }
}

fn report<K: Key, P: Payload>(
    engine: &mut Engine<K, P>,
    seat: Seat,
    course: &Course,
    layers: &mut [LayerReader<K, P>],
    jumped_from: &mut Option<u64>,
) -> Due {
    count_hits(engine, layers);
    let needed_from = layers
        .iter()
        .map(|layer| layer.needed_from(course.position));
    engine.report(
        seat,
        Report {
            course: *course,
            jumped_from: jumped_from.take(),
            needed_from,
        },
    )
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
