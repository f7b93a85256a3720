//! Follows viewers through titles, and fetches the segments ahead of them.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use mocha_cache::Read;

use super::Proxy;
use super::flights::{Outcome, Role};
use super::found::Found;
use super::probe::{Led, Probe};
use crate::Stream;
use crate::audience::{Lease, Start};
use crate::inbound::Inbound;
use crate::rules::vary::Selector;
use crate::title::Place;

/// The viewer behind a request for a segment.
#[derive(Debug)]
pub(super) struct Following {
    proxy: Arc<Proxy>,
    inbound: Arc<Inbound>,
    place: Place,
    lease: Lease,
    /// The place holds the segment in a variant for other clients.
    taken: bool,
    /// That variant.
    pub(super) other: Option<Found>,
}

impl Following {
    /// Moves the client's viewer to the segment that it asks for, if a manifest has listed that.
    pub(super) fn new(proxy: &Arc<Proxy>, inbound: &Arc<Inbound>) -> Option<Box<Self>> {
        let now = proxy.clock.now();
        let place = proxy.titles.locate(inbound.key(), now)?;
        let (position, ticks) = (place.span.start, place.span.end - place.span.start);
        // Renditions are not always cut at the same instants.
        let start = Start {
            track: place.track,
            position,
            slack: ticks / 2,
        };
        let mut lease = proxy
            .audience
            .lease(inbound, &place.stream, place.medium, start, now);
        lease.linger = proxy.options.viewer_timeout;
        if !lease.linger.is_zero() {
            lease.linger = lease
                .linger
                .max(Duration::from_millis(ticks.min(60_000) * 2));
        }
        if lease.viewer().position() != position {
            lease.viewer().seek(position, now);
        }
        Some(Box::new(Self {
            proxy: proxy.clone(),
            inbound: inbound.clone(),
            place,
            lease,
            taken: false,
            other: None,
        }))
    }

    /// The segment, if it is held or was fetched ahead. Failing that, the selector that it would
    /// have, if another variant tells.
    pub(super) async fn read(&mut self) -> Result<Found, Option<Selector>> {
        let (proxy, position, viewer) = (&self.proxy, self.place.span.start, self.lease.viewer());
        let read = match viewer.peek(0, position, proxy.clock.now()) {
            // It is on disk.
            Read::Pending if self.place.is_held() => proxy.host.read(viewer, 0, position).await,
            read => read,
        };
        let Read::Ready { chunk, hit } = read else {
            return Err(None);
        };
        let (born, head, body) = proxy
            .titles
            .read(self.inbound.key(), chunk.payload().clone())
            .ok_or(None)?;
        let selector = self.inbound.selector(&head.headers);
        self.taken = selector != head.selector;
        let found = Found {
            record: Some((self.place.clone(), born)),
            memory: Some((body, hit)),
            ..Found::new(head, None)
        };
        if self.taken {
            self.other = Some(found);
            return Err(Some(selector));
        }
        Ok(found)
    }

    /// Where to store the segment when it comes.
    pub(super) fn vacancy(&self) -> Option<Place> {
        (!self.taken).then(|| self.place.clone())
    }

    /// Moves the viewer past the segment, and lets the cache fetch the next ones if `prefetch`.
    pub(super) fn go_on(&mut self, prefetch: bool) {
        let (end, now) = (self.place.span.end, self.proxy.clock.now());
        let ahead = if prefetch && !self.inbound.is_from_tier() {
            self.place.ahead
        } else {
            0
        };
        self.lease.reach(end);
        self.lease.viewer().advance(end, now);
        self.lease.viewer().set_limit(ahead, now);
    }
}

impl Proxy {
    /// Fetches the segments in `span` of a title's track, one after another, as `viewer` would.
    pub(super) async fn fetch_segments(
        self: &Arc<Self>,
        viewer: &Inbound,
        title: &Stream,
        track: u16,
        span: &Range<u64>,
    ) {
        for key in self.titles.keys_within(title.key(), track, span) {
            let place = self.titles.locate(&key, self.clock.now());
            let place =
                place.filter(|place| (place.stream.id(), place.track) == (title.id(), track));
            // It may belong to another title, or have been stored before its manifest came by.
            if let Some(place) =
                place.filter(|place| !place.is_held() && self.host.cache().stream(&*key).is_none())
                && let Some(inbound) = self.naming.sibling(viewer, &key)
                && self.fetch_segment(inbound, place).await.is_none()
            {
                return;
            }
        }
    }

    async fn fetch_segment(self: &Arc<Self>, inbound: Inbound, place: Place) -> Option<()> {
        let (found, hold) = match self.flights.enter(inbound.key(), Some(0), |_| true) {
            Role::Join(found) => (*found, None),
            Role::Wait(_, outcome) => match outcome.await.ok()? {
                Outcome::Shared(found, hold) => (*found, Some(hold)),
                Outcome::Failed(_) => return None,
            },
            Role::Lead(ticket) => {
                let mut probe = Probe::new(self.clone(), Arc::new(inbound), Vec::new(), ticket);
                (probe.place, probe.speculative) = (Some(place), true);
                match probe.start().await.ok()? {
                    Led::Answer(answer) if answer.status.stored => (answer.found, answer.hold),
                    _ => return None,
                }
            }
        };
        let reader = found.spool.map(|spool| spool.reader(0));
        drop(hold);
        match reader {
            Some(reader) => reader.length().await.map(drop),
            None => Some(()),
        }
    }
}
