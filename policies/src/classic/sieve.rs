//! SIEVE.

use std::time::Duration;

use crate::support::{Queues, Reader, Writer, chunk_name};
use crate::{ChunkInfo, Policy, RestoreError, Slot};

const FORMAT: u8 = 1;

/// A hand moves from old chunks to new, spares once each chunk that was read, and evicts the
/// first that was not. Spared chunks stay in place, so new ones are sifted out quickly.
///
/// Each step of the hand undoes one hit, so eviction takes amortised constant time.
#[derive(Debug, Default)]
pub struct Sieve {
    queue: Queues<1>,
    /// `None` stands for the oldest chunk.
    hand: Option<Slot>,
    /// The name of the chunk at which the hand stood before a restart.
    saved_hand: Option<u64>,
}

impl Sieve {
    /// A policy that holds nothing yet.
    pub fn new() -> Self {
        Self::default()
    }
}

impl Policy for Sieve {
    fn name(&self) -> &'static str {
        "sieve"
    }

    fn needs_viewers(&self) -> bool {
        false
    }

    fn needs_viewers_at_once(&self) -> bool {
        false
    }

    fn insert(&mut self, slot: Slot, chunk: &ChunkInfo, _now: Duration) {
        self.remove(slot);
        let name = chunk_name(chunk);
        self.queue.insert(slot, name, 0);
        if self.saved_hand.take_if(|saved| *saved == name).is_some() {
            self.hand = Some(slot);
        }
    }

    fn remove(&mut self, slot: Slot) {
        if self.hand == Some(slot) {
            self.hand = self.queue.newer(slot);
        }
        self.queue.remove(slot);
    }

    fn evict(&mut self, _newcomer: Option<&ChunkInfo>, _now: Duration) -> Option<Slot> {
        loop {
            let slot = self.hand.or(self.queue.oldest(0))?;
            self.hand = self.queue.newer(slot);
            if self.queue.get(slot)?.marks == 0 {
                self.queue.remove(slot);
                return Some(slot);
            }
            self.queue.mark(slot, 0);
        }
    }

    fn hit(&mut self, slot: Slot, _count: u32, _now: Duration) {
        self.queue.mark(slot, 1);
    }

    fn save(&self, _now: Duration) -> Vec<u8> {
        let mut state = Writer::new(FORMAT);
        let hand = self.hand.and_then(|slot| self.queue.get(slot));
        // Names have 56 bits, so no chunk has this one.
        state.u64(hand.map_or(u64::MAX, |member| member.name));
        self.queue.save(&mut state);
        state.finish()
    }

    fn restore(&mut self, state: &[u8], _now: Duration) -> Result<(), RestoreError> {
        let mut state = Reader::new(state, FORMAT)?;
        let hand = state.u64()?;
        let order = Queues::<1>::read(&mut state)?;
        state.finish()?;
        self.saved_hand = Some(hand);
        self.queue.expect(order);
        Ok(())
    }
}
