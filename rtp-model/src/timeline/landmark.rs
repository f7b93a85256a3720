//! Frames whose position is known.

use std::collections::BTreeMap;
use std::ops::Bound::{Included, Unbounded};

use crate::Entry;

const MAX_LANDMARKS: usize = 4096;

/// The first frame of a group, by which a later session finds its place on the timeline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Landmark {
    /// The frame's presentation time in ticks, or 0 for the first frame of the track.
    pub position: i64,
    /// The frame's [`fingerprint`](crate::Codec::fingerprint).
    pub fingerprint: u64,
    /// Whether a decoder can start at the frame.
    pub entry: Entry,
    /// How far off a session's idea of the frame's time may be. It is small where the same frame
    /// came shortly before, as in silence.
    pub(crate) slack: u32,
}

impl Landmark {
    /// A landmark of a frame whose position is known exactly, as it is to the reader of a file.
    pub fn new(position: i64, fingerprint: u64, entry: Entry) -> Self {
        Self {
            position,
            fingerprint,
            entry,
            slack: 2,
        }
    }
}

/// The known landmarks of one track of one version of a stream.
///
/// It keeps at most 4,096, and forgets those farthest from the latest.
#[derive(Clone, Debug, Default)]
pub struct Landmarks(BTreeMap<i64, Landmark>);

impl Landmarks {
    /// Adds a landmark, unless there is one at its position.
    pub fn insert(&mut self, landmark: Landmark) {
        self.0.entry(landmark.position).or_insert(landmark);
        if self.0.len() > MAX_LANDMARKS {
            let ends = self
                .0
                .keys()
                .next()
                .into_iter()
                .chain(self.0.keys().next_back());
            if let Some(farthest) = ends
                .copied()
                .max_by_key(|end| end.abs_diff(landmark.position))
            {
                self.0.remove(&farthest);
            }
        }
    }

    /// Forgets the landmarks at and after `position`.
    pub fn truncate(&mut self, position: i64) {
        self.0.split_off(&position);
    }

    /// The landmark at exactly `position`.
    pub fn get(&self, position: i64) -> Option<Landmark> {
        self.0.get(&position).copied()
    }

    /// The landmarks at or after `position`, nearest first.
    pub fn forward_from(&self, position: i64) -> impl Iterator<Item = Landmark> + '_ {
        self.0.range(position..).map(|(_, landmark)| *landmark)
    }

    /// The landmarks at or before `position`, nearest first.
    pub fn back_from(&self, position: i64) -> impl Iterator<Item = Landmark> + '_ {
        self.0
            .range((Unbounded, Included(position)))
            .rev()
            .map(|(_, landmark)| *landmark)
    }
}
