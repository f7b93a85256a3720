//! Whole objects, which have no parts and so need a policy but no engine.

use std::time::Duration;

use anyhow::Result;
use mocha_cache::policies::{ChunkInfo, Policy, Slot};
use slab::Slab;

use super::Measures;
use super::transit::Transit;
use crate::Map;
use crate::trace::ObjectRequest;

/// Evicts before it inserts, charges nothing for metadata, and lets an object that is larger
/// than the capacity pass.
#[derive(Debug)]
pub struct ObjectCache {
    policy: Box<dyn Policy>,
    capacity: u64,
    free: u64,
    slots: Map<u64, Slot>,
    /// The id and size in each slot.
    objects: Slab<(u64, u32)>,
    measures: Measures,
    transit: Transit,
}

impl ObjectCache {
    /// An empty cache.
    pub fn new(capacity: u64, mut policy: Box<dyn Policy>) -> Self {
        policy.set_capacity(capacity);
        Self {
            policy,
            capacity,
            free: capacity,
            slots: Map::default(),
            objects: Slab::new(),
            measures: Measures::default(),
            transit: Transit::default(),
        }
    }

    /// Serves a request. An object keeps the size that it was stored with.
    #[inline]
    pub fn request(&mut self, request: ObjectRequest) {
        let now = Duration::from_secs(request.time.into());
        let slot = self.slots.get(&request.id).copied();
        self.measures.request(request.bytes.into(), slot.is_some());
        self.transit.count(
            if slot.is_some() {
                0
            } else {
                request.bytes.into()
            },
            now,
        );
        match slot {
            Some(slot) => self.policy.hit(slot, 1, now),
            None => {
                self.measures.fetched(request.bytes.into());
                self.offer(request, now);
            }
        }
    }

    /// Serves requests up to the first error.
    pub fn run(
        &mut self,
        mut requests: impl Iterator<Item = Result<ObjectRequest>>,
    ) -> Result<Measures> {
        let mut batch = Vec::new();
        loop {
            batch.clear();
            for request in requests.by_ref().take(64) {
                batch.push(request?);
            }
            if batch.is_empty() {
                return Ok(self.measures());
            }
            // Most of the time goes on waiting for memory. These look-ups do not depend on each
            // other, so the processor overlaps them, and the real ones then find their lines cached.
            for request in &batch {
                std::hint::black_box(self.slots.get(&request.id));
            }
            batch.iter().for_each(|&request| self.request(request));
        }
    }

    /// The totals so far.
    pub fn measures(&self) -> Measures {
        let Measures {
            requests, misses, ..
        } = self.measures;
        Measures {
            peak_rate: self.transit.percentile_95(),
            views: requests,
            delayed_starts: misses,
            stretches: requests,
            delivered_layers: requests,
            ..self.measures
        }
    }

    fn offer(&mut self, request: ObjectRequest, now: Duration) {
        let chunk = ChunkInfo::object(request.id, request.bytes.into());
        let admitted = chunk.bytes <= self.capacity && self.policy.admit(&chunk, self.free, now);
        self.drop_surplus(now);
        if !admitted {
            return;
        }
        while self.free < chunk.bytes {
            match self.policy.evict(Some(&chunk), now) {
                Some(victim) => self.discard(victim),
                None => return,
            }
        }
        let slot = self.objects.insert((request.id, request.bytes)) as Slot;
        self.slots.insert(request.id, slot);
        self.free -= chunk.bytes;
        self.measures.written(chunk.bytes);
        self.policy.insert(slot, &chunk, now);
        self.drop_surplus(now);
    }

    fn drop_surplus(&mut self, now: Duration) {
        while let Some(victim) = self.policy.surplus(now) {
            self.discard(victim);
        }
    }

    fn discard(&mut self, victim: Slot) {
        if let Some((id, bytes)) = self.objects.try_remove(victim as usize) {
            self.slots.remove(&id);
            self.free += u64::from(bytes);
            self.measures.replacements += 1;
        }
    }
}
