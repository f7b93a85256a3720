//! The task that fetches one stretch of a recording, and joins it to what is held on both sides.

use std::sync::Arc;
use std::time::Duration;

use mocha_rtp_model::{ClockTime, Codec, Entry, Frame, GroupReader, Landmark, Slicer};
use tokio::time::{Instant, MissedTickBehavior, interval};

use super::placing::Placer;
use super::start::start;
use super::{Addressing, Errand, MAX_ERROR, Recording};
use crate::proxy::fill::{Arrival, Upstream};
use crate::proxy::reel::{ROUNDING, SECOND, Shelf, Spot, Tape};
use crate::server::Refusal;

const TICK: Duration = Duration::from_millis(50);
/// How far a session may run ahead of its foremost viewer.
const READ_AHEAD: i64 = 30 * SECOND;
/// How much earlier a second session starts, if the first did not meet what is held.
const RUN_UP: i64 = 5 * SECOND;
/// An origin that sends at full speed may let its sound fall this far behind.
const SOUND_LAG: Duration = Duration::from_secs(10);
/// How long the other tracks get after the lead track's last frame.
const LAST_CALL: Duration = Duration::from_millis(500);
/// The most frames of other tracks that wait for the lead track's first.
const MAX_EARLY: usize = 4096;

pub(super) async fn run(recording: Recording, tape: Arc<Tape<Errand>>) {
    let mut outcome = Session::attempt(&recording, &tape, 0).await;
    if matches!(outcome, Err(Failure::Unmatched)) {
        outcome = Session::attempt(&recording, &tape, RUN_UP).await;
    }
    let outcome = outcome.map_err(|failure| match failure {
        Failure::Unmatched => recording.title.changed(),
        Failure::Refused(refusal) => refusal,
    });
    tape.update(|state| {
        state.about.reached = outcome.clone().ok().flatten();
        state.outcome = Some(outcome.map(drop));
    });
}

enum Failure {
    /// The frame that is known to be at the start is not there.
    Unmatched,
    Refused(Refusal),
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

struct Session<'a> {
    recording: &'a Recording,
    tape: &'a Tape<Errand>,
    errand: Errand,
    shelf: Option<Shelf>,
    /// A track is missing that another session may have, so nothing is stored.
    is_unlucky: bool,
    slicer: Slicer,
    lead: usize,
    codec: Codec,
    /// The times and fingerprints of frames at and before the start, until one of them has come.
    known: Vec<(i64, u64)>,
    /// What is added to the times of an origin that was wrong about its start.
    shift: i64,
    /// Frames of other tracks, until the lead track has begun.
    early: Vec<(usize, Frame)>,
    /// The slice that is held after the hole.
    after: Option<Landmark>,
    /// The fingerprint of the latest key frame.
    last_key: u64,
    /// The lead track's latest frame was the last before a gap or the end.
    ends_section: bool,
    /// Where the lead track was cut off.
    cut: Option<Landmark>,
}

impl<'a> Session<'a> {
    /// Returns where the recording goes on, unless the origin has no more of it.
    async fn attempt(
        recording: &'a Recording,
        tape: &'a Tape<Errand>,
        run_up: i64,
    ) -> Result<Option<Landmark>, Failure> {
        let (title, errand) = (&recording.title, tape.lock().about.clone());
        let started = title
            .context
            .origin
            .in_time(start(recording, &errand, run_up))
            .await;
        title.absorb();
        let Some((mut upstream, placer)) = started? else {
            return Ok(None);
        };
        let shelf = recording.shelf().filter(|_| errand.shared);
        let dead = upstream.dead_tracks();
        let lead = title.outline.lead_without(&dead);
        let mut session = Self {
            recording,
            tape,
            slicer: title.outline.slicer(&dead, SOUND_LAG),
            lead,
            codec: title.outline.formats[lead].codec,
            known: Vec::new(),
            shift: 0,
            early: Vec::new(),
            after: None,
            last_key: 0,
            ends_section: false,
            cut: None,
            errand,
            shelf,
            is_unlucky: upstream.is_unlucky,
        };
        tape.update(|state| (state.dead, state.about.shared) = (dead, session.shelf.is_some()));
        session.learn_surroundings().await;
        let outcome = session.pump(&mut upstream, placer).await;
        title.context.host.spawn(upstream.teardown());
        outcome
    }

    async fn learn_surroundings(&mut self) {
        let shelf = self.shelf.as_ref();
        if let (Spot::At(first), Some(shelf)) = (&mut self.errand.from, shelf) {
            // A session for a hole ahead is told only its position.
            let before = shelf
                .peek(first.position - 1)
                .await
                .and_then(|group| group.next);
            *first = before
                .filter(|next| next.position == first.position)
                .unwrap_or(*first);
        }
        if let Spot::At(first) = self.errand.from {
            self.known.push((first.position, first.fingerprint));
        }
        let Some(shelf) = &self.shelf else { return };
        let mut position = self.errand.from.position();
        while position > self.errand.from.position() - MAX_ERROR
            && let Some(group) = shelf.peek(position - 1).await
        {
            let first = GroupReader::new(&group).next();
            self.known
                .extend(first.map(|frame| (frame.time, group.first.fingerprint)));
            position = group.first.position;
        }
        if self.errand.held_from < i64::MAX {
            let after = shelf
                .peek(self.errand.held_from)
                .await
                .map(|group| group.first);
            self.after = after.filter(|first| first.position == self.errand.held_from);
        }
    }

