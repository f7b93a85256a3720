//! The latest frames of one session with the origin, in the order of their arrival.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use mocha_rtp_model::{Frame, Landmark};
use parking_lot::{Mutex, MutexGuard};
use slab::Slab;
use tokio::time::Instant;

use super::{Outbox, SECOND};
use crate::server::Refusal;

/// What is kept for a viewer who lags, beside the last two slices.
const KEPT_BYTES: u64 = 16 << 20;
const KEPT_TICKS: i64 = 60 * SECOND;
/// What a frame costs beside its payload.
const FRAME_BYTES: u64 = 256;
/// The most frames that a viewer takes at once.
const BATCH: usize = 32;

/// What a session's task shares with its viewers. `T` is what only one kind of session has.
#[derive(Debug)]
pub(crate) struct Tape<T>(Mutex<State<T>>);

#[derive(Debug)]
pub(crate) struct State<T> {
    pub(crate) about: T,
    /// Each frame with its track and the bytes of all before it.
    log: VecDeque<(usize, u64, Frame)>,
    /// The number of the first in `log`.
    first: u64,
    bytes: u64,
    pub(crate) marks: VecDeque<Mark>,
    /// The latest time of any frame.
    pub(crate) latest: i64,
    /// Slices from here on have yet to be offered to the cache.
    pub(crate) settled: i64,
    /// Whether frames are kept for viewers who lag. If not, those go on from the cache.
    pub(crate) waits: bool,
    /// The tracks that the origin does not send.
    pub(crate) dead: Vec<usize>,
    /// How the session ended, once it has.
    pub(crate) outcome: Option<Result<(), Refusal>>,
    seats: Slab<Seat>,
    released_at: Instant,
}

/// The start of a slice.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Mark {
    pub(crate) first: Landmark,
    number: u64,
}

#[derive(Debug, Default)]
struct Seat {
    /// The number of the next frame to read, if the viewer is reading.
    next: Option<u64>,
    waker: Option<Waker>,
}

/// A claim on a tape. The session ends soon after the last is dropped.
#[derive(Debug)]
pub(crate) struct Lease<T> {
    pub(crate) tape: Arc<Tape<T>>,
    key: usize,
    /// The slice that is being read. Video from before it is passed over.
    mark: Option<Mark>,
}

impl<T> Tape<T> {
    pub(crate) fn new(about: T) -> Arc<Self> {
        Arc::new(Self(Mutex::new(State {
            about,
            log: VecDeque::new(),
            first: 0,
            bytes: 0,
            marks: VecDeque::new(),
            latest: i64::MIN,
            settled: i64::MIN,
            waits: true,
            dead: Vec::new(),
            outcome: None,
            seats: Slab::new(),
            released_at: Instant::now(),
        })))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, State<T>> {
        self.0.lock()
    }

    pub(crate) fn lease(self: &Arc<Self>) -> Lease<T> {
        Lease {
            tape: self.clone(),
            key: self.lock().seats.insert(Seat::default()),
            mark: None,
        }
    }

    /// Changes the state and wakes those who wait for a change.
    pub(crate) fn update(&self, change: impl FnOnce(&mut State<T>)) {
        let mut state = self.lock();
        change(&mut state);
        let seats = state.seats.iter_mut();
        let wakers: Vec<_> = seats.filter_map(|(_, seat)| seat.waker.take()).collect();
        drop(state);
        wakers.into_iter().for_each(Waker::wake);
    }

    /// Shows viewers a frame, which may have `opened` a slice.
    pub(crate) fn write(&self, track: usize, frame: Frame, opened: Option<Landmark>) {
        self.update(|state| {
            let (number, before) = (state.end(), state.bytes);
            state
                .marks
                .extend(opened.map(|first| Mark { first, number }));
            state.bytes += FRAME_BYTES + frame.size() as u64;
            state.latest = state.latest.max(frame.time);
            state.log.push_back((track, before, frame));
            if opened.is_some() || state.bytes_from(state.first) > 4 * KEPT_BYTES {
                state.trim();
            }
        });
    }
}

impl<T> State<T> {
    /// For how long there has been no lease.
    pub(crate) fn unwanted_for(&self) -> Option<Duration> {
        self.seats.is_empty().then(|| self.released_at.elapsed())
    }

    /// Whether the session is more than `ticks`, or half of what is kept, ahead of every viewer.
    pub(crate) fn is_ahead_by(&self, ticks: i64) -> bool {
        let foremost = self.seats.iter().filter_map(|(_, seat)| seat.next).max();
        let foremost = foremost.unwrap_or(self.first).max(self.first);
        let lags = |(.., frame): &(_, _, Frame)| self.latest - frame.time > ticks;
        self.get(foremost).is_some_and(lags) || self.bytes_from(foremost) > KEPT_BYTES / 2
    }

