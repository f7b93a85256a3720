//! Turns one track's frames into packets.

use std::hash::{BuildHasher, RandomState};

use mocha_rtp_model::{ClockTime, Frame, Restamper};

use super::output::{Flow, Output, Route};
use super::{Selection, TrackFormat};

/// A track that a player has set up. Its numbering runs on through pauses and seeks.
#[derive(Debug)]
pub(super) struct TrackSender {
    pub(super) selection: Selection,
    pub(super) format: TrackFormat,
    /// The URL by which the player set it up.
    pub(super) url: String,
    pub(super) route: Route,
    pub(super) restamper: Restamper,
}

/// 64 bits that differ with each call.
pub(crate) fn random() -> u64 {
    RandomState::new().hash_one(())
}

impl TrackSender {
    pub(super) fn new(
        selection: Selection,
        format: TrackFormat,
        url: String,
        route: Route,
    ) -> Self {
        let restamper = Restamper::new(
            format.payload_type,
            random() as u32,
            random() as u16,
            random() as u32,
        );
        Self {
            selection,
            format,
            url,
            route,
            restamper,
        }
    }

    /// Media time in nanoseconds, which can be negative, of a time in the track's ticks.
    pub(super) fn nanos(&self, ticks: i64) -> i64 {
        self.format.clock.to_nanos(ticks)
    }

    /// The tick nearest to a media time in nanoseconds.
    pub(super) fn ticks(&self, nanos: i64) -> i64 {
        self.format.clock.nearest_tick(nanos)
    }

    /// Queues a frame whole, cut again where its packets are too large for the route.
    pub(super) fn send(&mut self, frame: &Frame, output: &mut Output) {
        let (codec, limit) = (self.format.codec, self.route.max_payload());
        self.restamper.send(frame, codec, limit, |parts| {
            output.packet(&self.route, Flow::Rtp, parts)
        });
    }

    /// Queues a sender report, with BYE if it is the `last`.
    pub(super) fn report(&self, nanos: i64, clock: ClockTime, last: bool, output: &mut Output) {
        let packet = self.restamper.report_at(self.ticks(nanos), clock, last);
        output.packet(&self.route, Flow::Rtcp, &[&packet]);
    }
}
