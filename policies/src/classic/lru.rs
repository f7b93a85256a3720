//! Least recently used.

use std::time::Duration;

use crate::support::{Queues, chunk_name};
use crate::{ChunkInfo, Policy, RestoreError, Slot};

const FORMAT: u8 = 1;

/// Evicts the chunk that was read longest ago. Every call takes constant time.
#[derive(Debug, Default)]
pub struct Lru {
    queue: Queues<1>,
}

impl Lru {
    /// A policy that holds nothing yet.
    pub fn new() -> Self {
        Self::default()
    }
}

impl Policy for Lru {
    fn name(&self) -> &'static str {
        "lru"
    }

    fn needs_viewers(&self) -> bool {
        false
    }

    fn needs_viewers_at_once(&self) -> bool {
        false
    }

    fn insert(&mut self, slot: Slot, chunk: &ChunkInfo, _now: Duration) {
        self.queue.insert(slot, chunk_name(chunk), 0);
    }

    fn remove(&mut self, slot: Slot) {
        self.queue.remove(slot);
    }

    fn evict(&mut self, _newcomer: Option<&ChunkInfo>, _now: Duration) -> Option<Slot> {
        self.queue.pop(0)
    }

    fn hit(&mut self, slot: Slot, _count: u32, _now: Duration) {
        self.queue.requeue(slot, 0);
    }

    fn save(&self, _now: Duration) -> Vec<u8> {
        self.queue.save_alone(FORMAT)
    }

    fn restore(&mut self, state: &[u8], _now: Duration) -> Result<(), RestoreError> {
        self.queue.restore_alone(state, FORMAT)
    }
}
