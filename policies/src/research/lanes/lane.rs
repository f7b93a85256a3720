//! One layer of one track.

use std::ops::Range;
use std::time::Duration;

use crate::research::groups::Group;
use crate::{ChunkInfo, TrackInfo};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct LaneKey {
    pub(crate) stream: u64,
    pub(crate) track: u16,
    pub(crate) layer: u8,
}

impl LaneKey {
    pub(crate) fn new(stream: u64, track: u16, layer: u8) -> Self {
        Self {
            stream,
            track,
            layer,
        }
    }

    pub(crate) fn of(chunk: &ChunkInfo) -> Self {
        Self::new(chunk.stream, chunk.track, chunk.layer)
    }
}

#[derive(Debug)]
pub(crate) struct Lane<T> {
    pub(crate) key: LaneKey,
    pub(crate) number: u32,
    pub(crate) group: Group,
    pub(crate) bytes: u128,
    pub(crate) viewers: u32,
    /// The logarithm of the sum of the requests' [weights](super::Lanes::weight).
    pub(crate) requests: f64,
    /// The same for each second that was watched.
    pub(crate) watched: f64,
    /// `None` until the lane is requested, and again after a restart.
    pub(crate) requested_at: Option<Duration>,
    pub(crate) units_per_second: f64,
    pub(crate) length: u64,
    pub(crate) rank: Option<f64>,
    pub(crate) state: T,
}

impl<T: Default> Lane<T> {
    pub(super) fn new(key: LaneKey, number: u32) -> Self {
        Self {
            key,
            number,
            group: Group::default(),
            bytes: 0,
            viewers: 0,
            requests: f64::NEG_INFINITY,
            watched: f64::NEG_INFINITY,
            requested_at: None,
            units_per_second: 1.0,
            length: 1,
            rank: None,
            state: T::default(),
        }
    }

    pub(super) fn reshape(&mut self, track: Option<&TrackInfo>) {
        if let Some(track) = track {
            self.units_per_second = track.units_per_second.max(1) as f64;
            self.length = track.length.max(1);
        }
    }

    pub(super) fn request(&mut self, count: u32, weight: f64, now: Duration) {
        self.requests = log_add(self.requests, weight + f64::from(count).ln());
        self.requested_at = Some(now);
    }

    pub(crate) fn seconds(&self, units: u64) -> f64 {
        units as f64 / self.units_per_second
    }

    pub(crate) fn units(&self, seconds: f64) -> u64 {
        (seconds * self.units_per_second).round() as u64
    }

    /// The bytes a second at which a chunk plays.
    pub(crate) fn rate(&self, bytes: u64, span: &Range<u64>) -> f64 {
        bytes as f64 / self.seconds(span.end.saturating_sub(span.start).max(1))
    }
}

/// A chunk's length, as far as a tag can hold it.
pub(crate) fn length_tag(chunk: &ChunkInfo) -> u32 {
    let length = chunk.span.end.saturating_sub(chunk.span.start);
    length.clamp(1, (u32::MAX - 1).into()) as u32
}

/// ln(eᵃ + eᵇ), without overflow.
pub(crate) fn log_add(a: f64, b: f64) -> f64 {
    let (low, high) = (a.min(b), a.max(b));
    if low == f64::NEG_INFINITY {
        return high;
    }
    high + (low - high).exp().ln_1p()
}

/// An integer that sorts as the number does.
pub(crate) fn ordered(number: f64) -> i64 {
    let bits = number.to_bits() as i64;
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}
