//! The task that runs one upstream session for a stored stream, and stores what it brings.

use std::sync::Arc;
use std::time::Duration;

use mocha_rtp_model::{Closed, Entry, Frame, Group, Landmark, Recorder};
use tokio::time::{MissedTickBehavior, interval};

use super::companion::Companion;
use super::feed::Feed;
use super::lane::Fate;
use super::plan::Plan;
use super::upstream::{Arrival, Upstream};
use crate::proxy::catalog::{Title, validation};
use crate::server::Refusal;

/// How often the task looks whether it is still needed.
const TICK: Duration = Duration::from_millis(50);
/// How long a session that was given up halfway waits for the fetch that may replace the last.
const HANDOVER: Duration = Duration::from_millis(250);
/// How long one that has brought all that was wanted runs on: the prefetch window moves in steps.
const LINGER: Duration = Duration::from_millis(2500);
/// A BYE counts as the stream's end this close to its stated length.
const BYE_MARGIN: Duration = Duration::from_secs(1);
/// Without a BYE, the last frame must be this close to the length, besides two frames' time.
const SILENCE_MARGIN: Duration = Duration::from_millis(60);

/// A session this close to the end of a play finishes the group.
const BOUND_MARGIN: Duration = Duration::from_millis(500);
const SAME_TIME: Duration = Duration::from_millis(1);

struct Filler {
    title: Arc<Title>,
    feed: Arc<Feed>,
    plan: Plan,
    tracks: Vec<TrackState>,
    /// The session has asked for the held content to be checked.
    doubted: bool,
    /// Where the origin says that it starts, unless it has merely repeated what it was asked.
    landed: Option<Duration>,
    /// The session's word for its position has been taken.
    trusted: bool,
    /// A track that is missing from this session may be there in another.
    is_unlucky: bool,
    /// Where the longest play ends, once the session has come close to that.
    owed: Option<Duration>,
}

struct TrackState {
    recorder: Recorder,
    /// Takes the recorder's place in a sparse track.
    companion: Option<Companion>,
    /// The latest presentation time, and the step by which it last rose.
    latest: Option<(Duration, Duration)>,
    ending: Ending,
    /// Whether the session may have missed its landmark through loss or a late start.
    excused: Option<bool>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Ending {
    Running,
    /// The origin said BYE, which it also does when it gives up.
    Claimed {
        whole: bool,
    },
    Over,
}

/// Runs the session of `feed` to its end.
pub(super) async fn run(title: Arc<Title>, feed: Arc<Feed>, plan: Plan) {
    title.load_all_around(plan.seek).await;
    let origin = &title.context.origin;
    let started = origin.in_time(title.play_upstream(plan.seek)).await;
    let mut upstream = match started {
        Ok(started) => started,
        Err(refusal) => return feed.close(Err(refusal)),
    };
    let (outline, dead) = (&title.outline, upstream.dead_tracks());
    let track = |(index, recorder)| TrackState {
        recorder,
        companion: outline
            .is_sparse(index)
            .then(|| Companion::new(outline.formats[index].clock)),
        latest: None,
        ending: Ending::Running,
        excused: None,
    };
    let tracks = upstream
        .recorders()
        .into_iter()
        .enumerate()
        .map(track)
        .collect();
    let landed = upstream.landed().filter(|at| *at + SAME_TIME < plan.seek);
    let mut filler = Filler {
        landed,
        trusted: false,
        is_unlucky: upstream.is_unlucky,
        owed: None,
        title,
        feed,
        plan,
        tracks,
        doubted: false,
    };
    for track in dead {
        filler.tracks[track].ending = Ending::Claimed { whole: true };
        filler
            .feed
            .update(|state| state.lanes[track].finish(Fate::Relayed));
    }
    let outcome = filler.pump(&mut upstream).await;
    filler.interrupt().await;
    filler.feed.close(outcome);
    drop(filler);
    upstream.teardown().await;
}

impl Filler {
    async fn pump(&mut self, upstream: &mut Upstream) -> Result<(), Refusal> {
        let mut ticks = interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let may_wait = upstream.may_wait();
        while self
            .tracks
            .iter()
            .any(|track| track.ending == Ending::Running)
        {
            // An origin that sends faster than real time is held back by its connection.
            let ahead = may_wait && self.owed.is_none() && self.feed.lock().is_ahead();
            let arrival = tokio::select! {
                biased;
                _ = ticks.tick() => {
                    self.title.check_current()?;
                    if self.is_needless() {
                        return Ok(());
                    }
                    if ahead {
                        upstream.excuse_silence();
                    }
                    continue;
                }
                arrival = upstream.next(), if !ahead => arrival,
            };
            match arrival {
                Ok(Arrival::Frame(track, frame)) => self.record(track, frame).await?,
                Ok(Arrival::Ended { track, whole }) => {
                    self.tracks[track].ending = Ending::Claimed { whole }
                }
                Ok(Arrival::Silence) | Err(_) if self.reaches_end(SILENCE_MARGIN) => {
                    upstream.end_tracks()
                }
                Ok(Arrival::Silence | Arrival::Report { .. }) => {}
                Err(refusal) => return Err(refusal),
            }
            self.confirm_endings().await?;
            if self.has_passed_every_play() {
                return Ok(());
            }
        }
        match self.tracks.iter().all(|track| track.ending == Ending::Over) {
            true => Ok(()),
            false => Err(Refusal::new(
                502,
                "the origin said BYE before the end of the stream",
            )),
        }
    }

