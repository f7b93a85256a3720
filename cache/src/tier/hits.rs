//! Hits that were read by ticket: how the policy hears of them, and which deserve memory.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::Duration;

use parking_lot::Mutex;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::store::{LayerId, Slot};

const SHARDS: usize = 32;

/// A shard with this many hits asks to be drained. With four times as many it only counts more.
const DRAIN_AT: usize = 128;

/// The size of a frame, and the unit of the clock of reuse.
const BLOCK: u64 = 64 << 10;

/// The read that makes a chunk worth keeping in memory.
const POPULAR: u64 = 3;

#[derive(Clone, Copy)]
pub(crate) struct DiskHit {
    pub(crate) slot: Slot,
    /// With `start`, tells whether the slot still holds that chunk.
    pub(crate) at: LayerId,
    pub(crate) start: u64,
    pub(crate) time: Duration,
    /// Whether the viewer had not read from the chunk just before.
    pub(crate) is_new: bool,
    pub(crate) is_popular: bool,
}

#[derive(Default)]
#[repr(align(128))]
struct Shard(Mutex<(Vec<DiskHit>, (u64, u64))>);

#[derive(Default)]
pub(super) struct HitQueue {
    shards: [Shard; SHARDS],
    /// A bit for each shard that has something.
    filled: AtomicU32,
}

impl HitQueue {
    /// Adds a hit on a chunk of `bytes`. Says whether the queue should be drained soon.
    pub(super) fn push(&self, hit: DiskHit, bytes: u64) -> bool {
        let number = hit.slot as usize % SHARDS;
        let (hits, (count, total)) = &mut *self.shards[number].0.lock();
        if hit.is_new {
            (*count, *total) = (*count + 1, total.saturating_add(bytes));
        }
        if hits.is_empty() {
            self.filled.fetch_or(1 << number, SeqCst);
        }
        if hits.len() < 4 * DRAIN_AT {
            hits.push(hit);
        }
        hit.is_popular || hits.len() == DRAIN_AT
    }

    /// Moves the hits to `all`, oldest first. Returns their number and their chunks' bytes.
    pub(super) fn drain(&self, all: &mut Vec<DiskHit>) -> (u64, u64) {
        let mut sum = (0, 0u64);
        if self.filled.load(SeqCst) == 0 {
            return sum;
        }
        let filled = self.filled.swap(0, SeqCst);
        for number in (0..SHARDS).filter(|number| filled & 1 << number != 0) {
            let (hits, tally) = &mut *self.shards[number].0.lock();
            all.append(hits);
            let (count, bytes) = std::mem::take(tally);
            sum = (sum.0 + count, sum.1.saturating_add(bytes));
        }
        all.sort_by_key(|hit| hit.time);
        sum
    }
}

/// Tells which bytes are read again so soon that memory would have kept them.
///
/// Its clock is the number of blocks read from disk. A block is popular once it has been read three
/// times, with at most a quarter of the memory's worth of other reads between each two. The table
/// forgets on a collision, and threads may overwrite each other: either only delays the verdict.
pub(super) struct Reuse {
    /// 30 bits of the block's hash, 2 for its reads so far, and 32 for the time of the last.
    entries: Box<[AtomicU64]>,
    clock: AtomicU32,
    horizon: u32,
    seed: u64,
}

impl Reuse {
    pub(super) fn new(memory_bytes: u64, seed: u64) -> Self {
        let horizon = (memory_bytes / 4 / BLOCK).min(1 << 20) as u32;
        Self {
            entries: (0..horizon * 4 + 64).map(|_| AtomicU64::new(0)).collect(),
            clock: AtomicU32::new(0),
            horizon,
            seed,
        }
    }

    /// Notes a read of `bytes` at `offset` in the chunk at `start`. Says whether that makes it popular.
    pub(super) fn note(&self, at: LayerId, start: u64, offset: u64, bytes: u64) -> bool {
        let lane = u64::from(at.track) << 8 | u64::from(at.layer);
        let name = [at.stream.spread(), lane, start, offset].map(u64::to_le_bytes);
        let hash = xxh3_64_with_seed(name.as_flattened(), self.seed);
        let entry = &self.entries[hash as u32 as usize % self.entries.len()];
        let now = self.clock.fetch_add(bytes.div_ceil(BLOCK) as u32, Relaxed);
        let (old, tag) = (entry.load(Relaxed), hash >> 34);
        let is_soon = old >> 34 == tag && now.wrapping_sub(old as u32) <= self.horizon;
        let reads = if is_soon { (old >> 32 & 3) + 1 } else { 1 };
        entry.store(
            tag << 34 | (reads % POPULAR) << 32 | u64::from(now),
            Relaxed,
        );
        reads == POPULAR
    }
}
