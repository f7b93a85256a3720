//! What a cached prefix saves when viewers share streams, and how long a stream should stay open.

use std::time::Duration;

use super::threshold::longest_patch;
use crate::research::groups::Chunks;
use crate::research::lanes::{Lane, Scheme};

/// Rates are not measured over less than this many seconds.
const SHORTEST_COUNT: f64 = 60.0;

/// Ranks each lane by the origin bytes that the last byte of its prefix saves.
///
/// With λ requests a second, a length L and a prefix v, a request costs (L − v) / (1 + λv) seconds
/// of play under batching. Under patching it costs the longest patch that is worth sending. Both
/// are convex in v, so giving up the byte that saves least leaves the best prefixes.
#[derive(Debug)]
pub(super) struct Savings {
    pub(super) patches: bool,
    /// Taken from a lane's logarithm of requests, this leaves that of its requests a second.
    scale: f64,
}

impl Savings {
    pub(super) fn new(patches: bool) -> Self {
        Self {
            patches,
            scale: 0.0,
        }
    }

    /// Takes the present [weight](crate::research::lanes::Lanes::weight), and for how long requests have
    /// been counted. A young cache has seen only part of its window.
    pub(super) fn advance(&mut self, weight: f64, window: Duration, counted: Duration) {
        let (window, counted) = (window.as_secs_f64(), counted.as_secs_f64());
        let seen = -window * (-counted.max(SHORTEST_COUNT) / window).exp_m1();
        self.scale = weight + seen.ln();
    }

    /// The title of a lane with this logarithm of requests.
    fn title(&self, requests: f64, length: f64, prefix: f64) -> Title {
        Title {
            rate: (requests - self.scale).exp().min(1e9),
            length,
            prefix: prefix.min(length),
        }
    }

    /// The rank of a byte `start` seconds into a title of `length` seconds.
    pub(super) fn worth(&self, requests: f64, length: f64, start: f64) -> f64 {
        let title = self.title(requests, length, start);
        let batch = 1.0 + title.rate * title.prefix;
        let slope = if self.patches {
            let patched = title.rate * title.longest_patch();
            (1.0 + patched) / (batch + patched)
        } else {
            (1.0 + title.rate * length) / (batch * batch)
        };
        requests + slope.ln()
    }

    /// How far ahead, on the lane's axis, a stream may be for a viewer to join it.
    pub(super) fn threshold(&self, lane: &Lane<u64>) -> u64 {
        if !self.patches {
            return lane.state;
        }
        let (length, prefix) = (lane.seconds(lane.length), lane.seconds(lane.state));
        let patch = self.title(lane.requests, length, prefix).longest_patch();
        lane.state.saturating_add(lane.units(patch))
    }
}

impl Scheme for Savings {
    /// The axis units that the prefix covers.
    type State = u64;

    fn rank(&mut self, lane: &mut Lane<u64>, chunks: &Chunks) -> Option<f64> {
        let start = lane.seconds(lane.group.last(chunks)?.1.start);
        Some(self.worth(lane.requests, lane.seconds(lane.length), start))
    }
}

/// In seconds.
struct Title {
    rate: f64,
    length: f64,
    prefix: f64,
}

impl Title {
    fn longest_patch(&self) -> f64 {
        longest_patch(self.rate, self.prefix, self.length - self.prefix)
    }
}
