//! S3-FIFO.

use std::time::Duration;

use super::sized_queues::{MAIN, SizedQueues, TRIAL};
use crate::{ChunkInfo, InvalidPolicy, Policy, RestoreError, Slot};

const HITS_TO_PASS: u8 = 2;
const MOST_HITS: u32 = 3;

/// New chunks pass through a small trial queue. One that is read twice there, or asked for again
/// while its name is remembered, enters the main queue, where each hit buys another round.
///
/// Each move undoes an insertion or a hit, so eviction takes amortised constant time.
#[derive(Debug)]
pub struct S3Fifo {
    parts: SizedQueues,
    /// Until the cache first fills, what overflows the trial queue goes to the main one.
    has_evicted: bool,
}

impl S3Fifo {
    pub(crate) const SHARES: (f64, f64) = (0.1, 0.9);

    /// With a tenth of the capacity on trial, and names remembered for nine tenths of it.
    pub fn new() -> Self {
        Self::with_shares(Self::SHARES.0, Self::SHARES.1).expect("the defaults are in range")
    }

    /// With other shares of the capacity for the trial queue and the remembered names.
    ///
    /// # Errors
    ///
    /// Unless `trial` is between 0 and 1, and `ghosts` from 0 to 4.
    pub fn with_shares(trial: f64, ghosts: f64) -> Result<Self, InvalidPolicy> {
        Ok(Self {
            parts: SizedQueues::new(trial, ghosts)?,
            has_evicted: false,
        })
    }

    fn oldest(&self, queue: usize) -> Option<(Slot, u8)> {
        let slot = self.parts.queues.oldest(queue)?;
        Some((slot, self.parts.queues.get(slot)?.marks))
    }

    fn evict_from_trial(&mut self) -> Option<Slot> {
        while let Some((slot, HITS_TO_PASS..)) = self.oldest(TRIAL) {
            self.parts.queues.mark(slot, 0);
            self.parts.promote(slot);
        }
        self.parts.evict(TRIAL)
    }

    fn evict_from_main(&mut self) -> Option<Slot> {
        while let Some((slot, hits @ 1..)) = self.oldest(MAIN) {
            self.parts.queues.mark(slot, hits - 1);
            self.parts.queues.requeue(slot, MAIN);
        }
        self.parts.evict(MAIN)
    }
}

impl Default for S3Fifo {
    fn default() -> Self {
        Self::new()
    }
}

impl Policy for S3Fifo {
    fn name(&self) -> &'static str {
        "s3-fifo"
    }

    fn needs_viewers(&self) -> bool {
        false
    }

    fn needs_viewers_at_once(&self) -> bool {
        false
    }

    fn admit(&mut self, chunk: &ChunkInfo, free: u64, _now: Duration) -> bool {
        self.parts.admit(chunk, free)
    }

    fn insert(&mut self, slot: Slot, chunk: &ChunkInfo, _now: Duration) {
        let overflows = !self.has_evicted && self.parts.excess(TRIAL) >= 0;
        self.parts
            .insert(slot, chunk, if overflows { MAIN } else { TRIAL });
    }

    fn remove(&mut self, slot: Slot) {
        self.parts.remove(slot);
    }

    fn evict(&mut self, _newcomer: Option<&ChunkInfo>, _now: Duration) -> Option<Slot> {
        self.has_evicted = true;
        if self.parts.excess(MAIN) > 0 {
            return self.evict_from_main();
        }
        self.evict_from_trial().or_else(|| self.evict_from_main())
    }

    fn hit(&mut self, slot: Slot, count: u32, _now: Duration) {
        if let Some(member) = self.parts.queues.get(slot) {
            let hits = count.saturating_add(member.marks.into()).min(MOST_HITS);
            self.parts.queues.mark(slot, hits as u8);
        }
    }

    fn set_capacity(&mut self, bytes: u64) {
        self.parts.set_capacity(bytes);
    }

    fn save(&self, _now: Duration) -> Vec<u8> {
        self.parts.save()
    }

    fn restore(&mut self, state: &[u8], _now: Duration) -> Result<(), RestoreError> {
        self.parts.restore(state)
    }
}
