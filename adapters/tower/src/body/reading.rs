//! Reads a stored object as a viewer, and decides how far the cache reads ahead of it.

use std::ops::Range;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use mocha_cache::Part;
use mocha_cache::prefetch::{Playhead, Prefetcher};
use mocha_host::RangeReader;

use crate::StreamPin;
use crate::audience::{Lease, Start};
use crate::film;
use crate::inbound::Inbound;
use crate::manifest::Medium;
use crate::object::{GRAIN, Head, Stored};
use crate::proxy::Proxy;

/// What is on disk is verified in blocks of this size, so a piece ends where one does.
pub(super) const BLOCK: u64 = 64 << 10;

/// The size at which the cache closes a chunk, and the most that is read from disk at once.
pub(super) const CHUNK: u64 = 4 * BLOCK;

/// Where a piece of about `most` bytes ends that begins at `start`.
pub(super) fn piece_end(start: u64, most: u64) -> u64 {
    (start.saturating_add(most.max(BLOCK)) / BLOCK * BLOCK).max(start + 1)
}

/// How long a viewer that broke off is expected back, as after a seek.
const SEEK_TIME: Duration = Duration::from_secs(2);

/// How many times the read-ahead for other files that of a film may be.
const MAX_STRETCH: u64 = 8;

/// Wants everything up to the viewer's limit. An HTTP client says how much it wants, so the proxy
/// moves that limit itself.
#[derive(Debug)]
pub(crate) struct ToLimit {
    period: Duration,
}

impl ToLimit {
    pub(crate) fn new(period: Duration) -> Self {
        Self { period }
    }
}

impl Prefetcher for ToLimit {
    fn period(&self) -> Duration {
        self.period
    }

    fn wants(&self, playhead: &Playhead<'_>, parts: &mut Vec<Part>) {
        parts.push(Part::new(0, playhead.position..u64::MAX));
    }
}

/// One response's view of a stored object.
#[derive(Debug)]
pub(super) struct Reading {
    stored: Stored,
    pub(super) proxy: Arc<Proxy>,
    lease: Lease,
    reader: RangeReader,
    length: u64,
    /// Where the last span that the response needs ends.
    end: u64,
    /// How far to read past a span's end, in the hope of another request. `None` is not at all.
    beyond: Option<u64>,
    /// Missing parts can be fetched.
    divisible: bool,
    /// The end of the read-ahead.
    limit: u64,
    /// The position at which `limit` has to move on.
    slide_at: u64,
    /// Whether it has had anything fetched, and so may hold what the cache did not store.
    pub(super) has_fetched: bool,
    /// When the client last got bytes, unless it is waiting for more.
    served_at: Option<Duration>,
    is_paused: bool,
    _pins: Vec<StreamPin>,
}

impl Reading {
    /// Prepares to read `spans`, of which there is at least one.
    pub(super) fn new(
        proxy: &Arc<Proxy>,
        inbound: &Arc<Inbound>,
        stored: Stored,
        head: &Head,
        spans: &[Range<u64>],
    ) -> Self {
        film::requested(proxy, &stored);
        let (first, length) = (&spans[0], head.length.unwrap_or_default());
        let start = Start {
            track: stored.track,
            position: first.start,
            slack: GRAIN,
        };
        let now = proxy.clock.now();
        let mut lease = (proxy.audience).lease(inbound, &stored.stream, Medium::Video, start, now);
        // One range says nothing of a next.
        let ranges = lease.earn(Duration::ZERO, lease.follows_on.into(), now);
        let expected = match &proxy.options.host {
            host if host.work_ahead.is_some() => u64::MAX,
            host if host.prefetch_window.is_zero() || ranges == 0 => 0,
            _ => first.end - first.start,
        };
        // What could not be fetched again must not be evicted half way.
        let fragile = head.indivisible && length > GRAIN && !head.resumable();
        let held = spans
            .iter()
            .filter(|span| fragile && stored.holds((*span).clone()));
        Self {
            _pins: held
                .map(|span| stored.stream.pin(stored.track, 0, span.clone()))
                .collect(),
            stored,
            proxy: proxy.clone(),
            lease,
            reader: RangeReader::default(),
            length,
            end: spans[spans.len() - 1].end,
            beyond: (!inbound.is_from_tier() && !inbound.is_own).then_some(expected),
            divisible: !head.indivisible,
            limit: 0,
            slide_at: 0,
            has_fetched: false,
            served_at: None,
            is_paused: false,
        }
    }

