//! Segments valued by frequency over distance.

use std::time::Duration;

use crate::research::groups::Chunks;
use crate::research::lanes::{Lane, Lanes, Scheme, WINDOW, check_window, pass_to_lanes};
use crate::{ChunkInfo, InvalidPolicy, Policy, Slot, ViewerEvent, ViewerInfo};

/// Values segment `i` of a title at its recent requests over `i + 1` (Wu, Yu and Wolf, 2001).
///
/// The victim is always a title's last segment, and a newcomer must be worth more. Segments are
/// whatever [`ChunkInfo::segment`] says; with exponential ones, one decision frees a long tail.
#[derive(Debug)]
pub struct FrequencyOverDistance {
    lanes: Lanes<Value>,
}

#[derive(Debug)]
struct Value;

fn log_value(log_requests: f64, segment: u32) -> f64 {
    log_requests - f64::from(segment).ln_1p()
}

impl Scheme for Value {
    type State = ();

    fn rank(&mut self, lane: &mut Lane<()>, chunks: &Chunks) -> Option<f64> {
        Some(log_value(lane.requests, lane.group.last(chunks)?.1.tag))
    }
}

impl FrequencyOverDistance {
    /// Counts requests over about the last `window`: 6 hours by default.
    ///
    /// # Errors
    ///
    /// If the window is under a second.
    pub fn new(window: Duration) -> Result<Self, InvalidPolicy> {
        Ok(Self {
            lanes: Lanes::new(Value, check_window(window)?),
        })
    }
}

impl Default for FrequencyOverDistance {
    fn default() -> Self {
        Self {
            lanes: Lanes::new(Value, WINDOW),
        }
    }
}

impl Policy for FrequencyOverDistance {
    fn uses_segments(&self) -> bool {
        true
    }

    fn name(&self) -> &'static str {
        "exponential"
    }

    fn insert(&mut self, slot: Slot, chunk: &ChunkInfo, now: Duration) {
        let place = (chunk.span.start, chunk.segment);
        self.lanes.insert(slot, chunk, place, now);
    }

    fn remove(&mut self, slot: Slot) {
        self.lanes.remove(slot);
    }

    fn evict(&mut self, newcomer: Option<&ChunkInfo>, now: Duration) -> Option<Slot> {
        let (_, lowest) = self.lanes.lowest()?;
        let bid = |chunk| log_value(self.lanes.requests(chunk, now), chunk.segment);
        if newcomer.is_some_and(|chunk| bid(chunk) <= lowest) {
            return None;
        }
        self.lanes.pop_lowest()
    }

    fn viewer(&mut self, event: ViewerEvent, viewer: &ViewerInfo, now: Duration) {
        self.lanes.follow(event, viewer, now);
    }

    pass_to_lanes!();
}
