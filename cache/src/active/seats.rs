//! The viewers of one stream, and what each needs.

use std::ops::{Index, IndexMut, Range};
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use slab::Slab;
use smallvec::SmallVec;

use crate::Part;
use crate::inbox::{Beacon, Sighting};
use crate::store::{LayerId, StreamId};
use crate::tier::PATIENCE;

/// What a viewer is doing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Course {
    pub(crate) track: u16,
    pub(crate) position: u64,
    /// The end of the shortest chunk read at `position`.
    pub(crate) read_to: u64,
    pub(crate) limit: u64,
    pub(crate) layers: u8,
    pub(crate) essential_layers: u8,
    pub(crate) speed: f64,
    /// A [`layer_bit`] for each layer whose read at `position` is pending.
    pub(crate) waiting: u32,
    /// Whether it has asked for any chunk, or moved on.
    pub(crate) has_read: bool,
    /// Whether it counts as someone watching.
    pub(crate) is_reported: bool,
    /// Whether it reads from disk by itself, so that nothing is loaded ahead of it.
    pub(crate) takes_tickets: bool,
}

impl Course {
    pub(crate) fn new(track: u16, span: Range<u64>, layers: u8) -> Self {
        let Range {
            start: position,
            end: limit,
        } = span;
        Self {
            track,
            position,
            read_to: position,
            limit,
            layers,
            essential_layers: u8::MAX,
            speed: 1.0,
            waiting: 0,
            has_read: false,
            is_reported: true,
            takes_tickets: false,
        }
    }

    pub(crate) fn sighting(&self, viewer: u64, stream: StreamId) -> Sighting {
        Sighting {
            viewer,
            stream,
            track: self.track,
            layers: self.layers,
            position: self.position,
            speed: self.speed,
        }
    }
}

#[inline]
pub(crate) fn layer_bit(layer: u8) -> u32 {
    1u32.checked_shl(layer.into()).unwrap_or(0)
}

pub(super) type Parts = SmallVec<[Part; 2]>;

pub(super) struct Seat {
    pub(super) id: u64,
    /// As of its last report under the lock.
    pub(super) course: Course,
    pub(super) heard_at: Duration,
    /// The time between its last two reports.
    pub(super) pace: Duration,
    /// Set while it reports with no lock. Its window then moves with this.
    pub(super) beacon: Option<Arc<Beacon>>,
    pub(super) needed_from: SmallVec<[u64; 2]>,
    /// What is kept for the viewer when it arrives, stored or not.
    pub(super) window: Parts,
    pub(super) waker: Option<Waker>,
    /// The waiting layers whose fetch failed, until the viewer has been told.
    pub(super) failed: u32,
    /// Whether the scheduler may know of it.
    pub(super) is_fetching: bool,
    /// It has no window until its next report.
    pub(super) is_dozing: bool,
    /// Nothing is prefetched before this, after a failure.
    pub(super) resume_at: Duration,
    /// Where the prefetcher's first part last ended and when, unless the viewer has jumped since.
    pub(super) wanted: Option<(u64, Duration)>,
}

impl Seat {
    pub(super) fn position(&self) -> u64 {
        (self.beacon.as_ref()).map_or(self.course.position, |beacon| beacon.position())
    }

    pub(super) fn heard_at(&self) -> Duration {
        (self.beacon.as_ref()).map_or(self.heard_at, |beacon| beacon.time())
    }

    /// Ends steady play, with a window that covers all that it has been during it.
    pub(super) fn take_beacon(&mut self) {
        let moved = self.position().saturating_sub(self.course.position);
        self.heard_at = self.heard_at();
        if self.beacon.take().is_some() {
            (self.window.iter_mut())
                .for_each(|part| part.span.end = part.span.end.saturating_add(moved));
        }
    }

    /// Whether its window is worth memory: it has read lately, plays on, and takes no tickets.
    pub(super) fn reads_ahead(&self, now: Duration) -> bool {
        let Course {
            has_read,
            takes_tickets,
            speed,
            ..
        } = self.course;
        has_read && !takes_tickets && speed != 0.0 && now.saturating_sub(self.heard_at()) < PATIENCE
    }

