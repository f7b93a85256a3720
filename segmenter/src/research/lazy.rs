//! Segments whose length is learnt from viewers.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use crate::segmenter::positive;
use crate::{Extent, InvalidSegmenter, Segment, Segmenter};

/// Tracks per generation of the log. Two generations are kept.
const MAX_TRACKS: usize = 1 << 16;

/// Leaves a track whole until it has been watched a few times, then cuts it into segments of the
/// mean watched length (after Chen, Shen, Wee and Zhang, 2003).
///
/// The length is then fixed, so that a segment's number keeps its meaning. By default it is the
/// mean of 4 views, and at least 10 s.
#[derive(Clone, Debug)]
pub struct Lazy {
    views: u32,
    shortest: Duration,
    recent: BTreeMap<TrackKey, Log>,
    older: BTreeMap<TrackKey, Log>,
}

/// A stream's name and a clock rate, which tells its audio from its video.
type TrackKey = (u64, u64);

#[derive(Clone, Copy, Debug, Default)]
struct Log {
    views: u32,
    watched: u64,
}

impl Lazy {
    /// Cuts a track after this many `views`, into segments no shorter than `shortest`.
    ///
    /// # Errors
    ///
    /// If either is zero.
    pub fn new(views: u32, shortest: Duration) -> Result<Self, InvalidSegmenter> {
        if views == 0 {
            return Err(InvalidSegmenter {
                parameter: "number of views",
                requirement: "at least 1",
            });
        }
        Ok(Self {
            views,
            shortest: positive("shortest segment", shortest)?,
            ..Self::default()
        })
    }
}

impl Default for Lazy {
    fn default() -> Self {
        Self {
            views: 4,
            shortest: Duration::from_secs(10),
            recent: BTreeMap::new(),
            older: BTreeMap::new(),
        }
    }
}

impl Segmenter for Lazy {
    fn name(&self) -> &'static str {
        "lazy"
    }

    fn segment_at(&self, extent: &Extent, position: u64) -> Segment {
        let key = (extent.stream, extent.units_per_second);
        let log = self.recent.get(&key).or_else(|| self.older.get(&key));
        let Some(log) = log.filter(|log| log.views == self.views) else {
            return extent.segment(0, 0, extent.length);
        };
        let length = (log.watched / u64::from(log.views)).max(extent.units(self.shortest));
        let index = extent.clamp(position) / length;
        extent.segment(index, index * length, length)
    }

    fn watched(&mut self, extent: &Extent, span: Range<u64>) {
        if self.recent.len() >= MAX_TRACKS {
            self.older = std::mem::take(&mut self.recent);
        }
        let key = (extent.stream, extent.units_per_second);
        let earlier = || self.older.remove(&key).unwrap_or_default();
        let log = self.recent.entry(key).or_insert_with(earlier);
        if log.views < self.views && !span.is_empty() {
            log.views += 1;
            log.watched = log.watched.saturating_add(span.end - span.start);
        }
    }
}
