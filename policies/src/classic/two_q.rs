//! 2Q.

use std::time::Duration;

use super::sized_queues::{MAIN, SizedQueues, TRIAL};
use crate::{ChunkInfo, InvalidPolicy, Policy, RestoreError, Slot};

/// New chunks pass through a first-in, first-out trial queue (Ain). Only one that is asked for
/// again while its name is remembered (Aout) enters the main queue (Am), which is an LRU.
#[derive(Debug)]
pub struct TwoQ(SizedQueues);

impl TwoQ {
    pub(crate) const SHARES: (f64, f64) = (0.25, 0.5);

    /// With a quarter of the capacity on trial, and names remembered for half of it.
    pub fn new() -> Self {
        Self::with_shares(Self::SHARES.0, Self::SHARES.1).expect("the defaults are in range")
    }

    /// With other shares of the capacity for the trial queue and the remembered names.
    ///
    /// # Errors
    ///
    /// Unless `trial` is between 0 and 1, and `ghosts` from 0 to 4.
    pub fn with_shares(trial: f64, ghosts: f64) -> Result<Self, InvalidPolicy> {
        SizedQueues::new(trial, ghosts).map(Self)
    }
}

impl Default for TwoQ {
    fn default() -> Self {
        Self::new()
    }
}

impl Policy for TwoQ {
    fn name(&self) -> &'static str {
        "2q"
    }

    fn needs_viewers(&self) -> bool {
        false
    }

    fn needs_viewers_at_once(&self) -> bool {
        false
    }

    fn admit(&mut self, chunk: &ChunkInfo, free: u64, _now: Duration) -> bool {
        self.0.admit(chunk, free)
    }

    fn insert(&mut self, slot: Slot, chunk: &ChunkInfo, _now: Duration) {
        self.0.insert(slot, chunk, TRIAL);
    }

    fn remove(&mut self, slot: Slot) {
        self.0.remove(slot);
    }

    fn evict(&mut self, _newcomer: Option<&ChunkInfo>, _now: Duration) -> Option<Slot> {
        let from_trial = self.0.excess(TRIAL) > 0 || self.0.queues.oldest(MAIN).is_none();
        self.0.evict(if from_trial { TRIAL } else { MAIN })
    }

    fn hit(&mut self, slot: Slot, _count: u32, _now: Duration) {
        if self
            .0
            .queues
            .get(slot)
            .is_some_and(|member| member.queue == MAIN)
        {
            self.0.queues.requeue(slot, MAIN);
        }
    }

    fn set_capacity(&mut self, bytes: u64) {
        self.0.set_capacity(bytes);
    }

    fn save(&self, _now: Duration) -> Vec<u8> {
        self.0.save()
    }

    fn restore(&mut self, state: &[u8], _now: Duration) -> Result<(), RestoreError> {
        self.0.restore(state)
    }
}
