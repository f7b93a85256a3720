//! One viewer's way through a recording: from the cache where that has it, else from a session.

use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use mocha_rtp_model::{ClockRange, ClockTime, Entry, Frame, Landmark};

use super::{Addressing, Errand, Recording, session};
use crate::proxy::catalog::Title;
use crate::proxy::fill::{Order, Patience};
use crate::proxy::reel::{
    Found, Lease, Mark, Outbox, ROUNDING, SECOND, ShelfReader, Spot, State, Stop, Tape,
};
use crate::server::{Cue, Refusal, Selection};

type Consent = Pin<Box<dyn Future<Output = Result<String, Refusal>> + Send>>;

/// A hole is fetched once it is this close.
const LOOK_AHEAD: i64 = 6 * SECOND;
/// How far before the asked start the viewer's time 0 lies, if it asks by the clock.
const HEAD_ROOM: i64 = 3600 * SECOND;

pub(crate) struct ReplayViewer {
    pub(crate) out: Outbox,
    /// The origin's answer to whether this viewer may have this range, until that has come.
    consent: Option<Consent>,
    place: Place,
}

#[derive(Debug)]
struct Place {
    recording: Recording,
    shelf: Option<ShelfReader>,
    /// Where to go on while no tape is being read.
    spot: Spot,
    /// A session for the spot or for a hole ahead, and whether it was started for this viewer.
    lease: Option<(Lease<Errand>, bool)>,
    key_frames: Option<Duration>,
    patience: Patience,
    /// The origin has failed this viewer, who no longer waits for upper layers.
    makes_do: bool,
}

impl ReplayViewer {
    pub(crate) fn new(
        recording: Recording,
        tracks: &[Selection],
        cue: &Cue,
    ) -> Result<Self, Refusal> {
        let whole = recording.range;
        let by_npt = |time: Option<Duration>| Some(whole?.start + time?);
        let (start, end) = match cue.clock {
            Some(range) => (Some(range.start), range.end),
            None => (
                by_npt(cue.npt.start.or(Some(Duration::ZERO))),
                by_npt(cue.npt.end),
            ),
        };
        // A query's times are all that its URL stands for. A described recording may have grown.
        let bound = whole.and_then(|range| range.end);
        let bound = bound.filter(|_| matches!(recording.addressing, Addressing::Query(_)));
        let end = end.into_iter().chain(bound).min();
        let start = start.max(whole.map(|range| range.start));
        let start = start.filter(|start| end.is_none_or(|end| end > *start));
        let start = start.ok_or_else(|| Refusal::new(457, "the range is outside the recording"))?;
        let zero = match whole.filter(|_| cue.clock.is_none()) {
            Some(whole) => whole.start.ticks(),
            None => start.ticks() - HEAD_ROOM,
        };
        let mut out = Outbox::new(&recording.title.outline, tracks, cue).of_recording(zero, cue);
        out.end = end.map_or(i64::MAX, ClockTime::ticks);
        let needs_consent = matches!(recording.addressing, Addressing::Clock)
            && recording.title.remote.is_guarded();
        let consent = needs_consent.then(|| -> Consent {
            let Recording { title, asker, .. } = recording.clone();
            let order = Order::replay_of(ClockRange { start, end });
            Box::pin(async move { title.remote.authorise(&asker, &order).await })
        });
        let place = Place {
            shelf: recording
                .shelf()
                .map(|shelf| ShelfReader::new(shelf, &out, start.ticks())),
            spot: Spot::KeyBefore(start.ticks()),
            lease: None,
            key_frames: cue.key_frames,
            patience: Patience::default(),
            makes_do: false,
            recording,
        };
        Ok(Self {
            out,
            consent,
            place,
        })
    }

    pub(crate) fn title(&self) -> &Title {
        &self.place.recording.title
    }

    pub(crate) fn has_clock(&self) -> bool {
        !matches!(self.place.recording.addressing, Addressing::Npt)
    }

    pub(crate) fn set_paused(&mut self, paused: bool) {
        self.place
            .shelf
            .iter_mut()
            .for_each(|shelf| shelf.set_paused(paused));
        if paused {
            self.place.leave_tape();
        }
    }

