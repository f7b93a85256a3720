//! Cutting a stream across the nodes of a cluster.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::segmenter::positive;
use crate::{Extent, InvalidSegmenter, Segment, Segmenter};

/// A copy stands for at least this many recent requests, so that chance alone makes none.
const REQUESTS_PER_COPY: f64 = 64.0;

/// Growing segments, more copies of popular ones, and at least one of each: the Silo layout of
/// Chae and others, "Silo, Rainbow, and Caching Token".
///
/// Segments double from the prefix up to a longest length, so a viewer changes node rarely while
/// one film still spreads over many. A segment that draws the share s of recent requests has
/// ⌈s / `share_per_copy`⌉ copies. Hash the stream, segment and copy together to choose a node.
///
/// The default doubles from 10 s to 320 s, with one copy per 2% of the requests, up to 8.
#[derive(Clone, Debug)]
pub struct Silo {
    prefix: Duration,
    doublings: u32,
    most_copies: u32,
    /// Recent requests by stream and segment. All are halved when they total twice `memory`,
    /// which bounds the table and needs no clock.
    requests: BTreeMap<(u64, u32), u32>,
    total: u32,
    memory: u32,
}

/// Where one request should go.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Placement {
    /// The segment that contains the position.
    pub segment: Segment,
    /// The copy for this viewer, from 0.
    pub copy: u32,
    /// How many copies the segment has now; at least 1.
    pub copies: u32,
}

impl Silo {
    /// Segments of `prefix`, twice that, and so on for `doublings` steps, then all of that length.
    ///
    /// # Errors
    ///
    /// If `prefix` is zero, or `doublings` is above 32.
    pub fn new(prefix: Duration, doublings: u32) -> Result<Self, InvalidSegmenter> {
        if doublings > 32 {
            return Err(InvalidSegmenter {
                parameter: "number of doublings",
                requirement: "at most 32",
            });
        }
        Ok(Self {
            prefix: positive("prefix", prefix)?,
            doublings,
            ..Self::default()
        })
    }

    /// Gives a segment a copy for each `share_per_copy` of the requests, up to `most_copies`.
    /// A good share is a small part of what one node serves.
    ///
    /// # Errors
    ///
    /// If the share is not from 0.0001 to 1, or `most_copies` is zero.
    pub fn with_copies(
        self,
        share_per_copy: f64,
        most_copies: u32,
    ) -> Result<Self, InvalidSegmenter> {
        if !(0.0001..=1.0).contains(&share_per_copy) {
            return Err(InvalidSegmenter {
                parameter: "share per copy",
                requirement: "from 0.0001 to 1",
            });
        }
        if most_copies == 0 {
            return Err(InvalidSegmenter {
                parameter: "most copies",
                requirement: "at least 1",
            });
        }
        let memory = (REQUESTS_PER_COPY / share_per_copy).round() as u32;
        Ok(Self {
            most_copies,
            memory,
            requests: BTreeMap::new(),
            total: 0,
            ..self
        })
    }

    /// Counts a request for `position`, and says which copy of its segment `viewer` should use.
    ///
    /// A viewer keeps its copy, and when a copy is added only that copy's share of viewers moves.
    pub fn place(&mut self, extent: &Extent, position: u64, viewer: u64) -> Placement {
        if self.total >= 2 * self.memory {
            self.requests.retain(|_, count| {
                *count /= 2;
                *count > 0
            });
            self.total = self.memory;
        }
        let segment = self.segment_at(extent, position);
        let count = self
            .requests
            .entry((extent.stream, segment.index))
            .or_default();
        (*count, self.total) = (*count + 1, self.total + 1);
        let per_copy =
            REQUESTS_PER_COPY * f64::from(self.total.max(self.memory)) / f64::from(self.memory);
        let copies = ((f64::from(*count) / per_copy).ceil() as u32).clamp(1, self.most_copies);
        let draw = viewer ^ extent.stream.rotate_left(32) ^ (u64::from(segment.index) << 48);
        Placement {
            segment,
            copy: jump_hash(draw, copies),
            copies,
        }
    }
}

/// One of `buckets`, after Lamping and Veach, "A Fast, Minimal Memory, Consistent Hash Algorithm":
/// from bucket b a key next moves to ⌊(b + 1) / r⌋, for a uniform r that the key seeds.
fn jump_hash(key: u64, buckets: u32) -> u32 {
    let (mut state, mut bucket) = (key, 0);
    loop {
        state = (state ^ (state >> 32))
            .wrapping_add(1)
            .wrapping_mul(0x9e37_79b9_7f4a_7c15);
        state = (state ^ (state >> 29)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let next = (u128::from(bucket + 1) << 32) / u128::from((state >> 32) + 1);
        match u32::try_from(next) {
            Ok(next) if next < buckets => bucket = next,
            _ => return bucket,
        }
    }
}

impl Default for Silo {
    fn default() -> Self {
        Self {
            prefix: Duration::from_secs(10),
            doublings: 5,
            most_copies: 8,
            requests: BTreeMap::new(),
            total: 0,
            memory: (REQUESTS_PER_COPY / 0.02) as u32,
        }
    }
}

impl Segmenter for Silo {
    fn name(&self) -> &'static str {
        "silo"
    }

    fn segment_at(&self, extent: &Extent, position: u64) -> Segment {
        let position = extent.clamp(position);
        let (mut index, mut start, mut length) = (0, 0, extent.units(self.prefix));
        while index < self.doublings && position - start >= length {
            (index, start, length) = (index + 1, start + length, length.saturating_mul(2));
        }
        let further = (position - start) / length;
        extent.segment(
            u64::from(index).saturating_add(further),
            start + further * length,
            length,
        )
    }
}
