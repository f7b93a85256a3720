//! The live edge: playlists and low-latency parts, which every viewer asks for within moments.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::Proxy;
use crate::StreamPin;
use crate::audience::Start;
use crate::inbound::Inbound;
use crate::object::{Head, Kind, Stored};

/// How long such an object is kept whatever the policy says. It is too young to have a history.
const GRACE: Duration = Duration::from_secs(4);
/// They take at most one part in so many of the capacity.
const SHARE: u64 = 8;

/// The objects that are in their time of grace, oldest first, and their bytes.
#[derive(Debug, Default)]
pub(super) struct Edge(Mutex<(VecDeque<Kept>, u64)>);

#[derive(Debug)]
struct Kept {
    until: Duration,
    bytes: u64,
    _pin: StreamPin,
}

impl Edge {
    /// Lets go of those whose time is over, and of the oldest beyond `room`.
    pub(super) fn release(&self, now: Duration, room: u64) {
        let (mut edge, mut gone) = (self.0.lock(), Vec::new());
        let (kept, bytes) = &mut *edge;
        while let Some(oldest) = kept.pop_front_if(|it| it.until <= now || *bytes > room) {
            *bytes -= oldest.bytes;
            gone.push(oldest);
        }
        drop(edge);
    }
}

impl Proxy {
    /// Makes `head` the current one of the object `key`, whose body is about to be written.
    pub(super) fn store_head(&self, key: &Arc<str>, head: &Head) -> Option<Stored> {
        let (now, room) = (self.clock.now(), self.options.host.capacity / SHARE);
        let stored = self.catalog.store(key, head, now)?;
        if let Some(bytes) = head.length.filter(|bytes| *bytes <= room)
            && !head.freshness.lifetime.is_zero()
            && (head.kind == Kind::LiveManifest || self.titles.library.locate_part(key).is_some())
        {
            let kept = Kept {
                until: now + GRACE,
                bytes,
                _pin: stored.stream.pin(stored.track, 0, 0..bytes),
            };
            let mut edge = self.edge.0.lock();
            edge.0.push_back(kept);
            edge.1 += bytes;
            drop(edge);
            self.edge.release(now, room);
        }
        Some(stored)
    }

    /// Whether `key` is a part whose flight has not yet handed its body to the cache. A viewer who
    /// read it from there now would have it fetched again.
    pub(super) fn is_arriving(&self, key: &str) -> bool {
        self.titles.library.locate_part(key).is_some() && self.flights.has(key)
    }

    /// Seats the client's viewer at the edge of a title, if it asks for one of its parts.
    pub(super) fn follow_part(&self, inbound: &Arc<Inbound>) -> Option<()> {
        let spot = self.titles.library.locate_part(inbound.key())?;
        let stream = self.titles.stream_of(&spot.title)?;
        let (position, now) = (spot.span.start, self.clock.now());
        let start = Start {
            track: spot.track,
            position,
            slack: GRACE.as_millis() as u64,
        };
        let mut lease = (self.audience).lease(inbound, &stream, spot.medium, start, now);
        lease.linger = self.options.viewer_timeout;
        let viewer = lease.viewer();
        match position.checked_sub(viewer.position()) {
            Some(0) => {}
            Some(step) if step <= 4 * start.slack => viewer.advance(position, now),
            _ => viewer.seek(position, now),
        }
        // Nothing is fetched ahead, and the policy hears of the step at once.
        viewer.set_limit(position, now);
        Some(())
    }
}