    pub(crate) fn poll_frame(
        &mut self,
        slot: usize,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Frame>, Refusal>> {
        if let Some(consent) = &mut self.consent {
            let outcome = ready!(consent.as_mut().poll(cx));
            self.consent = None;
            match outcome.map(|granted| granted.parse::<ClockRange>()) {
                Ok(Ok(granted)) => {
                    let start = self.place.spot.position().max(granted.start.ticks());
                    let end = granted.end.map_or(i64::MAX, ClockTime::ticks);
                    self.place.spot = Spot::KeyBefore(start);
                    self.out.end = self.out.end.min(end);
                }
                Ok(Err(_)) => {}
                Err(refusal) => self.out.finish(Err(refusal)),
            }
        }
        self.out.poll_frame(slot, cx, |out, cx| {
            if let Some(outcome) = ready!(self.place.poll_more(out, cx)) {
                let is_empty = outcome.is_ok() && !out.has_begun();
                out.finish(match is_empty {
                    true => Err(Refusal::new(457, "nothing was recorded then")),
                    false => outcome,
                });
                (self.place.lease, self.place.shelf) = (None, None);
            }
            Poll::Ready(())
        })
    }
}

/// How the play ends, if it does.
type Step = Option<Result<(), Refusal>>;

impl Place {
    fn poll_more(&mut self, out: &mut Outbox, cx: &mut Context<'_>) -> Poll<Step> {
        if let Err(refusal) = self.recording.title.check_current() {
            return Poll::Ready(Some(Err(refusal)));
        }
        let Some((lease, _)) = self
            .lease
            .as_mut()
            .filter(|(lease, _)| lease.reading().is_some())
        else {
            return self.poll_find(out, cx);
        };
        let slice = lease.reading();
        let read = ready!(lease.poll_read(cx.waker(), out, |_| {}));
        let (now, reached) = (lease.reading(), lease.tape.lock().about.reached);
        if let Some((shelf, now)) = self.shelf.as_mut().zip(now).filter(|_| now != slice) {
            shelf.advance(now.position);
            self.patience.reset();
        }
        Poll::Ready(match read {
            Ok(()) => slice
                .is_some_and(|first| first.position >= out.end.saturating_add(SECOND))
                .then_some(Ok(())),
            Err(Stop::Overrun) => {
                self.leave_tape();
                None
            }
            Err(Stop::Ended(Ok(()))) => {
                self.lease = None;
                reached.inspect(|first| self.spot = Spot::At(*first));
                reached.is_none().then_some(Ok(()))
            }
            Err(Stop::Ended(Err(refusal))) => self.on_failure(refusal, out),
        })
    }

    fn poll_find(&mut self, out: &mut Outbox, cx: &mut Context<'_>) -> Poll<Step> {
        if self.spot.position() >= out.end {
            return Poll::Ready(Some(Ok(())));
        }
        // A session runs on only as far as it is read, though the cache may have its slices by now.
        if let Some((lease, owns)) = &mut self.lease {
            let state = lease.tape.lock();
            let mark = state
                .find(self.spot)
                .filter(|_| *owns || state.about.shared);
            drop(state);
            if let Some(mark) = mark {
                lease.enter(mark, out);
                return Poll::Ready(None);
            }
        }
        let (mut until, mut thin) = (i64::MAX, None);
        self.shelf.take_if(|_| self.recording.shelf().is_none());
        if let Some(shelf) = &mut self.shelf {
            match ready!(shelf.poll_slice(self.spot, out, cx)) {
                Found::Lacking {
                    thin: Some(held), ..
                } if self.makes_do => thin = Some(held),
                Found::Lacking {
                    until: end,
                    thin: held,
                } => {
                    self.makes_do &= held.is_some();
                    (until, thin) = (end, held);
                }
                // Only the origin knows where a decoder can start.
                Found::Whole(held)
                    if held.first.entry == Entry::None
                        && !out.has_begun()
                        && held.first.fingerprint != 0 =>
                {
                    until = held.next.position;
                }
                Found::Whole(held) => {
                    self.spot = Spot::At(held.next);
                    shelf.deliver(held, out);
                    self.patience.reset();
                    self.look_ahead(out);
                    return Poll::Ready(None);
                }
            }
        }
        if let Some((shelf, held)) = self.shelf.as_mut().zip(thin.take_if(|_| self.makes_do)) {
            self.spot = Spot::At(held.next);
            shelf.deliver(held, out);
            return Poll::Ready(None);
        }
        if self.is_at_end(out.end) {
            return Poll::Ready(Some(Ok(())));
        }
        ready!(self.patience.poll_pause(cx));
        let spot = self.spot;
        self.lease
            .take_if(|(lease, _)| !lease.tape.lock().leads_to(spot));
        let (lease, owns) = match &mut self.lease {
            Some(lease) => lease,
            none => none.insert(join(&self.recording, spot, until, out.end, self.key_frames)),
        };
        let look = |state: &mut State<Errand>| match state.find(spot) {
            _ if !state.about.shared && !*owns => Some(Err(None)),
            Some(mark) => Some(Ok(mark)),
            None if state.outcome.is_some() && state.is_for(spot) => {
                Some(Err(state.outcome.clone()))
            }
            None if state.outcome.is_some() || !state.leads_to(spot) => Some(Err(None)),
            None => None,
        };
        Poll::Ready(match ready!(lease.poll(cx.waker(), look)) {
            Ok(mark) => {
                lease.enter(mark, out);
                None
            }
            Err(None) => {
                self.lease = None;
                None
            }
            Err(Some(Ok(()))) => Some(Ok(())),
            Err(Some(Err(_))) if thin.is_some() => {
                (self.makes_do, self.lease) = (true, None);
                None
            }
            Err(Some(Err(refusal))) => self.on_failure(refusal, out),
        })
    }

