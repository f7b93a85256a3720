//! Replacement by the quality that is lost per byte freed.

use std::time::Duration;

use crate::research::groups::{Chunks, Held};
use crate::research::lanes::{Lane, Lanes, Scheme, WINDOW, check_window, length_tag};
use crate::{
    ChunkInfo, InvalidPolicy, Policy, RestoreError, Slot, TrackInfo, ViewerEvent, ViewerInfo,
};

/// Evicts from the layer with the least requests × utility ÷ bytes a second, last chunk first
/// (after Yu, Zhang, Zhu and Zhang, 2003).
///
/// It suits the many thin slices of a fine-grained layer, and works on any layers. To weigh the
/// video objects of a scene, make each a track and multiply its [utilities](TrackInfo::utilities)
/// by its relevance. A chunk never leaves from under a higher layer.
#[derive(Debug)]
pub struct QualityPerByte {
    lanes: Lanes<Loss>,
}

#[derive(Debug)]
struct Loss;

#[derive(Debug, Default)]
struct Worth {
    utility: f64,
    /// The axis units that the held chunks cover.
    units: u64,
}

fn log_value(log_requests: f64, utility: f64, seconds: f64, bytes: u128) -> f64 {
    log_requests + utility.ln() + (seconds / bytes.max(1) as f64).ln()
}

fn end(held: Held) -> u64 {
    held.start.saturating_add(held.tag.into())
}

impl Scheme for Loss {
    type State = Worth;

    fn rank(&mut self, lane: &mut Lane<Worth>, _chunks: &Chunks) -> Option<f64> {
        let seconds = lane.seconds(lane.state.units.max(1));
        (!lane.group.is_empty())
            .then(|| log_value(lane.requests, lane.state.utility, seconds, lane.bytes))
    }
}

impl QualityPerByte {
    /// Counts requests over about the last `window`: 6 hours by default.
    ///
    /// # Errors
    ///
    /// If the window is under a second.
    pub fn new(window: Duration) -> Result<Self, InvalidPolicy> {
        Ok(Self {
            lanes: Lanes::new(Loss, check_window(window)?),
        })
    }

    /// A layer without a usable entry counts 1.
    fn utility(&self, stream: u64, track: u16, layer: u8) -> f64 {
        let track = self.lanes.track(stream, track);
        let given = track.and_then(|track| track.utilities.get(usize::from(layer)));
        given
            .copied()
            .filter(|utility| (0.0..=f64::MAX).contains(utility))
            .unwrap_or(1.0)
    }

    /// What a newcomer is worth: no more than the layers below it, and nothing without them.
    fn bid(&self, chunk: &ChunkInfo, now: Duration) -> Option<f64> {
        let mut bid = self
            .lanes
            .of(chunk)
            .and_then(|lane| lane.rank)
            .unwrap_or_else(|| {
                let track = self.lanes.track(chunk.stream, chunk.track);
                let seconds = f64::from(length_tag(chunk))
                    / track.map_or(1, |track| track.units_per_second.max(1)) as f64;
                let utility = self.utility(chunk.stream, chunk.track, chunk.layer);
                log_value(
                    self.lanes.requests(chunk, now),
                    utility,
                    seconds,
                    chunk.bytes.into(),
                )
            });
        for layer in 0..chunk.layer {
            let below = self.lanes.of(&chunk.clone().in_layer(chunk.track, layer))?;
            let (_, under) = below
                .group
                .up_to(&self.lanes.chunks, chunk.span.start)
                .next()?;
            bid = bid.min(below.rank.filter(|_| end(under) > chunk.span.start)?);
        }
        Some(bid)
    }

    /// The last chunk of a lane, unless a higher layer reaches as far: then that layer's.
    fn uncovered(&self, lane: &Lane<Worth>) -> Option<Slot> {
        let mut victim = lane.group.last(&self.lanes.chunks)?;
        for above in self.lanes.above(lane) {
            let last = above.group.last(&self.lanes.chunks);
            victim = last
                .filter(|&(_, last)| end(last) > victim.1.start)
                .unwrap_or(victim);
        }
        Some(victim.0)
    }
}

impl Default for QualityPerByte {
    fn default() -> Self {
        Self {
            lanes: Lanes::new(Loss, WINDOW),
        }
    }
}

impl Policy for QualityPerByte {
    fn name(&self) -> &'static str {
        "fgs"
    }

    fn insert(&mut self, slot: Slot, chunk: &ChunkInfo, now: Duration) {
        self.remove(slot);
        self.lanes
            .insert(slot, chunk, (chunk.span.start, length_tag(chunk)), now);
        let utility = self.utility(chunk.stream, chunk.track, chunk.layer);
        if let Some(held) = self.lanes.chunks.get(slot) {
            self.lanes.change(held.owner, |worth| {
                worth.utility = utility;
                worth.units += u64::from(held.tag);
            });
        }
    }

    fn remove(&mut self, slot: Slot) {
        if let Some(held) = self.lanes.chunks.get(slot) {
            self.lanes
                .change(held.owner, |worth| worth.units -= u64::from(held.tag));
            self.lanes.remove(slot);
        }
    }

    fn evict(&mut self, newcomer: Option<&ChunkInfo>, now: Duration) -> Option<Slot> {
        let (lane, lowest) = self.lanes.lowest()?;
        if newcomer.is_some_and(|chunk| self.bid(chunk, now).is_none_or(|bid| bid <= lowest)) {
            return None;
        }
        let victim = self.uncovered(lane)?;
        self.remove(victim);
        Some(victim)
    }

    fn hit(&mut self, slot: Slot, count: u32, now: Duration) {
        self.lanes.hit(slot, count, now);
    }

    fn needs_hits_of_viewers(&self) -> bool {
        false
    }

    fn open(&mut self, stream: u64, tracks: &[TrackInfo], _now: Duration) {
        self.lanes.open(stream, tracks);
        for number in self.lanes.numbers_of(stream) {
            if let Some(key) = self.lanes.get(number).map(|lane| lane.key) {
                let utility = self.utility(stream, key.track, key.layer);
                self.lanes.change(number, |worth| worth.utility = utility);
            }
        }
    }

    fn close(&mut self, stream: u64, _now: Duration) {
        self.lanes.close(stream);
    }

    fn viewer(&mut self, event: ViewerEvent, viewer: &ViewerInfo, now: Duration) {
        self.lanes.follow(event, viewer, now);
    }

    fn save(&self, now: Duration) -> Vec<u8> {
        self.lanes.save_alone(now)
    }

    fn restore(&mut self, state: &[u8], now: Duration) -> Result<(), RestoreError> {
        self.lanes.restore_alone(state, now)
    }
}