    /// Whether all plays have an end, and the group that holds it is complete. That group is
    /// finished even if its viewer has left, or it could not be stored.
    fn has_passed_every_play(&mut self) -> bool {
        let lead = self.title.outline.lead;
        let Some((latest, _)) = self.tracks[lead].latest else {
            return false;
        };
        if let Some(until) = self.title.played_until() {
            self.owed = Some(until).filter(|until| latest + BOUND_MARGIN >= *until);
        }
        let complete = self.feed.lock().lanes[lead].complete_until();
        let has_reached = |track: &TrackState| {
            track.companion.is_some() || track.latest.is_none_or(|(time, _)| Some(time) > self.owed)
        };
        self.owed.is_some_and(|until| complete >= until)
            && (self.tracks.iter().all(has_reached) || latest > complete + BOUND_MARGIN)
    }

    fn is_needless(&self) -> bool {
        if self.owed.is_some() && self.tracks[self.title.outline.lead].recorder.is_anchored() {
            return false;
        }
        let state = self.feed.lock();
        let Some(unwanted) = state.unwanted_for() else {
            return false;
        };
        let linger = if state.has_caught_up(LINGER) {
            LINGER
        } else {
            HANDOVER
        };
        drop(state);
        let mut tracks = (0..)
            .zip(&self.tracks)
            .filter(|(_, track)| track.companion.is_none());
        let in_held = tracks.all(|(index, track)| {
            track
                .latest
                .is_some_and(|(time, _)| self.title.holds(index, time))
        });
        unwanted > linger || in_held || !self.title.is_playing()
    }