    /// The bytes at the start of `span`, and whether they are a hit. `None` if they cannot be had.
    pub(super) fn poll(
        &mut self,
        span: &Range<u64>,
        most: u64,
        cx: &mut Context<'_>,
    ) -> Poll<Option<(Bytes, bool)>> {
        let now = self.proxy.clock.now();
        if span.start >= self.slide_at || span.start != self.lease.reached() {
            self.slide(span, now);
        }
        let span = span.start..span.end.min(piece_end(span.start, most));
        let (host, viewer) = (&self.proxy.host, self.lease.viewer());
        let mut read = self.reader.poll_read(cx, host, viewer, span.clone(), now);
        // A chunk may have been evicted since the limit was set to zero.
        if read.is_pending() && !self.stored.holds(span.start..span.start + 1) {
            self.has_fetched = true;
            viewer.set_limit(self.limit, now);
            read = self.reader.poll_read(cx, host, viewer, span.clone(), now);
        }
        self.served_at = read.is_ready().then_some(now);
        match read {
            Poll::Ready(Ok((bytes, hit))) => {
                self.lease.reach(span.start + bytes.len() as u64);
                if span.start == 0 {
                    film::started(&self.proxy, &self.stored, &bytes);
                }
                Poll::Ready(Some((bytes, hit)))
            }
            Poll::Pending if !self.proxy.is_closed() => Poll::Pending,
            _ => Poll::Ready(None),
        }
    }

    /// How many bytes to read ahead of `position`: the window in real seconds, if those are known.
    fn read_ahead(&self, position: u64) -> u64 {
        let (host, bytes) = (&self.proxy.options.host, self.proxy.options.read_ahead);
        let Some(timing) = self
            .stored
            .timing()
            .filter(|_| !host.prefetch_window.is_zero())
        else {
            return bytes;
        };
        let window = host
            .work_ahead
            .unwrap_or(host.prefetch_ahead.saturating_add(host.prefetch_window));
        let end = timing.offset_at(timing.time_at(position).saturating_add(window));
        end.saturating_sub(position).min(bytes * MAX_STRETCH)
    }

    /// Moves the limit to the end of the run that is the read-ahead away, or of what is wanted.
    pub(super) fn slide(&mut self, span: &Range<u64>, now: Duration) {
        self.resume(now);
        let (ahead, run) = (self.read_ahead(span.start), self.proxy.options.run_size);
        let wanted = self.beyond.map_or(span.end, |beyond| {
            (span.end + beyond.min(ahead)).next_multiple_of(GRAIN)
        });
        let reach = (span.start + ahead + 1).next_multiple_of(run);
        self.limit = wanted.min(reach);
        self.slide_at = if reach < wanted {
            span.end.min(reach - ahead)
        } else {
            span.end
        };

        // With nothing to fetch the limit stays at zero, so that hits never wait for the engine.
        let fetches = self.divisible && !self.stored.holds(span.start..self.limit);
        let plays_on = self.lease.follows_on && span.start == self.lease.reached();
        self.lease.follows_on = true;
        self.lease.reach(span.start);
        let viewer = self.lease.viewer();
        viewer.take_tickets();
        self.has_fetched |= fetches;
        if !fetches || !plays_on {
            viewer.set_limit(0, now);
        }
        if fetches {
            match plays_on || viewer.position() == span.start {
                true => viewer.advance(span.start, now),
                false => viewer.seek(span.start, now),
            }
            viewer.set_limit(self.limit, now);
        }
    }

    /// For how long the client has taken nothing, though it could have. `None` once it is paused.
    pub(super) fn idle_for(&self, now: Duration) -> Option<Duration> {
        (!self.is_paused).then(|| {
            self.served_at
                .map_or(Duration::ZERO, |at| now.saturating_sub(at))
        })
    }

    /// Gives up the read-ahead, and what is kept for this viewer alone, until the client reads on.
    pub(super) fn pause(&mut self, now: Duration) {
        (self.is_paused, self.slide_at) = (true, 0);
        self.lease.viewer().set_limit(0, now);
        self.lease.viewer().set_speed(0.0, now);
    }

    fn resume(&mut self, now: Duration) {
        if std::mem::take(&mut self.is_paused) {
            let speed = self.lease.speed;
            self.lease.viewer().set_speed(speed, now);
        }
    }

    /// Says that the client got the bytes up to `position` from elsewhere.
    pub(super) fn pass(&mut self, position: u64) {
        let now = self.proxy.clock.now();
        self.lease.reach(position);
        self.lease.viewer().set_limit(0, now);
        self.lease.viewer().advance(position, now);
    }
}

impl Drop for Reading {
    fn drop(&mut self) {
        let (reached, now) = (self.lease.reached(), self.proxy.clock.now());
        let timeout = self.proxy.options.viewer_timeout;
        self.lease.linger = match reached {
            _ if reached == self.length => Duration::ZERO,
            _ if reached == self.end => timeout,
            _ => timeout.min(SEEK_TIME),
        };
        if reached == self.end {
            self.lease.viewer().advance(reached, now);
        } else {
            self.lease.viewer().set_limit(0, now);
        }
    }
}
