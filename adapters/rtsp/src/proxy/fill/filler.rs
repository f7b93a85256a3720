//! The task that runs one upstream session for a stored stream, and stores what it brings.

use std::sync::Arc;
use std::time::Duration;

use mocha_rtp_model::{Closed, Frame, Recorder};
use tokio::time::{MissedTickBehavior, interval};

use super::feed::Feed;
use super::lane::Fate;
use super::plan::Plan;
use super::upstream::{Arrival, Upstream};
use crate::client::Protocol;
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

struct Filler {
    title: Arc<Title>,
    feed: Arc<Feed>,
    plan: Plan,
    tracks: Vec<TrackState>,
    /// The session has asked for the held content to be checked.
    doubted: bool,
}

struct TrackState {
    recorder: Recorder,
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
    let (mut upstream, recorders) = match started {
        Ok(started) => started,
        Err(refusal) => return feed.close(Err(refusal)),
    };
    let track = |recorder| TrackState {
        recorder,
        latest: None,
        ending: Ending::Running,
        excused: None,
    };
    let tracks = recorders.into_iter().map(track).collect();
    let mut filler = Filler {
        title,
        feed,
        plan,
        tracks,
        doubted: false,
    };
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
        let may_wait = self.title.context.origin.route.options.protocol == Protocol::Tcp;
        while self
            .tracks
            .iter()
            .any(|track| track.ending == Ending::Running)
        {
            // An origin that sends faster than real time is held back by its connection.
            let ahead = may_wait && self.feed.lock().is_ahead();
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
                Ok(Arrival::Silence) => {}
                Err(refusal) => return Err(refusal),
            }
            self.confirm_endings().await?;
        }
        match self.tracks.iter().all(|track| track.ending == Ending::Over) {
            true => Ok(()),
            false => Err(Refusal::new(
                502,
                "the origin said BYE before the end of the stream",
            )),
        }
    }

    fn is_needless(&self) -> bool {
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
        let mut tracks = self.tracks.iter().enumerate();
        let in_held = tracks.all(|(index, track)| {
            track
                .latest
                .is_some_and(|(time, _)| self.title.holds(index, time))
        });
        unwanted > linger || in_held || !self.title.is_playing()
    }

    async fn record(&mut self, track: usize, frame: Frame) -> Result<(), Refusal> {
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

        if step.mismatch && track == outline.lead && (was_anchored || self.plan.must_anchor) {
            return Err(self.title.changed());
        }
        if step.mismatch && !std::mem::replace(&mut self.doubted, true) {
            // The origin may only be vague about its position. Its first frames will tell.
            tokio::spawn(validation::doubt(self.title.clone()));
        }
        if let Some(opened) = step.opened {
            self.title.load_around(track, opened.position).await;
            if anchored && track == outline.lead && opened.position == 0 && !step.frame.after_loss {
                self.title.set_opening(opened.fingerprint);
            }
        }
        let fate = self.store(track, step.closed.as_ref()).await?;
        self.feed.publish(outline, track, step, anchored, fate);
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