    async fn record(&mut self, track: usize, frame: Frame) -> Result<(), Refusal> {
        if self.tracks[track].companion.is_some() {
            self.accompany(track, frame);
            return Ok(());
        } else if self.tracks[track].latest.is_none() {
            self.consider_trust(track, &frame);
        }
        let (outline, state) = (&self.title.outline, &mut self.tracks[track]);
        let clock = outline.formats[track].clock;
        let was_anchored = state.recorder.is_anchored();

        let step = state.recorder.push(frame, &mut self.title.landmarks(track));
        let time = clock.time(step.frame.time);
        state.latest = match state.latest {
            Some((latest, _)) if time > latest => Some((time, time - latest)),
            latest => latest.or(Some((time, Duration::ZERO))),
        };
        let anchored = state.recorder.is_anchored();
        *state.excused.get_or_insert(time > self.plan.seek) |= step.frame.after_loss;

        if step.mismatch
            && track == outline.lead
            && ((was_anchored && !self.trusted) || self.plan.must_anchor)
        {
            return Err(self.title.changed());
        }
        if step.mismatch && !std::mem::replace(&mut self.doubted, true) {
            // The origin may only be vague about its position. Its first frames will tell.
            self.title
                .context
                .host
                .spawn(validation::doubt(self.title.clone()));
        }
        if let Some(opened) = step.opened {
            self.title.load_around(track, opened.position).await;
            if anchored && track == outline.lead && opened.position == 0 && !step.frame.after_loss {
                self.title.set_opening(opened.fingerprint);
            }
        }
        let fate = self.store(track, step.closed.as_ref()).await?;
        let opened = step.opened.filter(|_| track == outline.lead);
        self.feed.publish(outline, track, step, anchored, fate);
        match opened {
            Some(opened) => {
                self.cut_companions(Some(opened.position), anchored, fate)
                    .await
            }
            None => Ok(()),
        }
    }

    /// Takes the origin's word for where a track starts, if no landmark could confirm it and no
    /// other version of the stream can be held.
    fn consider_trust(&mut self, track: usize, first: &Frame) {
        let (title, recorder) = (&self.title, &mut self.tracks[track].recorder);
        let (position, clock) = (recorder.estimate(first), title.outline.formats[track].clock);
        let near = position - clock.ticks(BYE_MARGIN)..position + clock.ticks(BYE_MARGIN);
        let next = title.landmarks(track).forward_from(near.start).next();
        let Some(landed) = self.landed else { return };
        if self.plan.must_anchor || next.is_some_and(|mark| near.contains(&mark.position)) {
            return;
        }
        let is_bounded = title
            .played_until()
            .is_some_and(|until| until < Duration::MAX);
        let is_alone = title.holds_nothing() || title.has_validator();
        if !self.trusted && is_bounded && !is_alone {
            self.doubted = true;
            title.context.host.spawn(validation::doubt(title.clone()));
        }
        // Without a bound, a rough position can wait for a landmark further on.
        // Only a session with one track is placed exactly by its reply to PLAY.
        let is_exact = position == clock.ticks(landed) && title.outline.formats.len() == 1;
        if is_bounded || (is_exact && (is_alone || self.trusted)) {
            self.trusted = true;
            recorder.trust();
        }
    }

    fn accompany(&mut self, track: usize, frame: Frame) {
        let outline = &self.title.outline;
        let near = self.tracks[outline.lead]
            .latest
            .map_or(self.plan.from, |(time, _)| time);
        let TrackState {
            recorder,
            companion,
            ..
        } = &mut self.tracks[track];
        let (estimate, near) = (
            recorder.estimate(&frame),
            outline.formats[track].clock.ticks(near),
        );
        if let Some(frame) = companion
            .as_mut()
            .and_then(|c| c.push(frame, estimate, near))
        {
            self.feed.update(|state| state.lanes[track].add(frame));
        }
    }

    /// Cuts the sparse tracks at a position of the lead track, or ends them. `fate` is that of the
    /// lead track's group that ends there.
    async fn cut_companions(
        &mut self,
        at: Option<i64>,
        anchored: bool,
        fate: Fate,
    ) -> Result<(), Refusal> {
        let outline = self.title.outline.clone();
        for track in 0..self.tracks.len() {
            let Some(companion) = &mut self.tracks[track].companion else {
                continue;
            };
            let (next, group) =
                companion.cut(at.map(|at| outline.convert(at, outline.lead, track)));
            let (early, mut fate) = (companion.take_early(), fate);
            if fate == Fate::Stored {
                let group = group.filter(|_| !self.is_unlucky);
                let stored = match &group {
                    Some(group) => self.title.store(track, group).await?,
                    None => false,
                };
                fate = if stored { Fate::Stored } else { Fate::Relayed };
            }
            self.feed.update(|state| match next {
                _ if state.lanes[track].is_over() => {}
                Some(first) => state.lanes[track].open(first, anchored, fate),
                None => state.lanes[track].finish(fate),
            });
            early
                .into_iter()
                .for_each(|frame| self.accompany(track, frame));
            if next.is_none() {
                self.tracks[track].ending = Ending::Over;
            }
        }
        Ok(())
    }