    pub(super) fn wants(&self, at: LayerId, span: &Range<u64>) -> bool {
        let position = self.position();
        let moved = position.saturating_sub(self.course.position);
        let wants = |part: &Part| {
            let start = if moved > 0 { position } else { part.span.start };
            let end = part.span.end.saturating_add(moved).min(span.end);
            part.layer == at.layer && start.max(span.start) < end
        };
        self.course.track == at.track
            && (moved == 0 || span.start < self.course.limit)
            && self.window.iter().any(wants)
    }

    pub(super) fn waits_for(&self, at: LayerId, span: &Range<u64>) -> bool {
        self.course.waiting & layer_bit(at.layer) != 0
            && self.course.track == at.track
            && span.contains(&self.course.position)
    }

    /// A span that covers all that it wants or waits for.
    fn reach(&self) -> Range<u64> {
        let position = self.course.position;
        let awaited = (self.course.waiting != 0).then(|| position..position.saturating_add(1));
        let spans = self
            .window
            .iter()
            .map(|part| part.span.clone())
            .chain(awaited);
        match spans.reduce(|one, other| one.start.min(other.start)..one.end.max(other.end)) {
            Some(hull) if self.beacon.is_some() => position..self.course.limit.max(hull.end),
            hull => hull.unwrap_or_default(),
        }
    }
}

#[derive(Default)]
pub(super) struct Seats {
    seats: Slab<Seat>,
    /// Each seat's reach, packed, so that a search passes over distant and dozing viewers quickly.
    reaches: Vec<Range<u64>>,
}

impl Seats {
    pub(super) fn add(&mut self, id: u64, course: Course, now: Duration) -> usize {
        if self.seats.capacity() == 0 {
            // Most streams have one viewer at a time, and a seat is large.
            self.seats.reserve_exact(1);
        }
        let index = self.seats.insert(Seat {
            id,
            course,
            heard_at: now,
            pace: Duration::ZERO,
            beacon: None,
            needed_from: SmallVec::new(),
            window: Parts::new(),
            waker: None,
            failed: 0,
            is_fetching: false,
            is_dozing: false,
            resume_at: Duration::ZERO,
            wanted: None,
        });
        if index == self.reaches.len() {
            self.reaches.push(0..0);
        }
        index
    }

    pub(super) fn remove(&mut self, index: usize) -> Seat {
        let seat = self.seats.remove(index);
        self.reaches[index] = 0..0;
        if self.seats.is_empty() && self.reaches.len() > 8 {
            *self = Self::default();
        }
        seat
    }

    /// Follows a change to a seat's window, position or beacon.
    pub(super) fn measure(&mut self, index: usize) {
        self.reaches[index] = self.seats[index].reach();
    }

    pub(super) fn iter(&self) -> slab::Iter<'_, Seat> {
        self.seats.iter()
    }

    /// The seats that may want or wait for something in `span`.
    pub(super) fn near(&self, span: &Range<u64>) -> impl Iterator<Item = (usize, &Seat)> + use<'_> {
        let Range { start, end } = *span;
        let reaches = self.reaches.iter().enumerate();
        let near = reaches.filter(move |(_, reach)| reach.start < end && start < reach.end);
        near.map(|(index, _)| (index, &self.seats[index]))
    }

    /// Whether any of `span` is in a viewer's window.
    pub(super) fn want(&self, at: LayerId, span: &Range<u64>) -> bool {
        self.near(span).any(|(_, seat)| seat.wants(at, span))
    }

    pub(super) fn waiting_for(
        &self,
        at: LayerId,
        span: &Range<u64>,
    ) -> impl Iterator<Item = (usize, &Seat)> {
        self.near(span)
            .filter(move |(_, seat)| seat.waits_for(at, span))
    }

    pub(super) fn into_seats(self) -> impl Iterator<Item = Seat> {
        self.seats.into_iter().map(|(_, seat)| seat)
    }
}

impl Index<usize> for Seats {
    type Output = Seat;

    fn index(&self, index: usize) -> &Seat {
        &self.seats[index]
    }
}

impl IndexMut<usize> for Seats {
    fn index_mut(&mut self, index: usize) -> &mut Seat {
        &mut self.seats[index]
    }
}
