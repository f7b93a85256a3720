//! Follows viewers through titles, and fetches the segments ahead of them.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use mocha_cache::{Read, Ticket};
use mocha_http_model::title::Slice;

use super::Proxy;
use super::flights::{Outcome, Role};
use super::found::Found;
use super::probe::{Led, Probe};
use crate::audience::{Lease, Start};
use crate::body::Filed;
use crate::inbound::Inbound;
use crate::object::{Head, Kind};
use crate::rules::vary::Selector;
use crate::title::Place;
use crate::{Stream, wall_time};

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

/// What a ticket gave of a segment.
enum OnDisk {
    Begun(Box<Found>),
    /// The record, and whether it is a hit.
    Whole(Bytes, bool),
    Unread,
}

impl Following {
    /// Moves the client's viewer to the segment that it asks for, if a manifest has listed that.
    pub(super) fn new(proxy: &Arc<Proxy>, inbound: &Arc<Inbound>) -> Option<Box<Self>> {
        let now = proxy.clock.now();
        let Some(place) = proxy.titles.locate(inbound.key()) else {
            if !inbound.is_own {
                proxy.follow_part(inbound);
            }
            return None;
        };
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
        let (position, viewer) = (self.place.span.start, self.lease.viewer());
        viewer.take_tickets();
        let mut payload = None;
        if let Some(ticket) = viewer.chunk_ticket(0, position) {
            match Box::pin(self.read_on_disk(ticket)).await {
                OnDisk::Begun(found) => return Ok(*found),
                OnDisk::Whole(bytes, hit) => payload = Some((bytes, hit)),
                OnDisk::Unread => {}
            }
        }
        let (payload, hit) = match payload {
            Some(payload) => payload,
            None => self.read_chunk().await.ok_or(None)?,
        };
        let (born, head, body) = self.place.read(self.inbound.key(), payload).ok_or(None)?;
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

    async fn read_chunk(&mut self) -> Option<(Bytes, bool)> {
        let (proxy, position, viewer) = (&self.proxy, self.place.span.start, self.lease.viewer());
        let read = match viewer.peek(0, position, proxy.clock.now()) {
            // It is on disk.
            Read::Pending if self.place.is_held() => proxy.host.read(viewer, 0, position).await,
            read => read,
        };
        match read {
            Read::Ready { chunk, hit } => Some((chunk.payload().clone(), hit)),
            _ => None,
        }
    }

    /// Reads only the head if the origin could send the rest, should that fail on disk.
    async fn read_on_disk(&mut self, ticket: Ticket) -> OnDisk {
        let (host, key, start) = (
            &self.proxy.host,
            self.inbound.key(),
            Filed::start_of(&ticket),
        );
        let Some(bytes) = host.read_ticket(&start).await else {
            return OnDisk::Unread;
        };
        let unread = ticket.wanted().end - start.wanted().end;
        let is_plain = |head: &Head| {
            let is_own = self.inbound.selector(&head.headers) == head.selector;
            is_own && head.kind == Kind::Plain && head.resumable() && Slice::of(key).is_none()
        };
        let begun = (unread > 0).then(|| self.place.read_start(key, bytes.clone(), unread));
        let Some((born, head, first)) = begun.flatten().filter(|(_, head, _)| is_plain(head))
        else {
            let whole = match unread {
                0 => Some(bytes),
                _ => host.read_ticket(&ticket).await,
            };
            let mut settle = || self.lease.viewer().settle(&ticket, host.now());
            return whole.map_or(OnDisk::Unread, |whole| OnDisk::Whole(whole, settle()));
        };
        let hit = self.lease.viewer().settle(&ticket, host.now());
        let (stream, length) = (self.place.stream.clone(), first.len() as u64 + unread);
        OnDisk::Begun(Box::new(Found {
            record: Some((self.place.clone(), born)),
            filed: Some(Box::new(Filed::new(stream, ticket, length, first, hit))),
            ..Found::new(head, None)
        }))
    }

    /// Where to store the segment when it comes.
    pub(super) fn vacancy(&self) -> Option<Place> {
        (!self.taken).then(|| self.place.clone())
    }

    /// Moves the viewer past the segment, and lets the cache fetch the next ones if `prefetch`.
    pub(super) fn go_on(&mut self, prefetch: bool) {
        let (end, now) = (self.place.span.end, self.proxy.clock.now());
        let ahead = if prefetch && !self.inbound.is_from_tier() && !self.inbound.is_own {
            let titles = &self.proxy.titles;
            let duration = Duration::from_millis(end - self.place.span.start);
            let count = self.lease.earn(duration, titles.ahead as u32, now) as usize;
            // Work-ahead is the operator's wish for a full buffer, and the clock bounds a template.
            let is_fixed = self.proxy.options.host.work_ahead.is_some() || self.place.is_clocked;
            let count = if is_fixed { titles.ahead } else { count };
            let ahead = (self.place).ahead(count, titles.window, wall_time());
            let Place { stream, .. } = &self.place;
            if ahead == end || stream.is_in_memory(self.place.track, 0, end..ahead) {
                self.lease.waive();
            }
            ahead
        } else {
            0
        };
        // A template of DASH goes on by the clock, with no manifest to say so.
        let Place { stream, .. } = &self.place;
        let (track, known) = (self.place.track, self.place.span.start..end.max(ahead));
        if self.place.is_clocked && stream.window(track).is_some_and(|it| it.edge < known.end) {
            stream.announce(track, known, now);
        }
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
        stream: &Stream,
        track: u16,
        span: &Range<u64>,
    ) {
        let Some(title) = self.titles.library.title(stream.key()) else {
            return;
        };
        for key in title.keys_within(track, span, self.titles.ahead + 1) {
            // It may belong to another title.
            let is_here = |place: &Place| (place.stream.id(), place.track) == (stream.id(), track);
            if let Some(place) = self.vacant_place(&key).filter(is_here)
                && let Some(inbound) = self.request_for(viewer, &key, &place)
                && self.fetch_segment(inbound, place).await.is_none()
            {
                return;
            }
        }
    }

    /// The place of a segment that is held neither there nor, from before its manifest came by, as
    /// an object.
    pub(super) fn vacant_place(&self, key: &str) -> Option<Place> {
        let place = self.titles.locate(key)?;
        (!place.is_held() && self.host.cache().stream(key).is_none()).then_some(place)
    }

    /// The request with which the client of `viewer` would ask for the segment or slice `key`.
    pub(super) fn request_for(&self, viewer: &Inbound, key: &str, of: &Place) -> Option<Inbound> {
        let file = Slice::of(key).map_or(key, |slice| slice.file);
        let mut inbound = self.naming.sibling(viewer, file).or_else(|| {
            let mut hosts = of.title.hosts().into_iter();
            hosts.find_map(|host| self.naming.sibling(&viewer.on_host(&host)?, file))
        })?;
        inbound.request.set_key(key.to_owned());
        Some(inbound)
    }

    /// Takes a part in the segment's flight at once. The result ends with the flight, and says
    /// whether it went well.
    pub(super) fn fetch_segment(
        self: &Arc<Self>,
        inbound: Inbound,
        place: Place,
    ) -> impl Future<Output = Option<()>> + use<> {
        let role = self.flights.enter(inbound.key(), Some(0), |_| true);
        self.clone().fly(role, inbound, place)
    }

    async fn fly(self: Arc<Self>, role: Role, inbound: Inbound, place: Place) -> Option<()> {
        let (found, hold) = match role {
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
