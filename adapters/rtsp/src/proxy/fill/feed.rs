//! The latest groups of one upstream session, which viewers read while they arrive.

use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use mocha_rtp_model::Step;
use parking_lot::{Mutex, MutexGuard};
use slab::Slab;
use tokio::time::Instant;

use super::lane::{Fate, Lane};
use crate::proxy::catalog::Outline;
use crate::server::Refusal;

/// What a session's task shares with those who need it.
#[derive(Debug)]
pub(crate) struct Feed(Mutex<State>);

#[derive(Debug)]
pub(crate) struct State {
    pub(crate) lanes: Vec<Lane>,
    /// How the session ended, once it has.
    pub(crate) outcome: Option<Result<(), Refusal>>,
    leases: Slab<Option<Waker>>,
    /// When the last lease was given up.
    released_at: Instant,
    /// The media time up to which anyone has wanted the session to run.
    wanted_until: Duration,
}

/// A claim on a feed. The session ends soon after the last is dropped, so no viewer can end it for
/// another.
#[derive(Debug)]
pub(crate) struct Lease {
    feed: Arc<Feed>,
    key: usize,
}

impl Feed {
    /// A feed whose session is expected to start at `from`.
    pub(crate) fn new(outline: &Outline, from: Duration) -> Arc<Self> {
        Arc::new(Self(Mutex::new(State {
            lanes: outline
                .formats
                .iter()
                .map(|format| Lane::new(*format, from))
                .collect(),
            outcome: None,
            leases: Slab::new(),
            released_at: Instant::now(),
            wanted_until: from,
        })))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock()
    }

    /// A lease, if `suits` holds for the feed as it is at that moment.
    pub(crate) fn lease_if(self: &Arc<Self>, suits: impl FnOnce(&State) -> bool) -> Option<Lease> {
        let mut state = self.lock();
        suits(&state).then(|| Lease {
            feed: self.clone(),
            key: state.leases.insert(None),
        })
    }

    pub(crate) fn lease(self: &Arc<Self>) -> Lease {
        Lease {
            feed: self.clone(),
            key: self.lock().leases.insert(None),
        }
    }

    /// Changes the state and wakes those who wait for a change.
    pub(crate) fn update(&self, change: impl FnOnce(&mut State)) {
        let mut state = self.lock();
        change(&mut state);
        let wakers: Vec<_> = state
            .leases
            .iter_mut()
            .filter_map(|(_, waker)| waker.take())
            .collect();
        drop(state);
        wakers.into_iter().for_each(Waker::wake);
    }

    /// Shows viewers a frame. `fate` is that of the group that it closes.
    pub(crate) fn publish(
        &self,
        outline: &Outline,
        track: usize,
        step: Step,
        anchored: bool,
        fate: Fate,
    ) {
        self.update(|state| {
            if track == outline.lead && state.lanes[track].is_empty() {
                // A seek lands on a key frame, and the other tracks start there too.
                for (other, lane) in state.lanes.iter_mut().enumerate() {
                    lane.land(
                        outline.convert(step.frame.time, track, other),
                        other == track,
                    );
                }
            }
            state.lanes[track].push(step, anchored, fate);
        });
    }

    /// Ends the feed. What it has can still be read.
    pub(crate) fn close(&self, outcome: Result<(), Refusal>) {
        self.update(|state| state.outcome = Some(outcome));
    }
}

impl State {
    /// For how long there has been no lease.
    pub(crate) fn unwanted_for(&self) -> Option<Duration> {
        self.leases.is_empty().then(|| self.released_at.elapsed())
    }

    /// Whether every group that anyone has wanted is complete.
    pub(crate) fn is_ahead(&self) -> bool {
        let mut running = self
            .lanes
            .iter()
            .filter(|lane| !lane.is_over() && !lane.is_empty())
            .peekable();
        running.peek().is_some() && running.all(|lane| lane.complete_until() > self.wanted_until)
    }

    /// Whether a track has come within `margin` of all that anyone has wanted.
    pub(crate) fn has_caught_up(&self, margin: Duration) -> bool {
        let mut times = self
            .lanes
            .iter()
            .map(|lane| lane.format.clock.time(lane.latest));
        times.any(|time| time + margin >= self.wanted_until)
    }

    pub(crate) fn want_until(&mut self, time: Duration) {
        self.wanted_until = self.wanted_until.max(time);
    }
}

impl Lease {
    pub(crate) fn feed(&self) -> &Arc<Feed> {
        &self.feed
    }

    /// Looks at the feed, and arranges for `waker` if `look` finds nothing yet.
    pub(crate) fn poll<T>(
        &self,
        waker: &Waker,
        look: impl FnOnce(&mut State) -> Option<T>,
    ) -> std::task::Poll<T> {
        let mut state = self.feed.lock();
        match look(&mut state) {
            Some(found) => found.into(),
            None => {
                state.leases[self.key] = Some(waker.clone());
                std::task::Poll::Pending
            }
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let mut state = self.feed.lock();
        state.leases.remove(self.key);
        state.released_at = Instant::now();
    }
}
