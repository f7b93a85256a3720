//! Sliding intervals, runs and shared running buffers.

mod followers;

use std::time::Duration;

pub(crate) use followers::{Followers, Place, Queue};

use crate::research::lanes::{Lanes, WINDOW, pass_to_lanes};
use crate::{ChunkInfo, InvalidPolicy, Policy, Slot, ViewerEvent, ViewerInfo};

/// Keeps what one viewer has played for the next viewer behind it, shortest intervals first.
///
/// Neighbouring intervals make a run, in which a chunk stays until the last viewer has passed.
/// Room that no interval needs holds the beginnings of the latest titles, for viewers yet to come.
#[derive(Debug)]
pub struct Intervals {
    lanes: Lanes<Followers>,
    /// The seconds for which a running buffer waits for the next viewer.
    patience: Option<f64>,
}

impl Intervals {
    /// Intervals of any length, as far as the capacity goes.
    pub fn new() -> Self {
        Self {
            lanes: Lanes::new(Followers::default(), WINDOW),
            patience: None,
        }
    }

    /// Shared running buffers (Chen and others, 2004), which take no more room than they need.
    ///
    /// A request opens a buffer, which viewers share if each comes within `gap` of the last. Then
    /// it runs along with them, and frees what the last has passed although the cache is not full.
    ///
    /// # Errors
    ///
    /// If `gap` is zero.
    pub fn running_buffers(gap: Duration) -> Result<Self, InvalidPolicy> {
        InvalidPolicy::check(!gap.is_zero(), "the gap", "above 0", "0s")?;
        Ok(Self::with_gap(gap))
    }

    pub(crate) const GAP: Duration = Duration::from_secs(120);

    pub(crate) fn with_gap(gap: Duration) -> Self {
        Self {
            patience: Some(gap.as_secs_f64()),
            ..Self::new()
        }
    }

    /// The seconds until a viewer now playing reads the chunk.
    fn wait_for(&self, chunk: &ChunkInfo) -> Option<f64> {
        let lane = self.lanes.of(chunk)?;
        Some(lane.wait(lane.follower(chunk.span.start)?, chunk.span.start))
    }

    fn victim(&self, newcomer: Option<&ChunkInfo>) -> Option<Slot> {
        let wait = newcomer.map_or(Some(f64::NEG_INFINITY), |chunk| self.wait_for(chunk));
        let Some((lane, slot, held)) = self.lanes.lowest_unclaimed() else {
            let (slot, longest) = self.lanes.longest_wait()?;
            return (wait? < longest).then_some(slot);
        };
        let unclaimed = newcomer.filter(|_| wait.is_none());
        let loses = unclaimed.is_some_and(|chunk| match self.lanes.of(chunk) {
            Some(own) if own.number == lane.number => chunk.span.start > held.start,
            Some(own) => own.requested_at < lane.requested_at,
            None => false,
        });
        (!loses).then_some(slot)
    }
}

impl Default for Intervals {
    fn default() -> Self {
        Self::new()
    }
}

/// Whether a buffer still waits for viewers at `now`.
fn is_open(requested_at: Option<Duration>, patience: f64, now: Duration) -> bool {
    requested_at.is_some_and(|at| now.saturating_sub(at).as_secs_f64() <= patience)
}

impl Policy for Intervals {
    fn name(&self) -> &'static str {
        self.patience.map_or("interval", |_| "srb")
    }

    fn admit(&mut self, chunk: &ChunkInfo, _free: u64, now: Duration) -> bool {
        let Some((patience, lane)) = self.patience.zip(self.lanes.of(chunk)) else {
            return true;
        };
        match self.wait_for(chunk) {
            Some(wait) => wait <= patience,
            None => is_open(lane.requested_at, patience, now),
        }
    }

    fn insert(&mut self, slot: Slot, chunk: &ChunkInfo, now: Duration) {
        self.lanes.insert(slot, chunk, (chunk.span.start, 0), now);
    }

    fn remove(&mut self, slot: Slot) {
        self.lanes.remove(slot);
    }

    fn evict(&mut self, newcomer: Option<&ChunkInfo>, _now: Duration) -> Option<Slot> {
        self.victim(newcomer)
            .filter(|&slot| self.lanes.remove(slot))
    }

    fn surplus(&mut self, now: Duration) -> Option<Slot> {
        let patience = self.patience?;
        let slot = match self.lanes.lowest_unclaimed() {
            Some((lane, slot, _)) if !is_open(lane.requested_at, patience, now) => slot,
            _ => {
                self.lanes
                    .longest_wait()
                    .filter(|last| last.1 > patience)?
                    .0
            }
        };
        self.lanes.remove(slot).then_some(slot)
    }

    fn viewer(&mut self, event: ViewerEvent, viewer: &ViewerInfo, now: Duration) {
        self.lanes.follow(event, viewer, now);
    }

    pass_to_lanes!();
}
