//! The policies that differ only in the priority that they give a chunk.

use std::time::Duration;

use crate::support::{Heap, Reader, Recall, SlotTable, Writer, chunk_name};
use crate::{ChunkInfo, InvalidPolicy, Policy, RestoreError, Slot};

/// The least priority leaves first, and among equals the one requested longest ago.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(C, packed(4))]
struct Rank {
    priority: u64,
    /// The serial number of the last request.
    request: u64,
}

const FORMAT: u8 = 1;

#[derive(Clone, Copy, Debug)]
enum Rule {
    Lfu,
    LruK,
    Size,
    Latency,
    GreedyDual,
    GreedyDualSize,
    GreedyDualSizeFrequency,
}

#[derive(Clone, Copy, Debug, Default)]
struct Facts {
    /// The low half of the chunk's name.
    name: u32,
    requests: u32,
    /// What a request adds to a Greedy Dual priority.
    worth: f32,
}

/// Evicts the chunk of least priority, and among equals the one read longest ago.
///
/// The constructor picks the priority. Every call takes logarithmic time, and an evicted chunk is
/// forgotten. The *cost* of a chunk is its [latency](ChunkInfo::latency) in milliseconds, and at
/// least 1. *L* is the priority of the last victim, which ages whatever is not read again.
#[derive(Debug)]
pub struct Ranked {
    rule: Rule,
    heap: Heap<Rank>,
    facts: SlotTable<Facts>,
    /// For LRU-K, the requests between the last and the K-th last, which are both in the rank.
    between: Vec<SlotTable<u64>>,
    requests: u64,
    /// Greedy Dual's L.
    inflation: f64,
    /// For GDSF, the chunk that room is being made for, and its priority when that began.
    bid: Option<(u32, f64)>,
    recall: Recall<(Rank, u32)>,
}

impl Ranked {
    /// Least frequently used: the number of requests.
    pub fn lfu() -> Self {
        Self::new(Rule::Lfu)
    }

    /// LRU-K with K = 2: the time of the request before last. Chunks requested once go first.
    pub fn lru_2() -> Self {
        Self::new(Rule::LruK)
    }

    /// LRU-K: the time of the `k`-th last request. Chunks with fewer requests go first.
    ///
    /// # Errors
    ///
    /// Unless `k` is from 2 to 8. With 1 it would be [`Lru`](crate::Lru).
    pub fn lru_k(k: usize) -> Result<Self, InvalidPolicy> {
        InvalidPolicy::check((2..=8).contains(&k), "k", "from 2 to 8", k)?;
        let between = (2..k).map(|_| SlotTable::default()).collect();
        Ok(Self {
            between,
            ..Self::lru_2()
        })
    }

    /// The largest chunk goes first.
    pub fn size() -> Self {
        Self::new(Rule::Size)
    }

    /// The chunk that the origin sends again soonest goes first.
    pub fn lowest_latency_first() -> Self {
        Self::new(Rule::Latency)
    }

    /// Greedy Dual: L + cost.
    pub fn gd() -> Self {
        Self::new(Rule::GreedyDual)
    }

    /// Greedy Dual Size: L + cost / size.
    pub fn gds() -> Self {
        Self::new(Rule::GreedyDualSize)
    }

    /// Greedy Dual Size Frequency: L + requests × cost / size.
    ///
    /// A newcomer is ranked before room is made for it, and may be the victim itself.
    pub fn gdsf() -> Self {
        Self::new(Rule::GreedyDualSizeFrequency)
    }

    fn new(rule: Rule) -> Self {
        Self {
            rule,
            heap: Heap::default(),
            facts: SlotTable::default(),
            between: Vec::new(),
            requests: 0,
            inflation: 0.0,
            bid: None,
            recall: Recall::default(),
        }
    }

    fn worth(&self, chunk: &ChunkInfo) -> f32 {
        let cost = (chunk.latency.as_secs_f64() * 1e3).max(1.0);
        match self.rule {
            Rule::GreedyDual => cost as f32,
            _ => (cost / chunk.bytes.max(1) as f64) as f32,
        }
    }

    /// Ranks a chunk anew for one more request, which its `facts` already count.
    fn requested(&mut self, slot: Slot, old: Rank) -> Rank {
        let facts = self.facts[slot];
        // Floats that are not negative order as their bits do.
        let inflated =
            |times: u32| (self.inflation + f64::from(times) * f64::from(facts.worth)).to_bits();
        let priority = match self.rule {
            Rule::Lfu => facts.requests.into(),
            Rule::LruK => {
                let shift =
                    |newer, table: &mut SlotTable<u64>| std::mem::replace(&mut table[slot], newer);
                self.between.iter_mut().fold(old.request, shift)
            }
            Rule::Size | Rule::Latency => old.priority,
            Rule::GreedyDual | Rule::GreedyDualSize => inflated(1),
            Rule::GreedyDualSizeFrequency => inflated(facts.requests),
        };
        self.requests += 1;
        Rank {
            priority,
            request: self.requests,
        }
    }
}