    async fn pump(
        &mut self,
        upstream: &mut Upstream,
        mut placer: Placer,
    ) -> Result<Option<Landmark>, Failure> {
        let title = &self.recording.title;
        let may_wait = upstream.may_wait();
        let mut ticks = interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (mut ended, mut last_call) = (upstream.dead_tracks(), None::<Instant>);
        let mut whole = true;
        while !self.is_complete(&ended) {
            let ahead = may_wait && self.tape.lock().is_ahead_by(READ_AHEAD);
            let arrival = tokio::select! {
                biased;
                _ = ticks.tick() => {
                    title.check_current()?;
                    if self.tape.lock().unwanted_for().is_some() {
                        return Err(Refusal::new(503, "nobody waits for the session").into());
                    } else if ahead {
                        upstream.excuse_silence();
                    } else if last_call.is_some_and(|at| at.elapsed() > LAST_CALL) {
                        upstream.end_tracks();
                    }
                    continue;
                }
                arrival = upstream.next(), if !ahead => arrival,
            };
            let is_due = self.cut.is_some() || self.is_near_end() || self.ends_section;
            match arrival {
                Ok(Arrival::Frame(track, mut frame)) => {
                    placer.place(track, &mut frame);
                    if track == self.lead && placer.needs_header && !placer.is_exact {
                        return Err(
                            Refusal::new(457, "the origin does not play absolute times").into()
                        );
                    }
                    let is_last = track == self.lead && frame.replay.is_some_and(|r| r.terminal);
                    self.on_frame(track, frame, placer.is_exact)?;
                    let is_over = is_last || self.cut.is_some() || ended.contains(&self.lead);
                    if is_over && (last_call.is_none() || track != self.lead) {
                        last_call = Some(Instant::now());
                    }
                }
                Ok(Arrival::Ended {
                    track,
                    whole: has_tail,
                }) => {
                    ended.push(track);
                    whole &= has_tail;
                    last_call = last_call.or((track == self.lead).then(Instant::now));
                }
                Ok(Arrival::Silence) if is_due && (upstream.is_hurried || !self.ends_section) => {
                    upstream.end_tracks();
                }
                Err(_) if self.cut.is_some() || self.is_near_end() => {
                    whole = false;
                    upstream.end_tracks();
                }
                Err(refusal) => return Err(refusal.into()),
                Ok(Arrival::Silence | Arrival::Report { .. }) => {}
            }
        }
        Ok(self.finish(whole))
    }

    /// Whether the lead track is over, and each other has ended or passed its end.
    fn is_complete(&self, ended: &[usize]) -> bool {
        let outline = &self.recording.title.outline;
        let end = self.cut.map(|cut| cut.position);
        let is_over =
            |track| ended.contains(&track) || end.is_some() && self.slicer.latest(track) >= end;
        (end.is_some() || ended.contains(&self.lead))
            && (0..outline.formats.len())
                .all(|t| t == self.lead || outline.is_sparse(t) || is_over(t))
    }

    /// Where the origin should stop by itself.
    fn end(&self) -> i64 {
        let recorded = self.recording.range.and_then(|range| range.end);
        let asked = self.errand.wanted_until.min(self.errand.held_from);
        asked.min(recorded.map_or(i64::MAX, ClockTime::ticks))
    }

    fn is_near_end(&self) -> bool {
        self.slicer
            .latest(self.lead)
            .is_some_and(|latest| latest + SECOND >= self.end())
    }

    fn on_frame(&mut self, track: usize, mut frame: Frame, exact: bool) -> Result<(), Failure> {
        let latest = self.slicer.latest(self.lead);
        if track != self.lead {
            match latest {
                Some(_) => self.publish(track, frame),
                None if self.early.len() < MAX_EARLY => self.early.push((track, frame)),
                None => {}
            }
            return Ok(());
        }
        if self.cut.is_some() || (latest.is_none() && !self.begins_with(&frame, exact)?) {
            return Ok(());
        }
        let outline = &self.recording.title.outline;
        if outline.is_blind(track) {
            let lands = latest.is_none() && matches!(self.errand.from, Spot::KeyBefore(_));
            let clean = frame.replay.map_or(lands, |replay| replay.clean_point);
            frame.entry = if clean { Entry::Closed } else { Entry::None };
        }
        let time = frame.time + self.shift;
        if let Some(latest) = latest.filter(|latest| time > *latest) {
            self.cut = self.cut_before(&frame, latest, exact);
            if let Some(cut) = self.cut {
                self.slicer.close(cut);
                return Ok(());
            }
            // Its origin's times are off, so the frame belongs before what is held there.
            if time >= self.errand.held_from && self.after.is_some() {
                frame.entry = Entry::None;
            }
        }
        self.ends_section = frame.replay.is_some_and(|replay| replay.ends_section);
        self.publish(track, frame);
        for (track, frame) in std::mem::take(&mut self.early) {
            self.publish(track, frame);
        }
        Ok(())
    }

