//! Reading from a session with the origin, frame by frame as it arrives.

use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use mocha_rtp_model::{Frame, Landmark};

use super::place::{Place, Search};
use crate::proxy::catalog::Title;
use crate::proxy::fill::{Lease, State, TakeEnd};
use crate::server::Refusal;

/// How much earlier each session for one group starts, for origins that land too late.
const ATTEMPTS: [Duration; 3] = [Duration::ZERO, Duration::ZERO, Duration::from_secs(5)];
/// A running session is joined unless a new one would arrive this much sooner.
const JOIN_WAIT: Duration = Duration::from_millis(1500);
/// How far ahead of a viewer a session may run, if no fetch asks for more.
const READ_AHEAD: Duration = Duration::from_secs(2);

/// A viewer's place in one lane of a feed.
pub(super) struct Following {
    lease: Lease,
    track: usize,
    /// The take being read or awaited, if that is known, and the index of its next frame.
    take: Option<u64>,
    index: usize,
}

pub(super) enum Event {
    /// The group looked for is there, and starts with this frame.
    Entered {
        first: Landmark,
        exact: bool,
    },
    Frame(Frame),
    /// The group is over. The next is on a timeline that has moved by `shift`.
    Next {
        first: Landmark,
        exact: bool,
        shift: i64,
    },
    End,
    /// The feed cannot go on. With a refusal, another would fare no better.
    Broken(Option<Refusal>),
}

impl Following {
    /// Joins or starts a session that leads to `place`. `None` after too many `failures`.
    pub(super) fn start(
        title: &Arc<Title>,
        track: usize,
        place: Place,
        failures: usize,
    ) -> Option<Self> {
        let earlier = *ATTEMPTS.get(failures)?;
        let plan = place.plan(title, track).earlier(earlier);
        let time = title.outline.formats[track].clock.time(place.position());
        let reach = match place {
            Place::KeyBefore(_) => Duration::ZERO,
            _ => time.saturating_sub(plan.from) + JOIN_WAIT,
        };
        let is_blind = matches!(place, Place::KeyBefore(_)) && title.outline.is_blind(track);
        let lease = match earlier.is_zero() && !is_blind {
            true => title
                .feeds
                .lease(title, track, place.position(), reach, || Some(plan))?,
            false => title.feeds.start(title, plan),
        };
        Some(Self {
            lease,
            track,
            take: is_blind.then_some(0),
            index: 0,
        })
    }

    /// Waits for the group at `place`.
    pub(super) fn poll_group(&mut self, place: Place, cx: &Context<'_>) -> Poll<Event> {
        self.lease.poll(cx.waker(), |state| {
            want(state, self.track, place.position());
            let lane = &state.lanes[self.track];
            let exact = matches!(place, Place::Group { exact: true, .. });
            let doubtful = exact
                && state
                    .lanes
                    .iter()
                    .any(|lane| lane.format.video && lane.estranged);
            let known = self.take.and_then(|number| lane.take(number));
            match known.map_or_else(|| place.search(lane), Search::Found) {
                // Audio that does not vouch for itself is trusted no further than its video.
                Search::Found(take) if !take.anchored && doubtful => Some(Event::Broken(None)),
                Search::Found(take) => {
                    (self.take, self.index) = (Some(take.number), 0);
                    Some(Event::Entered {
                        first: take.first,
                        exact: take.anchored,
                    })
                }
                Search::End => Some(Event::End),
                Search::NotYet if state.outcome.is_none() => None,
                Search::NotYet | Search::Lost => Some(broken(state, self.track)),
            }
        })
    }

    /// Waits for the next frame of the group that was entered.
    pub(super) fn poll_frame(&mut self, cx: &Context<'_>) -> Poll<Event> {
        self.lease.poll(cx.waker(), |state| {
            let lane = &state.lanes[self.track];
            let Some(take) = self.take.and_then(|number| lane.take(number)) else {
                return Some(Event::Broken(None));
            };
            if let Some(frame) = take.frame(self.index) {
                self.index += 1;
                want(state, self.track, frame.time);
                return Some(Event::Frame(frame));
            }
            match take.end {
                Some(TakeEnd::Next { next, shift }) => {
                    self.take = Some(take.number + 1);
                    let exact = lane.take(take.number + 1).is_some_and(|next| next.anchored);
                    Some(Event::Next {
                        first: next,
                        exact,
                        shift,
                    })
                }
                Some(TakeEnd::Last) => Some(Event::End),
                None => state.outcome.is_some().then(|| broken(state, self.track)),
            }
        })
    }
}

fn want(state: &mut State, track: usize, position: i64) {
    let time = state.lanes[track].format.clock.time(position);
    state.want_until(time + READ_AHEAD);
}

/// A session that never started, or that stalled, is not tried again.
fn broken(state: &State, track: usize) -> Event {
    let refusal = state.outcome.clone().and_then(Result::err);
    Event::Broken(refusal.filter(|refusal| state.lanes[track].is_empty() || refusal.status == 504))
}
