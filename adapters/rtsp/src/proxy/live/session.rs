//! The task that keeps a live source's session running, through its interruptions.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use mocha_rtp_model::{ClockRate, Codec, Entry, Frame, Landmark, Sharing, Slicer};
use tokio::time::{Instant, interval, sleep};

use super::{Broadcast, Channel, HEAD_ROOM, parameters};
use crate::proxy::catalog::Asker;
use crate::proxy::fill::{Arrival, Order, RETRY_PAUSE, Upstream};
use crate::proxy::reel::{SECOND, Shelf, Tape, move_to, rescale};
use crate::server::{Refusal, random};

/// How long the session outlasts its last viewer, for players that pause or reconnect at once.
const LINGER: Duration = Duration::from_secs(1);
const TICK: Duration = Duration::from_millis(250);
/// How long a slice waits for its sound before it is stored.
const SOUND_LAG: Duration = Duration::from_secs(1);
/// Kept beyond the window, so that its start has a key frame before it.
const MARGIN: i64 = 5 * SECOND;

struct Session {
    channel: Arc<Channel>,
    tape: Arc<Tape<Broadcast>>,
    asker: Asker,
    started: Instant,
    slicer: Slicer,
    /// What goes before each key frame, once the source has changed its parameter sets.
    sets: Option<Vec<Bytes>>,
    /// When the last frame came.
    heard_at: Option<Instant>,
    /// The lead track has yet to bring a frame of this connection that a decoder can start at.
    awaits_key: bool,
}

pub(super) async fn run(channel: Arc<Channel>, tape: Arc<Tape<Broadcast>>, asker: Asker) {
    let slicer = channel.remote.outline.slicer(&[], SOUND_LAG);
    let mut session = Session {
        channel,
        tape,
        asker,
        started: Instant::now(),
        slicer,
        sets: None,
        heard_at: None,
        awaits_key: false,
    };
    let outcome = session.relay().await;
    session.finish();
    session.tape.update(|state| state.outcome = Some(outcome));
}

impl Session {
    async fn relay(&mut self) -> Result<(), Refusal> {
        let route = self.channel.remote.context.origin.route.clone();
        // What is kept stays of use while a camera restarts.
        let patience = route.options.timeout.max(route.time_shift);
        let mut lost_at = None;
        loop {
            let heard_at = self.heard_at;
            let Err(refusal) = self.connect_and_pump().await else {
                return Ok(());
            };
            if self.heard_at != heard_at {
                lost_at = Some(Instant::now());
            }
            // A relay server has no such stream while its source is away.
            let may_pass = matches!(refusal.status, 404 | 453 | 502..=504);
            let waited = lost_at.map_or(Duration::MAX, |at| at.elapsed());
            if !may_pass || waited >= patience || self.channel.remote.is_outdated() {
                return Err(refusal);
            } else if self.is_needless() {
                return Ok(());
            }
            tracing::debug!(
                stream = self.channel.remote.path(),
                "connecting again: {refusal}"
            );
            sleep((waited / 4).clamp(RETRY_PAUSE, Duration::from_secs(2))).await;
        }
    }

    fn is_needless(&self) -> bool {
        let mut state = self.tape.lock();
        let linger = match state.about.shelf {
            Some(_) => self.channel.remote.context.origin.route.time_shift,
            None => LINGER,
        };
        let needless = state.unwanted_for().is_some_and(|time| time >= linger);
        // Under the same lock, so that nobody joins a session that is ending.
        if needless {
            state.outcome = Some(Ok(()));
        }
        needless
    }

    async fn connect_and_pump(&mut self) -> Result<(), Refusal> {
        let remote = &self.channel.remote;
        let order = Order::from_time(Duration::ZERO);
        let playing = remote.play_as(&self.asker, &order);
        let mut upstream = remote.context.origin.in_time(playing).await?;
        self.on_connect(&upstream);
        let outcome = self.pump(&mut upstream).await;
        self.channel.remote.context.host.spawn(upstream.teardown());
        outcome
    }

    fn on_connect(&mut self, upstream: &Upstream) {
        let remote = &self.channel.remote;
        let (original, sets) = (
            parameters::sets(&remote.outline),
            parameters::sets(&upstream.outline),
        );
        if sets != original || self.sets.is_some() {
            self.sets = Some(sets);
        }
        let (dead, sharing) = (upstream.dead_tracks(), remote.sharing());
        if self.heard_at.is_none() {
            self.slicer = remote.outline.slicer(&dead, SOUND_LAG);
        }
        self.awaits_key = self.heard_at.is_some();
        self.tape.update(|state| {
            state
                .about
                .splicer
                .reconnect(upstream.hints.iter().map(|hint| hint.timestamp));
            state.about.private = sharing == Sharing::Private;
            if self.sets.is_some() {
                state.about.original_sets = original;
            }
            if self.heard_at.is_none() {
                state.dead = dead;
            }
        });
    }