impl Policy for Ranked {
    fn name(&self) -> &'static str {
        match self.rule {
            Rule::Lfu => "lfu",
            Rule::LruK => "lru-k",
            Rule::Size => "size",
            Rule::Latency => "llf",
            Rule::GreedyDual => "gd",
            Rule::GreedyDualSize => "gds",
            Rule::GreedyDualSizeFrequency => "gdsf",
        }
    }

    fn needs_viewers(&self) -> bool {
        false
    }

    fn needs_viewers_at_once(&self) -> bool {
        false
    }

    fn insert(&mut self, slot: Slot, chunk: &ChunkInfo, _now: Duration) {
        let name = chunk_name(chunk) as u32;
        let saved = self.recall.claim(name.into());
        self.facts[slot] = Facts {
            name,
            requests: saved.map_or(1, |(_, requests)| requests),
            worth: self.worth(chunk),
        };
        self.between.iter_mut().for_each(|table| table[slot] = 0);
        let priority = match self.rule {
            Rule::Size => !chunk.bytes,
            Rule::Latency => u64::try_from(chunk.latency.as_nanos()).unwrap_or(u64::MAX),
            _ => 0,
        };
        let mut rank = self.requested(
            slot,
            Rank {
                priority,
                request: 0,
            },
        );
        if let Some((_, bid)) = self.bid.take().filter(|bid| bid.0 == name) {
            rank.priority = bid.to_bits();
        }
        if let Some((saved, _)) = saved {
            rank = saved;
            // These are not saved. The K-th last request, which is, bounds them from below.
            self.between
                .iter_mut()
                .for_each(|table| table[slot] = saved.priority);
        }
        self.heap.set(slot, rank);
    }

    fn remove(&mut self, slot: Slot) {
        self.heap.remove(slot);
    }

    fn evict(&mut self, newcomer: Option<&ChunkInfo>, _now: Duration) -> Option<Slot> {
        let &(rank, victim) = self.heap.entries().first()?;
        // Only Greedy Dual's priorities are floats, and only it reads the inflation.
        let priority = Some(f64::from_bits(rank.priority)).filter(|priority| priority.is_finite());
        let priority = priority.unwrap_or(0.0);
        if let (Rule::GreedyDualSizeFrequency, Some(newcomer)) = (self.rule, newcomer) {
            let name = chunk_name(newcomer) as u32;
            let fresh = (name, self.inflation + f64::from(self.worth(newcomer)));
            let (_, bid) = self.bid.take().filter(|bid| bid.0 == name).unwrap_or(fresh);
            if bid < priority {
                self.inflation = self.inflation.max(bid);
                return None;
            }
            self.bid = Some((name, bid));
        }
        self.heap.remove(victim);
        self.inflation = self.inflation.max(priority);
        Some(victim)
    }

    fn hit(&mut self, slot: Slot, count: u32, _now: Duration) {
        let Some(mut rank) = self.heap.get(slot) else {
            return;
        };
        let requests = &mut self.facts[slot].requests;
        *requests = requests.saturating_add(count);
        // Beyond K, more requests at one instant change nothing.
        for _ in 0..count.min(self.between.len() as u32 + 2) {
            rank = self.requested(slot, rank);
        }
        self.heap.set(slot, rank);
    }

    fn save(&self, _now: Duration) -> Vec<u8> {
        let mut state = Writer::new(FORMAT);
        state.u64(self.requests).f64(self.inflation);
        state.count(self.heap.entries().len());
        for &(rank, slot) in self.heap.entries() {
            let facts = self.facts[slot];
            state.u32(facts.name).u32(facts.requests);
            state.u64(rank.priority).u64(rank.request);
        }
        state.finish()
    }

    fn restore(&mut self, state: &[u8], _now: Duration) -> Result<(), RestoreError> {
        let mut state = Reader::new(state, FORMAT)?;
        let (requests, inflation) = (state.u64()?, state.f64()?);
        if requests > u64::MAX / 2 || inflation < 0.0 {
            return Err(RestoreError::Damaged);
        }
        let mut entries = Vec::new();
        for _ in 0..state.count()? {
            let (name, requests) = (state.u32()?, state.u32()?);
            let (priority, request) = (state.u64()?, state.u64()?);
            entries.push((name.into(), Some((Rank { priority, request }, requests))));
        }
        state.finish()?;
        self.requests = self.requests.max(requests);
        self.inflation = self.inflation.max(inflation);
        self.recall = Recall::new(entries);
        Ok(())
    }
}
