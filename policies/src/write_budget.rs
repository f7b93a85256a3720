//! A limit on the bytes that are stored in a day, around any policy.

use std::fmt;
use std::ops::Range;
use std::time::Duration;

use crate::support::{Reader, Writer, chunk_name, split_rider, with_rider};
use crate::{ChunkInfo, Policy, RestoreError, Slot, TrackInfo, ViewerEvent, ViewerInfo, Worth};

/// Writes are summed over periods of so many seconds.
const PERIOD: u64 = 900;
/// Any 24 hours lie within so many periods.
const PERIODS: usize = 97;
/// While more than this share of the budget is left, nothing is refused for its sake.
const EASY: f64 = 0.5;
/// Chunks are ranked by their expected reads, with four ranks for each doubling.
const RANKS: usize = 96;
/// The ranks are those of about so many of the latest chunks.
const MEMORY: u32 = 1 << 14;
/// The counters of offers, for a policy that makes no forecast.
const COUNTERS: usize = 1 << 18;
const FORMAT: u8 = 1;

/// Stores at most so many bytes in any 24 hours, and spends them on the chunks that will be read most.
///
/// While half of the budget is left, the policy decides alone. After that, only the best of the
/// chunks that it admits are stored, and the share of those shrinks with what is left. They are
/// ranked by [`Policy::appraise`], or else by how often they have been offered. What was spent is part
/// of the saved state. Chunks that are inserted without [`admit`](Policy::admit) are not counted.
///
/// ```
/// use std::time::Duration;
/// use mocha_policies::{Keyed, WriteBudget, default_policy};
///
/// let policy = WriteBudget::new(default_policy(), 1500);
/// let mut cache = Keyed::with_policy(1 << 20, Box::new(policy), 0);
/// assert!(cache.insert("a", 0, (), 1000, Duration::ZERO));
/// assert!(!cache.insert("b", 0, (), 1000, Duration::from_secs(86_399)));
/// assert!(cache.insert("b", 0, (), 1000, Duration::from_secs(90_000)));
/// ```
pub struct WriteBudget {
    policy: Box<dyn Policy>,
    bytes_per_day: u64,
    /// The bytes stored in each period, the present one first, and their sum.
    periods: [u64; PERIODS],
    spent: u64,
    /// The number of the present period, once there has been a write.
    period: Option<u64>,
    /// The bytes of the chunk that was just admitted, which the next insert stores.
    admitted: u64,
    /// The bytes that were offered at each rank.
    offered: [f64; RANKS],
    offers: u32,
    counters: Vec<u8>,
}

impl WriteBudget {
    /// Limits `policy` to `bytes_per_day`.
    pub fn new(policy: Box<dyn Policy>, bytes_per_day: u64) -> Self {
        Self {
            policy,
            bytes_per_day,
            periods: [0; PERIODS],
            spent: 0,
            period: None,
            admitted: 0,
            offered: [0.0; RANKS],
            offers: 0,
            counters: Vec::new(),
        }
    }

    /// What may still be stored.
    fn left(&mut self, now: Duration) -> u64 {
        let period = now.as_secs() / PERIOD;
        let last = self.period.get_or_insert(period);
        if period > *last {
            let passed = (period - std::mem::replace(last, period)).min(PERIODS as u64) as usize;
            self.periods.rotate_right(passed);
            self.periods[..passed].fill(0);
            self.spent = self.periods.into_iter().fold(0, u64::saturating_add);
        }
        self.bytes_per_day.saturating_sub(self.spent)
    }

    /// Ranks a chunk, and counts it among those offered.
    fn rank(&mut self, chunk: &ChunkInfo, now: Duration) -> usize {
        let reads = self.policy.appraise(chunk, now).map(|worth| worth.reads);
        let reads = reads.unwrap_or_else(|| {
            self.counters.resize(COUNTERS, 0);
            let counter = &mut self.counters[chunk_name(chunk) as usize % COUNTERS];
            *counter = counter.saturating_add(1);
            f64::from(*counter)
        });
        // The bits of a float are close to its logarithm, and the same on every platform.
        let quarters = ((reads.max(0.0) as f32).to_bits() >> 21) as usize;
        let rank = quarters.saturating_sub(4 * (127 - 12)).min(RANKS - 1);
        self.offered[rank] += chunk.bytes as f64;
        self.offers = self.offers.wrapping_add(1);
        if self.offers.is_multiple_of(MEMORY) {
            self.offered = self.offered.map(|bytes| bytes / 2.0);
        }
        if self.offers.is_multiple_of(COUNTERS as u32 / 2) {
            self.counters.iter_mut().for_each(|count| *count /= 2);
        }
        rank
    }

    /// Whether `rank` reaches into the share of the offered bytes that `left` allows.
    fn affords(&self, rank: usize, left: u64) -> bool {
        let ease = left as f64 / (EASY * self.bytes_per_day as f64);
        let better: f64 = self.offered[rank + 1..].iter().sum();
        better <= ease * ease * ease * self.offered.iter().sum::<f64>()
    }

