//! One viewer of a live stream: at its edge from the tape, and in its past from the cache.

use std::sync::Arc;
use std::task::{Context, Poll, ready};

use mocha_rtp_model::{ClockRate, Entry, Frame, Landmark};

use super::{Broadcast, Channel, parameters};
use crate::proxy::catalog::Asker;
use crate::proxy::reel::{
    Found, Lease, Mark, Outbox, ROUNDING, ShelfReader, Spot, State, Stop, rescale,
};
use crate::server::{Cue, Refusal, Selection};

#[derive(Debug)]
pub(crate) struct LiveViewer {
    pub(crate) out: Outbox,
    pub(crate) place: Place,
    /// A video frame has gone.
    has_pictures: bool,
}

#[derive(Debug)]
pub(crate) struct Place {
    pub(crate) channel: Arc<Channel>,
    asker: Asker,
    lease: Lease<Broadcast>,
    owns_session: bool,
    shelf: Option<ShelfReader>,
    /// Where to go on while the tape is not being read. `None` is the newest key frame.
    spot: Option<Spot>,
    /// What comes before the spot is lost, so a decoder needs a key frame.
    after_hole: bool,
    /// The viewer has gone back or paused.
    pub(crate) is_behind: bool,
    /// Each slot's skew, and the count of reports and the position that they are of.
    pub(crate) skews: Vec<i64>,
    timed: Option<(u64, i64)>,
}

impl LiveViewer {
    pub(crate) fn new(
        channel: Arc<Channel>,
        asker: Asker,
        tracks: &[Selection],
        cue: &Cue,
    ) -> Self {
        let (lease, owns_session) = channel.tune_in(&asker);
        let mut out = Outbox::new(&channel.remote.outline, tracks, cue);
        let state = lease.tape.lock();
        let position = |time| state.about.position(&channel.remote, time);
        let start = cue.npt.start.map(|time| ClockRate::VIDEO.ticks(time));
        let start = cue.clock.map(|range| position(range.start)).or(start);
        let spot = start
            .filter(|start| *start < state.latest)
            .map(Spot::KeyBefore);
        out.end = cue
            .clock
            .and_then(|range| range.end)
            .map_or(i64::MAX, position);
        drop(state);
        let place = Place {
            channel,
            asker,
            lease,
            owns_session,
            shelf: None,
            spot,
            after_hole: false,
            is_behind: spot.is_some(),
            skews: vec![0; tracks.len()],
            timed: None,
        };
        Self {
            out,
            place,
            has_pictures: false,
        }
    }

    pub(crate) fn set_paused(&mut self, paused: bool) {
        self.place.is_behind |= paused;
        self.place
            .shelf
            .iter_mut()
            .for_each(|shelf| shelf.set_paused(paused));
    }

    pub(crate) fn poll_frame(
        &mut self,
        slot: usize,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Frame>, Refusal>> {
        let supply = |out: &mut Outbox, cx: &mut Context<'_>| self.place.poll_more(out, cx);
        let mut frame = ready!(self.out.poll_frame(slot, cx, supply))?;
        let track = self.out.selections().nth(slot).map(|(track, _)| track);
        if let Some(frame) = frame.as_mut().filter(|_| !self.has_pictures)
            && track == Some(self.place.channel.remote.outline.lead)
        {
            // The decoder may have later parameter sets than these frames, which bring none.
            parameters::prepend(&self.place.lease.tape.lock().about.original_sets, frame);
            self.has_pictures = true;
        }
        Poll::Ready(Ok(frame))
    }
}

impl Place {
    fn poll_more(&mut self, out: &mut Outbox, cx: &mut Context<'_>) -> Poll<()> {
        let Some(slice) = self.lease.reading() else {
            return self.poll_find(out, cx);
        };
        if slice.position >= out.end {
            out.finish(Ok(()));
            return Poll::Ready(());
        }
        let mut reports = 0;
        let read = self
            .lease
            .poll_read(cx.waker(), out, |state| reports = state.about.reports);
        self.keep_time(out, reports, slice.position);
        match ready!(read) {
            Ok(()) => {}
            Err(Stop::Overrun) => self.spot = self.lease.leave().map(Spot::At),
            Err(Stop::Ended(outcome)) => out.finish(outcome),
        }
        Poll::Ready(())
    }

