//! Live streams: one session with the origin for all viewers, and nothing stored.

use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::time::Duration;

use mocha_rtp_model::{Frame, Landmarks};
use parking_lot::Mutex;
use tokio::time::interval;

use super::catalog::Remote;
use super::fill::{Arrival, Fate, Feed, Lease, State, TakeEnd};
use crate::server::Refusal;

/// How long the session outlasts its last viewer, for players that pause or reconnect at once.
const LINGER: Duration = Duration::from_secs(1);
const TICK: Duration = Duration::from_millis(250);

#[derive(Debug)]
pub(crate) struct Channel {
    pub(crate) remote: Remote,
    feed: Mutex<Weak<Feed>>,
}

impl Channel {
    pub(crate) fn new(remote: Remote) -> Self {
        Self {
            remote,
            feed: Mutex::default(),
        }
    }

    /// Whether the description is as good as a new one: the origin just gave it, or still sends.
    pub(crate) fn is_on_air(&self) -> bool {
        let running = self
            .feed
            .lock()
            .upgrade()
            .is_some_and(|feed| feed.lock().outcome.is_none());
        !self.remote.is_outdated() && (running || self.remote.has_spare())
    }

    fn tune_in(self: &Arc<Self>) -> Lease {
        let mut current = self.feed.lock();
        let running = current
            .upgrade()
            .and_then(|feed| feed.lease_if(|state| state.outcome.is_none()));
        running.unwrap_or_else(|| {
            let feed = Feed::new(&self.remote.outline, Duration::ZERO);
            *current = Arc::downgrade(&feed);
            let (channel, lease) = (self.clone(), feed.lease());
            tokio::spawn(async move { feed.close(channel.relay(&feed).await) });
            lease
        })
    }

    async fn relay(&self, feed: &Feed) -> Result<(), Refusal> {
        let playing = self
            .remote
            .context
            .origin
            .in_time(self.remote.play(Duration::ZERO));
        let (mut upstream, mut recorders) = playing.await?;
        let (mut ticks, mut landmarks) = (interval(TICK), Landmarks::default());
        let mut running = recorders.len();
        while running > 0 && feed.lock().unwanted_for().is_none_or(|time| time < LINGER) {
            let arrival = tokio::select! {
                arrival = upstream.next() => arrival?,
                _ = ticks.tick() => continue,
            };
            match arrival {
                Arrival::Frame(track, frame) => {
                    let step = recorders[track].push(frame, &mut landmarks);
                    feed.publish(&self.remote.outline, track, step, false, Fate::Relayed);
                }
                Arrival::Ended { track, .. } => {
                    feed.update(|state| state.lanes[track].finish(Fate::Relayed));
                    running -= 1;
                }
                Arrival::Silence => {}
            }
        }
        tokio::spawn(upstream.teardown());
        Ok(())
    }
}

/// One viewer's place in each track of a channel.
#[derive(Debug)]
pub(crate) struct Relay {
    pub(crate) channel: Arc<Channel>,
    lease: Lease,
    places: Vec<Place>,
    lead: usize,
    /// The media time at which the viewer joined the lead track.
    joined: Option<Duration>,
}

#[derive(Debug)]
struct Place {
    track: usize,
    /// A take's number and the index of its next frame.
    next: Option<(u64, usize)>,
}

impl Relay {
    pub(crate) fn new(
        channel: Arc<Channel>,
        tracks: impl Iterator<Item = usize>,
        lead: usize,
    ) -> Self {
        let places = tracks.map(|track| Place { track, next: None }).collect();
        Self {
            lease: channel.tune_in(),
            channel,
            places,
            lead,
            joined: None,
        }
    }

    pub(crate) fn poll_frame(
        &mut self,
        slot: usize,
        cx: &Context<'_>,
    ) -> Poll<Result<Option<Frame>, Refusal>> {
        let (place, joined, is_lead) =
            (&mut self.places[slot], &mut self.joined, slot == self.lead);
        self.lease.poll(cx.waker(), |state| {
            let from = if is_lead { None } else { *joined };
            let frame = (is_lead || from.is_some())
                .then(|| place.read(state, from))
                .flatten();
            let lane = &state.lanes[place.track];
            match frame {
                Some(frame) => {
                    joined.get_or_insert(lane.format.clock.time(frame.time));
                    Some(Ok(Some(frame)))
                }
                None if lane.is_over() => Some(Ok(None)),
                None => state.outcome.clone().map(|outcome| outcome.map(|()| None)),
            }
        })
    }
}

impl Place {
    /// The next frame that has arrived. A viewer that is new, or so slow that its place is gone,
    /// goes to the latest key frame, or in another track to the time `from`.
    fn read(&mut self, state: &State, from: Option<Duration>) -> Option<Frame> {
        let lane = &state.lanes[self.track];
        let floor = from
            .filter(|from| !from.is_zero())
            .map_or(i64::MIN, |from| lane.format.clock.ticks(from));
        loop {
            let current = self
                .next
                .and_then(|(number, index)| Some((lane.take(number)?, index)));
            let (take, index) = match current {
                Some(current) => current,
                None if from.is_some() && self.next.is_none() => {
                    (lane.takes.iter().find(|take| !take.is_before(floor))?, 0)
                }
                // A stream with no key frame in a whole group refreshes its pictures gradually.
                None => (
                    lane.entry_at(i64::MAX)
                        .or(lane.takes.back().filter(|take| take.number > 0))?,
                    0,
                ),
            };
            self.next = Some((take.number, index));
            match take.frame(index) {
                Some(frame) => {
                    self.next = Some((take.number, index + 1));
                    if frame.time >= floor || lane.format.video {
                        return Some(frame);
                    }
                }
                None if matches!(take.end, Some(TakeEnd::Next { .. })) => {
                    self.next = Some((take.number + 1, 0))
                }
                None => return None,
            }
        }
    }
}