    async fn pump(&mut self, upstream: &mut Upstream) -> Result<(), Refusal> {
        let (mut ticks, outline) = (interval(TICK), self.channel.remote.outline.clone());
        let mut ended = upstream.dead_tracks();
        while (0..outline.formats.len()).any(|t| !ended.contains(&t) && !outline.is_sparse(t)) {
            let arrival = tokio::select! {
                arrival = upstream.next() => arrival?,
                _ = ticks.tick() => match self.is_needless() {
                    true => break,
                    false => continue,
                },
            };
            match arrival {
                Arrival::Frame(track, frame) => {
                    self.on_frame(upstream.came_at(track, &frame), track, frame)
                }
                Arrival::Report { track, time, clock } => self.tape.update(|state| {
                    state.about.splicer.report(track, time, clock);
                    state.about.reports += 1;
                }),
                Arrival::Ended { track, .. } => ended.push(track),
                Arrival::Silence => {}
            }
        }
        Ok(())
    }

    fn on_frame(&mut self, came_at: Instant, track: usize, mut frame: Frame) {
        let outline = &self.channel.remote.outline;
        let format = outline.formats[track];
        let now =
            ClockRate::VIDEO.time(self.channel.window() + HEAD_ROOM) + (came_at - self.started);
        self.tape.lock().about.splicer.place(track, &mut frame, now);
        let position = rescale(frame.time, format.clock, ClockRate::VIDEO);
        move_to(&mut frame, format.clock, position);
        if outline.is_blind(track) && !outline.is_transport_stream(track) {
            // Only where a connection starts is a decoder known to be able to.
            let is_first = self.awaits_key || self.slicer.latest(track).is_none();
            frame.entry = if is_first { Entry::Closed } else { Entry::None };
        }
        if track == outline.lead && format.codec != Codec::Opaque {
            let waited = self
                .slicer
                .latest(track)
                .map_or(0, |latest| position - latest);
            // A source that refreshes its pictures gradually has no key frame to wait for.
            if self.awaits_key && frame.entry == Entry::None && waited < 20 * SECOND {
                return;
            }
            if let Some(sets) = self.sets.as_ref().filter(|_| frame.entry != Entry::None) {
                parameters::prepend(sets, &mut frame);
            }
        }
        self.awaits_key &= track != outline.lead;
        self.heard_at = Some(Instant::now());
        let opened = self.slicer.push(track, frame.clone());
        self.tape.write(track, frame, opened);
        while let Some(slice) = self.slicer.poll() {
            self.store(slice);
        }
    }

    fn store(&self, slice: mocha_rtp_model::Slice) {
        let (settled, shelf) = (slice.next.position, self.shelf());
        if let Some(shelf) = &shelf {
            shelf.store(slice);
        }
        let mut state = self.tape.lock();
        (state.settled, state.waits) = (settled, shelf.is_none());
        let old = std::mem::replace(&mut state.about.shelf, shelf);
        drop((state, old));
    }

    /// Where the past is kept, if it is. After a purge, it starts anew.
    fn shelf(&self) -> Option<Shelf> {
        let (remote, window) = (&self.channel.remote, self.channel.window());
        let known = self.tape.lock().about.shelf.clone();
        if window == 0 || remote.sharing() != Sharing::Stored {
            known.inspect(|shelf| _ = shelf.stream.purge(remote.context.now()));
            return None;
        }
        known
            .filter(|shelf| shelf.stream.description().is_some())
            .or_else(|| {
                let mut description = Shelf::description(&remote.outline, Some(window + MARGIN));
                // Each session has an axis of its own.
                description.version = format!("live {:016x}", random()).into();
                let (cache, now) = (remote.context.cache(), remote.context.now());
                Some(Shelf {
                    stream: cache.open(remote.key.clone(), description, now).ok()?,
                    host: remote.context.host.clone(),
                    outline: remote.outline.clone(),
                })
            })
    }

    fn finish(&mut self) {
        let end = self.tape.lock().latest.saturating_add(1);
        self.slicer.close(Landmark::new(end, 0, Entry::None));
        while let Some(slice) = self.slicer.flush() {
            self.store(slice);
        }
    }
}