    /// Whether every frame of the session is still here.
    pub(crate) fn is_untrimmed(&self) -> bool {
        self.first == 0
    }

    fn end(&self) -> u64 {
        self.first + self.log.len() as u64
    }

    fn get(&self, number: u64) -> Option<&(usize, u64, Frame)> {
        self.log
            .get(number.checked_sub(self.first)?.try_into().ok()?)
    }

    fn bytes_from(&self, number: u64) -> u64 {
        self.get(number)
            .map_or(0, |(_, before, _)| self.bytes - before)
    }

    fn trim(&mut self) {
        let places = self.seats.iter().map(|(_, seat)| seat.next.unwrap_or(0));
        let hindmost = places.min().filter(|_| self.waits).unwrap_or(u64::MAX);
        while self.marks.len() > 2 {
            let second = self.marks[1];
            let is_needed = hindmost < second.number || self.settled < second.first.position;
            let is_much = self.bytes_from(self.first) > KEPT_BYTES
                || (self.latest - second.first.position > KEPT_TICKS && !self.is_next(hindmost));
            if is_needed && !is_much {
                break;
            }
            self.marks.pop_front();
            self.drop_before(second.number);
        }
        // Other tracks may go on while the one that is cut into slices is silent.
        if self.bytes_from(self.first) > 4 * KEPT_BYTES {
            self.marks.clear();
            self.drop_before(self.end());
        }
    }

    /// Whether the viewer at frame `number` is the foremost, which a gap in time must not cut off.
    fn is_next(&self, number: u64) -> bool {
        let mut places = self.seats.iter().filter_map(|(_, seat)| seat.next);
        places.all(|other| other <= number)
    }

    fn drop_before(&mut self, number: u64) {
        self.log.drain(..(number - self.first) as usize);
        self.first = number;
    }
}

/// Why a lease gives no more frames.
#[derive(Debug)]
pub(crate) enum Stop {
    /// What it would read next is no longer kept.
    Overrun,
    Ended(Result<(), Refusal>),
}

impl<T> Lease<T> {
    /// Looks at the tape, and arranges for `waker` if `look` finds nothing yet.
    pub(crate) fn poll<R>(
        &self,
        waker: &Waker,
        look: impl FnOnce(&mut State<T>) -> Option<R>,
    ) -> Poll<R> {
        let mut state = self.tape.lock();
        let found = look(&mut state);
        if found.is_none() {
            state.seats[self.key].waker = Some(waker.clone());
        }
        found.map_or(Poll::Pending, Poll::Ready)
    }

    /// Starts to read at `mark`. Sound may have come before the pictures that it belongs to.
    pub(crate) fn enter(&mut self, mark: Mark, out: &mut Outbox) {
        let mut state = self.tape.lock();
        let before = state.marks.iter().rfind(|other| other.number < mark.number);
        let from = before.map_or(state.first.min(mark.number), |before| before.number);
        state.seats[self.key].next = Some(from);
        self.mark = Some(mark);
        out.begin(mark.first.position);
    }

    /// The slice that is being read, if one is.
    pub(crate) fn reading(&self) -> Option<Landmark> {
        self.mark.map(|mark| mark.first)
    }

    /// Stops reading. Returns the slice in which it was.
    pub(crate) fn leave(&mut self) -> Option<Landmark> {
        self.tape.lock().seats[self.key].next = None;
        self.mark.take().map(|mark| mark.first)
    }

    /// Moves the frames that have come to `out`, and lets `after` see the state.
    pub(crate) fn poll_read(
        &mut self,
        waker: &Waker,
        out: &mut Outbox,
        after: impl FnOnce(&State<T>),
    ) -> Poll<Result<(), Stop>> {
        let (key, mut mark) = (self.key, self.mark);
        let read = self.poll(waker, |state| {
            let (next, entered) = (state.seats[key].next?, mark?.number);
            if next < state.first {
                return Some(Err(Stop::Overrun));
            }
            let frames = state.log.range((next - state.first) as usize..).take(BATCH);
            let end = next + frames.len() as u64;
            out.set_dead(&state.dead);
            for (number, (track, _, frame)) in (next..).zip(frames) {
                if number >= entered || !out.is_video(*track) {
                    out.push(*track, frame, false);
                }
            }
            state.seats[key].next = Some(end);
            let passed = state.marks.iter().rfind(|mark| mark.number < end);
            mark = passed.copied().filter(|m| m.number > entered).or(mark);
            after(state);
            match end > next {
                true => Some(Ok(())),
                false => state
                    .outcome
                    .clone()
                    .map(|outcome| Err(Stop::Ended(outcome))),
            }
        });
        self.mark = mark;
        read
    }
}

impl<T> Drop for Lease<T> {
    fn drop(&mut self) {
        let mut state = self.tape.lock();
        state.seats.remove(self.key);
        state.released_at = Instant::now();
    }
}