    /// Whether the origin has ended a session at the spot, within a second of `end`.
    fn is_at_end(&self, end: i64) -> bool {
        matches!(self.spot, Spot::At(first) if first.fingerprint == 0 && first.position + SECOND >= end)
    }

    fn on_failure(&mut self, refusal: Refusal, out: &Outbox) -> Step {
        self.leave_tape();
        let recorded = self.recording.range.and_then(|range| range.end);
        let is_over =
            refusal.status == 457 || recorded.is_some_and(|end| self.is_at_end(end.ticks()));
        let timeout = self.recording.title.context.origin.route.options.timeout;
        match out.has_begun() {
            true if is_over => Some(Ok(())),
            true if self.patience.retries(&refusal, timeout) => None,
            _ => Some(Err(refusal)),
        }
    }

    fn leave_tape(&mut self) {
        if let Some(first) = self.lease.take().and_then(|(mut lease, _)| lease.leave()) {
            self.spot = Spot::At(first);
        }
    }

    /// Starts a session for the next hole, if that is near.
    fn look_ahead(&mut self, out: &Outbox) {
        let (Some(reader), position) = (&self.shelf, self.spot.position()) else {
            return;
        };
        self.lease
            .take_if(|(lease, _)| lease.tape.lock().about.from.position() < position);
        let (shelf, lead) = (&reader.shelf, reader.shelf.outline.lead);
        let run = shelf
            .run_from(lead, 0, position)
            .filter(|run| run.start <= position);
        let hole = run.map(|run| run.end).filter(|_| self.lease.is_none());
        let recorded = self.recording.range.and_then(|range| range.end);
        let end = out.end.min(recorded.map_or(i64::MAX, ClockTime::ticks)) - SECOND;
        if let Some(hole) = hole.filter(|hole| *hole < end.min(position + LOOK_AHEAD)) {
            let until = shelf
                .run_from(lead, 0, hole)
                .map_or(i64::MAX, |run| run.start);
            let spot = Spot::At(Landmark::new(hole, 0, Entry::None));
            self.lease = Some(join(&self.recording, spot, until, out.end, self.key_frames));
        }
    }
}

/// A lease on a session that leads to `from`, and whether that had to be started.
fn join(
    recording: &Recording,
    from: Spot,
    held_from: i64,
    wanted_until: i64,
    key_frames: Option<Duration>,
) -> (Lease<Errand>, bool) {
    let title = &recording.title;
    let mut tapes = title.tapes.0.lock();
    tapes.retain(|tape| tape.strong_count() > 0);
    let suits = |lease: &Lease<Errand>| {
        let state = lease.tape.lock();
        state.about.shared && state.outcome.is_none() && state.leads_to(from)
    };
    let running = tapes.iter().filter_map(Weak::upgrade);
    if let Some(lease) = running.map(|tape| tape.lease()).find(suits) {
        return (lease, false);
    }
    let shared = key_frames.is_none() && recording.shelf().is_some();
    let errand = Errand {
        from,
        held_from,
        wanted_until,
        key_frames,
        shared,
        reached: None,
    };
    let tape = Tape::new(errand);
    let lease = tape.lease();
    tapes.push(Arc::downgrade(&tape));
    title
        .context
        .host
        .spawn(session::run(recording.clone(), tape));
    (lease, true)
}

impl State<Errand> {
    /// Whether the session was started for `spot`, and still has its first slice.
    fn is_for(&self, spot: Spot) -> bool {
        let same_kind = matches!(spot, Spot::At(_)) == matches!(self.about.from, Spot::At(_));
        same_kind && self.about.from.position() == spot.position() && self.is_untrimmed()
    }

    /// Whether the session has `spot`, or is about to.
    fn leads_to(&self, spot: Spot) -> bool {
        let is_next = matches!(spot, Spot::At(first)
            if (self.latest..self.latest.saturating_add(SECOND)).contains(&first.position));
        self.is_for(spot) || self.find(spot).is_some() || (is_next && self.outcome.is_none())
    }

    fn find(&self, spot: Spot) -> Option<Mark> {
        let suits = |mark: &&Mark| match spot {
            Spot::At(first) => {
                mark.first.position.abs_diff(first.position) <= ROUNDING.unsigned_abs()
            }
            Spot::KeyBefore(target) => {
                let is_key = mark.first.entry != Entry::None;
                is_key && mark.first.position <= target && target <= self.latest
            }
        };
        let first = self.marks.front().filter(|_| self.is_for(spot));
        first.or(self.marks.iter().rfind(suits)).copied()
    }
}
