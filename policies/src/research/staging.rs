//! Video staging: keeping the peaks of each stream.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::research::groups::Chunks;
use crate::research::lanes::{
    Lane, Lanes, Scheme, WINDOW, check_window, length_tag, ordered, pass_to_lanes,
};
use crate::{ChunkInfo, InvalidPolicy, Policy, Slot, ViewerEvent, ViewerInfo};

/// Keeps the chunks of each stream that play faster than its cut-off, so that the origin never
/// has to send faster than that (after Zhang, Wang, Du and Su, 2000).
///
/// A chunk is kept whole, since an origin cannot send the lower part of a frame. When room is
/// short, the cut-off rises for the stream whose requests are fewest for the share of it that is
/// held. Of chunks with one rate, as on an axis of bytes, an even scatter is kept.
#[derive(Debug)]
pub struct Staging {
    lanes: Lanes<CutOffs>,
    bandwidth: u64,
}

#[derive(Debug, Default)]
struct CutOffs {
    /// The sum of the lanes' loads.
    load: u128,
    /// The lanes with a load, by rank. Only they can relieve the disk.
    loaded: BTreeSet<(i64, u32)>,
}

#[derive(Debug, Default)]
struct Staged {
    /// The axis units that the held chunks cover.
    units: u64,
    /// The mean bytes a second that the lane's viewers read from the cache.
    load: u64,
}

impl Lane<Staged> {
    /// The logarithm of what lowering the cut-off saves per byte. It saves the same for every
    /// viewer at every moment, and costs room wherever the stream is above it.
    fn gain(&self, requests: f64, more_units: u64) -> f64 {
        let units = self.state.units.saturating_add(more_units).max(1);
        requests - (units as f64 / self.length as f64).ln()
    }
}

impl Scheme for CutOffs {
    type State = Staged;

    fn rank(&mut self, lane: &mut Lane<Staged>, _chunks: &Chunks) -> Option<f64> {
        let mean_rate = lane.bytes as f64 / lane.seconds(lane.length);
        let load = (f64::from(lane.viewers) * mean_rate).ceil() as u64;
        let old = std::mem::replace(&mut lane.state.load, load);
        self.load = self.load + u128::from(load) - u128::from(old);
        let rank = (!lane.group.is_empty()).then(|| lane.gain(lane.requests, 0));
        let entry = |rank: Option<f64>, load: u64| {
            let rank = rank.filter(|_| load > 0)?;
            Some((ordered(rank), lane.number))
        };
        let (old, new) = (entry(lane.rank, old), entry(rank, load));
        if old != new {
            old.map(|old| self.loaded.remove(&old));
            self.loaded.extend(new);
        }
        rank
    }
}

/// A key that sorts chunks by falling rate, and a chunk's length.
fn place(chunk: &ChunkInfo) -> (u64, u32) {
    let length = chunk.span.end.saturating_sub(chunk.span.start).max(1);
    let rate = (chunk.bytes as f64 / length as f64) as f32;
    // The numbers of the chunks with their bits reversed fill a track evenly at any count.
    let scatter = ((chunk.span.start / length) as u32).reverse_bits();
    let key = u64::from(!rate.to_bits()) << 32 | u64::from(scatter);
    (key, length_tag(chunk))
}

impl Staging {
    /// Keeps the mean rate at which viewers read from the cache within `bytes_per_second`, and
    /// counts requests over about the last `window`. The default is no limit and 6 hours.
    ///
    /// # Errors
    ///
    /// If the bandwidth is zero or the window is under a second.
    pub fn new(bytes_per_second: u64, window: Duration) -> Result<Self, InvalidPolicy> {
        InvalidPolicy::check(bytes_per_second > 0, "the bandwidth", "above 0", 0)?;
        Ok(Self {
            lanes: Lanes::new(CutOffs::default(), check_window(window)?),
            bandwidth: bytes_per_second,
        })
    }

    /// Raises the cut-off of a lane by one chunk.
    fn raise(&mut self, number: u32) -> Option<Slot> {
        let (slot, _) = self.lanes.get(number)?.group.last(&self.lanes.chunks)?;
        self.remove(slot);
        Some(slot)
    }

    /// The lane that yields to a newcomer: one that gains less, or else its own.
    fn yielding(&self, chunk: &ChunkInfo, now: Duration) -> Option<u32> {
        let (victim, lowest) = self.lanes.lowest()?;
        let (requests, (key, length)) = (self.lanes.requests(chunk, now), place(chunk));
        let Some(own) = self.lanes.of(chunk) else {
            return (requests > lowest).then_some(victim.number);
        };
        if own.gain(requests, length.into()) > lowest {
            return Some(victim.number);
        }
        let (_, slowest) = own.group.last(&self.lanes.chunks)?;
        (key < slowest.start).then_some(own.number)
    }
}

impl Default for Staging {
    fn default() -> Self {
        Self {
            lanes: Lanes::new(CutOffs::default(), WINDOW),
            bandwidth: u64::MAX,
        }
    }
}

impl Policy for Staging {
    fn name(&self) -> &'static str {
        "staging"
    }

    fn insert(&mut self, slot: Slot, chunk: &ChunkInfo, now: Duration) {
        self.remove(slot);
        let (key, length) = place(chunk);
        self.lanes.insert(slot, chunk, (key, length), now);
        if let Some(lane) = self.lanes.of(chunk) {
            let add = |staged: &mut Staged| staged.units += u64::from(length);
            self.lanes.change(lane.number, add);
        }
    }

    fn remove(&mut self, slot: Slot) {
        if let Some(held) = self.lanes.chunks.get(slot) {
            let subtract = |staged: &mut Staged| staged.units -= u64::from(held.tag);
            self.lanes.change(held.owner, subtract);
            self.lanes.remove(slot);
        }
    }

    fn evict(&mut self, newcomer: Option<&ChunkInfo>, now: Duration) -> Option<Slot> {
        self.raise(match newcomer {
            Some(chunk) => self.yielding(chunk, now)?,
            None => self.lanes.lowest()?.0.number,
        })
    }

    fn surplus(&mut self, _now: Duration) -> Option<Slot> {
        let CutOffs { load, loaded } = &self.lanes.scheme;
        let (_, lowest) = loaded.first().filter(|_| *load > self.bandwidth.into())?;
        self.raise(*lowest)
    }

    fn viewer(&mut self, event: ViewerEvent, viewer: &ViewerInfo, now: Duration) {
        self.lanes.follow(event, viewer, now);
    }

    pass_to_lanes!();
}