    fn rider(&self, now: Duration) -> Vec<u8> {
        let passed = (now.as_secs() / PERIOD).saturating_sub(self.period.unwrap_or(u64::MAX));
        let idle = std::iter::repeat_n(0, passed.min(PERIODS as u64) as usize);
        let mut out = Writer::new(FORMAT);
        for bytes in idle.chain(self.periods).take(PERIODS) {
            out.u64(bytes);
        }
        out.finish()
    }
}

impl Policy for WriteBudget {
    fn admit(&mut self, chunk: &ChunkInfo, free: u64, now: Duration) -> bool {
        let left = self.left(now);
        let is_admitted = self.policy.admit(chunk, free, now) && {
            let rank = self.rank(chunk, now);
            chunk.bytes <= left && self.affords(rank, left)
        };
        self.admitted = if is_admitted { chunk.bytes } else { 0 };
        is_admitted
    }

    fn evict(&mut self, newcomer: Option<&ChunkInfo>, now: Duration) -> Option<Slot> {
        let victim = self.policy.evict(newcomer, now);
        if victim.is_none() {
            self.admitted = 0;
        }
        victim
    }

    fn insert(&mut self, slot: Slot, chunk: &ChunkInfo, now: Duration) {
        let bytes = std::mem::take(&mut self.admitted);
        self.periods[0] = self.periods[0].saturating_add(bytes);
        self.spent = self.spent.saturating_add(bytes);
        self.policy.insert(slot, chunk, now);
    }

    fn save(&self, now: Duration) -> Vec<u8> {
        self.snapshot(now)()
    }

    fn snapshot(&self, now: Duration) -> Box<dyn FnOnce() -> Vec<u8> + Send> {
        let (state, rider) = (self.policy.snapshot(now), self.rider(now));
        Box::new(move || with_rider(state(), &rider))
    }

    fn restore(&mut self, state: &[u8], now: Duration) -> Result<(), RestoreError> {
        let (state, rider) = split_rider(state);
        if let Ok(mut saved) = Reader::new(rider, FORMAT) {
            self.periods = self.periods.map(|_| saved.u64().unwrap_or(0));
            self.spent = self.periods.into_iter().fold(0, u64::saturating_add);
            self.period = Some(now.as_secs() / PERIOD);
        }
        self.policy.restore(state, now)
    }

    fn appraise(&mut self, chunk: &ChunkInfo, now: Duration) -> Option<Worth> {
        // Fetching ahead of need must not use up what viewers' own chunks compete for.
        let is_easy = self.left(now) as f64 > EASY * self.bytes_per_day as f64;
        let worth = self.policy.appraise(chunk, now);
        if is_easy {
            return worth;
        }
        Some(Worth::new(worth.map_or(0.0, |worth| worth.reads), 0.0))
    }

    fn name(&self) -> &'static str {
        self.policy.name()
    }

    fn remove(&mut self, slot: Slot) {
        self.policy.remove(slot);
    }

    fn hit(&mut self, slot: Slot, count: u32, now: Duration) {
        self.policy.hit(slot, count, now);
    }

    fn needs_hits_of_viewers(&self) -> bool {
        self.policy.needs_hits_of_viewers()
    }

    fn uses_segments(&self) -> bool {
        self.policy.uses_segments()
    }

    fn needs_viewers(&self) -> bool {
        self.policy.needs_viewers()
    }

    fn needs_viewers_at_once(&self) -> bool {
        self.policy.needs_viewers_at_once()
    }

    fn surplus(&mut self, now: Duration) -> Option<Slot> {
        self.policy.surplus(now)
    }

    fn set_capacity(&mut self, bytes: u64) {
        self.policy.set_capacity(bytes);
    }

    fn open(&mut self, stream: u64, tracks: &[TrackInfo], now: Duration) {
        self.policy.open(stream, tracks, now);
    }

    fn live(&mut self, stream: u64, track: u16, window: Range<u64>, now: Duration) {
        self.policy.live(stream, track, window, now);
    }

    fn end_live(&mut self, stream: u64, track: u16, now: Duration) {
        self.policy.end_live(stream, track, now);
    }

    fn derived(&mut self, stream: u64, track: u16, source: u16, work: f64, now: Duration) {
        self.policy.derived(stream, track, source, work, now);
    }

    fn close(&mut self, stream: u64, now: Duration) {
        self.policy.close(stream, now);
    }

    fn viewer(&mut self, event: ViewerEvent, viewer: &ViewerInfo, now: Duration) {
        self.policy.viewer(event, viewer, now);
    }

    fn watched_by(&mut self, stream: u64, person: u64, now: Duration) {
        self.policy.watched_by(stream, person, now);
    }

    fn leads_to(&mut self, stream: u64, next: u64, now: Duration) {
        self.policy.leads_to(stream, next, now);
    }
}

impl fmt::Debug for WriteBudget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WriteBudget")
            .field("policy", &self.policy)
            .field("bytes_per_day", &self.bytes_per_day)
            .field("spent", &self.spent)
            .finish_non_exhaustive()
    }
}
