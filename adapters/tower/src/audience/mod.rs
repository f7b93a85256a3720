//! Turns separate requests into viewers, so that the cache sees who is where in each stream.

mod lease;
mod remote;

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use http::header;
use mocha_cache::prefetch::ReadAhead;
use mocha_cache::store::StreamId;
use mocha_host::{Clock, Counters, Counting};
use parking_lot::Mutex;
use slab::Slab;

pub(crate) use self::lease::Lease;
use self::remote::{Remotes, Visit};
use crate::inbound::Inbound;
use crate::manifest::Medium;
use crate::rules::cmcd::Cmcd;
use crate::rules::fields::FORWARDED_FOR;
use crate::rules::hint::{Hint, Unit};
use crate::title::Titles;
use crate::{Stream, Viewer};
pub(crate) use mocha_http_model::audience::Start;
use mocha_http_model::audience::{self, Client, Trail};

/// The most viewers whose credentials one fetch tries.
const MAX_TRIES: usize = 8;
const SHARDS: usize = 32;
/// The most viewers that are kept between requests.
const MAX_WAITING: usize = 100_000;

type Session = audience::Session<Seat>;

/// What the cache keeps for one viewer.
#[derive(Debug)]
struct Seat {
    viewer: Viewer,
    trail: Arc<Trail>,
    /// The trail's place among those of the stream.
    slot: usize,
    expires: Duration,
    ahead: ReadAhead,
    /// The longest that it has lately waited for a response to begin.
    delay: Duration,
    /// Sound and subtitles are the same person again, so only video counts.
    _counted: Option<Counting>,
}

/// The viewers of all streams.
#[derive(Debug)]
pub(crate) struct Audience {
    shards: [Mutex<HashMap<StreamId, Crowd>>; SHARDS],
    /// How many viewers are between requests.
    waiting: AtomicUsize,
    /// The cache has stopped, so no viewer waits.
    closed: AtomicBool,
    remotes: Remotes,
    names: RandomState,
    clock: Clock,
    counters: Counters,
}

/// The viewers of one stream.
#[derive(Debug, Default)]
struct Crowd {
    /// The last request for each track, for fetches that no viewer is heading for.
    latest: Vec<(u16, Arc<Inbound>)>,
    clients: HashMap<u64, Client<Seat>>,
    /// The trail and the last request of each viewer, waiting or not.
    trails: Slab<(Arc<Trail>, Arc<Inbound>)>,
    leases: usize,
}

/// Whether a file is large enough for the order in which people watch it to matter.
fn is_film(stream: &Stream, track: u16) -> bool {
    stream
        .description()
        .is_some_and(|it| it.track(track).is_some_and(|it| it.length >= 8 << 20))
}

impl Audience {
    pub(crate) fn new(clock: Clock, counters: Counters) -> Self {
        let (shards, waiting, closed, remotes, names) = Default::default();
        Self {
            shards,
            waiting,
            closed,
            remotes,
            names,
            clock,
            counters,
        }
    }

    fn shard(&self, stream: StreamId) -> &Mutex<HashMap<StreamId, Crowd>> {
        &self.shards[stream.index() % SHARDS]
    }

    /// The viewer behind a request: one who was here before, or a new one.
    ///
    /// It is named by an edge's hint, the embedder, its CMCD session, or else by its address and user agent.
    pub(crate) fn lease(
        self: &Arc<Self>,
        inbound: &Arc<Inbound>,
        stream: &Stream,
        medium: Medium,
        start: Start,
        now: Duration,
    ) -> Lease {
        let cmcd = Cmcd::of(inbound.target.as_str(), &inbound.headers);
        let field = |name| inbound.headers.get(name);
        let stranger = || {
            (
                inbound.address,
                field(&FORWARDED_FOR),
                field(&header::USER_AGENT),
            )
        };
        let name = match &inbound.name {
            Some(name) => self.names.hash_one((medium, name)),
            None => self
                .names
                .hash_one((medium, cmcd.session.ok_or_else(stranger))),
        };

        let name = name ^ u64::from(inbound.is_own);

        let Start {
            track, position, ..
        } = start;
        let unit = match Titles::is_title(stream.key()) {
            true => Unit::Milliseconds,
            false => Unit::Bytes,
        };
        // Only the parent that has seen a title's manifest knows its segments by time.
        let hint = inbound
            .hint
            .filter(|hint| hint.unit == unit && !inbound.is_own);
        let remote =
            hint.and_then(|hint| self.remotes.find(stream.id(), hint, inbound.viewer_id()));

        let mut shard = self.shard(stream.id()).lock();
        let crowd = shard.entry(stream.id()).or_default();
        crowd.leases += 1;
        crowd.latest.retain(|(of, _)| *of != track);
        crowd.latest.push((track, inbound.clone()));
        let client = crowd.clients.get_mut(&name).filter(|_| remote.is_none());
        let known = client.and_then(|client| client.take(start)).ok_or_else(|| {
            let id = remote
                .as_ref()
                .map_or_else(|| inbound.viewer_id(), |remote| remote.id);
            let trail = Arc::new(Trail::new(id, unit));
            (crowd.trails.insert((trail.clone(), inbound.clone())), trail)
        });
        if let Ok(known) = &known {
            crowd.trails[known.held.slot].1 = inbound.clone();
        }
        drop(shard);

        let follows_on = known.as_ref().is_ok_and(|known| {
            self.waiting.fetch_sub(1, Relaxed);
            known.leads_to(start)
        });
        let (counts, speed) = (
            medium == Medium::Video && !inbound.is_own,
            cmcd.rate.unwrap_or(1.0),
        );
        let mut session = known.unwrap_or_else(|(slot, trail)| {
            if counts && hint.is_none() && (unit == Unit::Milliseconds || is_film(stream, track)) {
                // A CMCD session ends with its title, so it names nobody.
                stream.watched_by(
                    self.names
                        .hash_one(inbound.name.as_ref().ok_or_else(stranger)),
                );
            }
            let seat = Seat {
                viewer: match remote.is_some() || inbound.is_own {
                    true => stream.unreported_viewer(track, position..0, 1, now),
                    false => stream.viewer_until(track, position..0, 1, now),
                },
                trail,
                slot,
                expires: now,
                ahead: ReadAhead::default(),
                delay: Duration::ZERO,
                _counted: (counts && remote.is_none()).then(|| self.counters.viewer()),
            };
            Box::new(Session::new(seat, start))
        });
        (session.track, session.served) = (track, position..position);
        if let Some((remote, hint)) = remote.as_ref().zip(hint) {
            let from = hint.from.min(position);
            let counters = counts.then_some(&self.counters);
            let visit = Visit {
                stream,
                start,
                from,
                speed,
                counters,
            };
            self.remotes.arrive(remote, visit, now);
            session.held.trail.restart(track, from);
            session.held.trail.reach(position);
        } else if !follows_on {
            session.held.trail.restart(track, position);
            session.held.viewer.set_limit(0, now);
        }
        inbound.viewer.get_or_init(|| session.held.trail.hint());
        if session.held.viewer.track() != track {
            session.held.viewer.set_track(track, position, now);
        }
        session.held.viewer.set_speed(speed, now);
        Lease {
            audience: self.clone(),
            name,
            session: Some(session),
            remote,
            follows_on,
            speed,
            began: now,
            buffer: cmcd.buffer,
            linger: Duration::ZERO,
        }
    }