    /// Finds the slice at `spot`, on the tape if that still has it.
    fn poll_find(&mut self, out: &mut Outbox, cx: &mut Context<'_>) -> Poll<()> {
        let spot = self.spot;
        let look = |state: &mut State<Broadcast>| {
            let has_news = newest(state).is_some()
                || state.outcome.is_some()
                || state.about.private && !self.owns_session;
            has_news.then(|| {
                let on_tape = spot.map_or_else(|| newest(state), |spot| find(state, spot));
                (
                    on_tape,
                    state.about.private,
                    state.about.shelf.clone(),
                    state.about.reports,
                )
            })
        };
        let (on_tape, private, shelf, reports) = ready!(self.lease.poll(cx.waker(), look));
        if private && !self.owns_session {
            (self.lease, self.owns_session) = self.channel.tune_in(&self.asker);
            return Poll::Ready(());
        }
        if let Some(mark) = on_tape {
            if mark.first.entry == Entry::None && self.wants_key() {
                self.pass_hole(i64::MAX, out);
                return Poll::Ready(());
            }
            self.after_hole = false;
            self.keep_time(out, reports, mark.first.position);
            self.lease.enter(mark, out);
            return Poll::Ready(());
        }
        let Some(spot) = spot else {
            let outcome = self.lease.tape.lock().outcome.clone();
            out.finish(outcome.unwrap_or(Ok(())));
            return Poll::Ready(());
        };
        if spot.position() >= out.end {
            out.finish(Ok(()));
            return Poll::Ready(());
        }
        let Some(shelf) = shelf else {
            out.skip();
            self.spot = None;
            return Poll::Ready(());
        };
        self.shelf
            .take_if(|reader| reader.shelf.stream.id() != shelf.stream.id());
        let wants_key = self.wants_key();
        let reader =
            (self.shelf).get_or_insert_with(|| ShelfReader::new(shelf, out, spot.position()));
        match ready!(reader.poll_slice(spot, out, cx)) {
            Found::Whole(held)
            | Found::Lacking {
                thin: Some(held), ..
            } => {
                let (first, next) = (held.first, held.next);
                if wants_key && first.entry == Entry::None {
                    self.pass_hole(next.position, out);
                    return Poll::Ready(());
                }
                self.after_hole = false;
                let outline = &self.channel.remote.outline;
                let is_unsafe = first.entry == Entry::None && outline.is_blind(outline.lead);
                if is_unsafe && !out.has_begun() {
                    out.finish(Err(Refusal::new(
                        457,
                        "no frame there is known to be a key frame",
                    )));
                    return Poll::Ready(());
                }
                reader.deliver(held, out);
                self.keep_time(out, reports, first.position);
                self.spot = Some(Spot::At(next));
            }
            Found::Lacking { until, .. } => self.pass_hole(until, out),
        }
        Poll::Ready(())
    }

    /// Whether the next slice must start with a key frame. Some streams have none to wait for.
    fn wants_key(&self) -> bool {
        let is_key = |mark: &Mark| mark.first.entry != Entry::None;
        (self.after_hole || matches!(self.spot, Some(Spot::KeyBefore(_))))
            && self.lease.tape.lock().marks.iter().any(is_key)
    }

    /// Goes on with the first slice from `until`, since what is before was evicted or has expired.
    fn pass_hole(&mut self, until: i64, out: &mut Outbox) {
        out.skip();
        self.after_hole = true;
        let state = self.lease.tape.lock();
        let oldest = state
            .marks
            .iter()
            .find(|mark| mark.first.entry != Entry::None);
        let oldest = oldest.map(|mark| mark.first);
        self.spot = match until < oldest.map_or(state.settled, |first| first.position) {
            true => Some(Spot::At(Landmark::new(until, 0, Entry::None))),
            false => oldest.map(Spot::At),
        };
    }

    /// Takes the source's clock and the tracks' skews as they were at `position`.
    fn keep_time(&mut self, out: &mut Outbox, reports: u64, position: i64) {
        if self.timed.replace((reports, position)) == Some((reports, position)) {
            return;
        }
        if let Some(shelf) = self
            .shelf
            .as_mut()
            .filter(|_| self.lease.reading().is_some())
        {
            shelf.advance(position);
        }
        let (state, outline) = (self.lease.tape.lock(), &self.channel.remote.outline);
        // At the edge, a report holds at once, and not only from the next slice on.
        let position = if self.is_behind {
            position
        } else {
            state.latest
        };
        let own = |track: usize| rescale(position, ClockRate::VIDEO, outline.formats[track].clock);
        let (splicer, lead) = (&state.about.splicer, outline.lead);
        out.epoch = splicer
            .zero(lead, own(lead))
            .unwrap_or(state.about.zero)
            .ticks();
        for (skew, (track, _)) in self.skews.iter_mut().zip(out.selections()) {
            *skew = splicer.skew(track, lead, own(track));
        }
    }
}

/// Where a viewer joins. A stream with no key frame in two slices refreshes its pictures gradually.
fn newest(state: &State<Broadcast>) -> Option<Mark> {
    let key = state
        .marks
        .iter()
        .rfind(|mark| mark.first.entry != Entry::None);
    key.or(state.marks.back().filter(|_| state.marks.len() > 1))
        .copied()
}

fn find(state: &State<Broadcast>, spot: Spot) -> Option<Mark> {
    let suits = |mark: &&Mark| match spot {
        Spot::At(first) => mark.first.position.abs_diff(first.position) <= ROUNDING.unsigned_abs(),
        Spot::KeyBefore(target) => mark.first.entry != Entry::None && mark.first.position <= target,
    };
    state.marks.iter().rfind(suits).copied()
}