    /// Whether the stretch starts with this frame of the lead track, or only later.
    fn begins_with(&mut self, frame: &Frame, exact: bool) -> Result<bool, Failure> {
        let fingerprint = self.codec.fingerprint(frame);
        let same = self.known.iter().filter(|(_, other)| *other == fingerprint);
        let shift = same
            .map(|(time, _)| time - frame.time)
            .min_by_key(|shift| shift.abs());
        if let Some(shift) = shift.filter(|shift| !exact && shift.abs() <= MAX_ERROR) {
            (self.shift, self.known) = (shift, Vec::new());
        }
        let time = frame.time + self.shift;
        match self.errand.from {
            Spot::At(first) if time < first.position - ROUNDING => return Ok(false),
            Spot::At(first) => {
                let is_known = first.fingerprint != 0 && self.codec != Codec::Opaque;
                let is_checked = is_known && !frame.after_loss && self.errand.key_frames.is_none();
                if is_checked && first.fingerprint != fingerprint {
                    return Err(Failure::Unmatched);
                }
                self.slicer.start_at(first.position);
            }
            // Nothing was recorded up to here, unless the origin starts at the next key frame.
            Spot::KeyBefore(target) if time > target => {
                let is_first = self
                    .recording
                    .range
                    .is_some_and(|r| r.start.ticks() >= target);
                let is_first = is_first && matches!(self.recording.addressing, Addressing::Clock);
                if exact || is_first || time - target > MAX_ERROR {
                    self.slicer.start_at(target);
                }
            }
            Spot::KeyBefore(_) => {}
        }
        Ok(true)
    }

    /// Where the stretch ends, if it does before this frame, which is shown after all so far.
    fn cut_before(&mut self, frame: &Frame, latest: i64, exact: bool) -> Option<Landmark> {
        let (time, held_from) = (frame.time + self.shift, self.errand.held_from);
        let is_near = held_from.abs_diff(time) <= MAX_ERROR.unsigned_abs();
        if !is_near && time < held_from && latest < self.errand.wanted_until {
            return None;
        }
        let here = Landmark::new(time, self.codec.fingerprint(frame), frame.entry);
        let is_repeat = frame.entry != Entry::None
            && std::mem::replace(&mut self.last_key, here.fingerprint) == here.fingerprint;
        let is_there = time >= held_from - ROUNDING;
        let meets = |after: &Landmark| match exact || self.codec == Codec::Opaque || !is_near {
            true => is_there,
            false => after.fingerprint == here.fingerprint && (is_there || !is_repeat),
        };
        match self.after {
            Some(after) if meets(&after) => Some(after),
            None if is_there && frame.entry != Entry::None => Some(here),
            _ => (latest >= self.errand.wanted_until && !is_there).then_some(here),
        }
    }

    fn publish(&mut self, track: usize, mut frame: Frame) {
        (frame.time, frame.due) = (frame.time + self.shift, frame.due + self.shift);
        let opened = self.slicer.push(track, frame.clone());
        self.tape.write(track, frame, opened);
        while let Some(slice) = self.slicer.poll() {
            self.store(slice);
        }
    }

    fn store(&self, slice: mocha_rtp_model::Slice) {
        let settled = slice.next.position;
        if let Some(shelf) = self
            .shelf
            .as_ref()
            .filter(|_| slice.whole && !self.is_unlucky)
        {
            shelf.store(slice);
        }
        self.tape.lock().settled = settled;
    }

    /// Stores the last slices. Returns where the recording goes on.
    fn finish(&mut self, whole: bool) -> Option<Landmark> {
        let latest = self.slicer.latest(self.lead)?;
        let (end, is_near) = (self.end(), self.is_near_end());
        let own = Landmark::new(latest + 2 * ROUNDING, 0, Entry::None);
        let is_inside = self
            .recording
            .range
            .and_then(|r| r.end)
            .is_some_and(|last| end < last.ticks());
        let next = match self.after {
            _ if self.cut.is_some() => self.cut,
            Some(after) if end == after.position && (is_near || self.ends_section) => Some(after),
            // The range ends in a gap.
            _ if self.ends_section && is_inside && !is_near => {
                Some(Landmark::new(end, 0, Entry::None))
            }
            _ => None,
        };
        if whole {
            self.slicer.close(next.unwrap_or(own));
        }
        while let Some(slice) = self.slicer.flush() {
            self.store(slice);
        }
        // An origin also says BYE when it gives up, so one more session must bring nothing new.
        next.or((!is_near && !self.ends_section).then_some(own))
    }
}