    /// Ends the tracks that have brought nothing by the end of the lead track. If the session
    /// played it all, the cache is told that they are empty.
    async fn end_silent_tracks(&mut self) -> Result<(), Refusal> {
        for track in 0..self.tracks.len() {
            let state = &mut self.tracks[track];
            if state.latest.is_none() && state.companion.is_none() {
                state.ending = Ending::Over;
                if self.plan.seek.is_zero() && !self.is_unlucky {
                    let empty = Group::new(Landmark::new(0, 0, Entry::Closed), None, Vec::new());
                    self.title.store(track, &empty).await?;
                }
                self.feed
                    .update(|state| state.lanes[track].finish(Fate::Relayed));
            }
        }
        Ok(())
    }

    async fn store(&self, track: usize, closed: Option<&Closed>) -> Result<Fate, Refusal> {
        Ok(match closed {
            Some(Closed {
                group,
                storable: true,
                ..
            }) if self.title.store(track, group).await? => Fate::Stored,
            Some(Closed { whole: false, .. }) => Fate::Damaged,
            _ => Fate::Relayed,
        })
    }

    /// Whether some track has come within `margin` and two frames of the stream's stated end.
    fn reaches_end(&self, margin: Duration) -> bool {
        let length = self.title.outline.duration.unwrap_or_default();
        let mut latest = self.tracks.iter().filter_map(|track| track.latest);
        latest.any(|(time, step)| time + margin + 2 * step.min(BYE_MARGIN) >= length)
    }

    /// Believes a track's BYE once the stream is at its end, or another track has played on.
    async fn confirm_endings(&mut self) -> Result<(), Refusal> {
        for track in 0..self.tracks.len() {
            let Ending::Claimed { whole } = self.tracks[track].ending else {
                continue;
            };
            let lead = &self.tracks[self.title.outline.lead];
            if self.tracks[track].companion.is_some() && lead.ending != Ending::Over {
                continue;
            }
            let time = |state: &TrackState| state.latest.map_or(self.plan.seek, |(time, _)| time);
            let horizon = time(&self.tracks[track]) + BYE_MARGIN;
            if self.reaches_end(BYE_MARGIN) || self.tracks.iter().any(|other| time(other) > horizon)
            {
                if self.plan.must_anchor && self.is_adrift() {
                    return Err(self.title.changed());
                }
                self.tracks[track].ending = Ending::Over;
                let closed = self.tracks[track].recorder.finish();
                let fate = if whole {
                    self.store(track, closed.as_ref()).await?
                } else {
                    Fate::Damaged
                };
                self.feed.update(|state| state.lanes[track].finish(fate));
                if track == self.title.outline.lead && self.tracks[track].latest.is_some() {
                    self.cut_companions(None, true, fate).await?;
                    self.end_silent_tracks().await?;
                }
            }
        }
        Ok(())
    }

    /// Whether the lead track has ended without meeting the landmark that it started before.
    fn is_adrift(&self) -> bool {
        let lead = &self.tracks[self.title.outline.lead];
        lead.ending != Ending::Running
            && lead.excused == Some(false)
            && !lead.recorder.is_anchored()
    }

    /// Stores the audio up to here, so that the next fill need not start a key frame earlier.
    async fn interrupt(&mut self) {
        for track in 0..self.tracks.len() {
            let closed = self.tracks[track]
                .recorder
                .interrupt(&mut self.title.landmarks(track));
            // The only error is that the stream is gone.
            let _ = self.store(track, closed.as_ref()).await;
        }
    }
}