    /// The requests with which a track is fetched from `position` on, in the order to try them:
    /// that of the viewer who will get there first, then those of others within `reach`.
    pub(crate) fn requests_for(
        &self,
        stream: StreamId,
        track: u16,
        position: u64,
        reach: u64,
    ) -> Vec<Inbound> {
        let shard = self.shard(stream).lock();
        let Some(crowd) = shard.get(&stream) else {
            return Vec::new();
        };
        let latest = crowd.latest.iter().find(|(of, _)| *of == track);
        let latest = latest.map(|(_, latest)| latest.clone());
        // Of several at one place, the one who has just asked is known to be still there.
        let asked = latest
            .as_ref()
            .and_then(|it| it.viewer.get())
            .map(|it| it.id);
        let behind = crowd.trails.iter().filter_map(|(_, (trail, request))| {
            Some((trail.distance_to(track, position)?, trail.hint(), request))
        });
        let mut behind: Vec<_> = behind.collect();
        let order = |&(distance, hint, _): &(u64, Hint, _)| (distance, Some(hint.id) != asked);
        if behind.len() > MAX_TRIES {
            behind.select_nth_unstable_by_key(MAX_TRIES, order);
            behind.truncate(MAX_TRIES);
        }
        behind.sort_by_key(order);
        let behind = behind.into_iter().enumerate();
        let mut requests: Vec<_> = behind
            .filter(|(rank, (distance, ..))| *rank == 0 || *distance <= reach)
            .map(|(_, (_, hint, request))| (request.clone(), Some(hint)))
            .collect();
        drop(shard);
        if requests.is_empty() {
            requests.extend(latest.map(|latest| (latest, None)));
        }
        let shared = |(request, hint): (Arc<Inbound>, _)| request.shared_with(hint);
        requests.into_iter().map(shared).collect()
    }

    /// Lets go of the viewers whose next request is overdue. If fetching is `paced` by the clock,
    /// it goes on for those who are between requests.
    pub(crate) fn sweep(&self, paced: bool) {
        let now = self.clock.now();
        self.remotes.sweep(now);
        self.dismiss(now, paced);
    }

    /// Lets go of all who wait, and so of the services that their requests came through.
    pub(crate) fn close(&self) {
        self.closed.store(true, Relaxed);
        self.dismiss(self.clock.now(), false);
    }

    fn dismiss(&self, now: Duration, paced: bool) {
        let closed = self.closed.load(Relaxed);
        for shard in &self.shards {
            let mut gone = Vec::new();
            shard.lock().retain(|_, crowd| {
                // A client whose viewers are all busy keeps what it has learnt.
                let busy = crowd.leases > 0 && crowd.clients.len() <= crowd.leases;
                crowd.clients.retain(|_, client| {
                    for session in client
                        .sessions
                        .extract_if(.., |it| closed || it.held.expires <= now)
                    {
                        crowd.trails.remove(session.held.slot);
                        gone.push(session);
                    }
                    if paced {
                        for session in &mut client.sessions {
                            session
                                .held
                                .viewer
                                .advance(session.held.viewer.position(), now);
                        }
                    }
                    busy || !client.sessions.is_empty()
                });
                crowd.leases > 0 || !crowd.clients.is_empty()
            });
            self.waiting.fetch_sub(gone.len(), Relaxed);
            gone.into_iter()
                .for_each(|session| session.held.viewer.leave(now));
        }
    }
}
