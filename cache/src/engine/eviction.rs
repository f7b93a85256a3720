//! Carrying out the policy's evictions, around pins.

use std::ops::Range;

use super::Engine;
use crate::policies::ChunkInfo;
use crate::store::{Held, LayerId, Pin, RemoveError, Slot, StreamId};
use crate::{Key, Payload};

/// A policy that names this many empty slots in a row is taken to have no victim.
const MAX_EMPTY_VICTIMS: usize = 64;

impl<K: Key, P: Payload> Engine<K, P> {
    /// Tells the policy of the hits since it last heard. This precedes each of its decisions.
    pub(super) fn collect_hits(&mut self) {
        self.store.take_hits(&mut self.hits);
        self.collect_tier_hits();
        for hits in &self.hits {
            self.policy
                .hit(hits.slot, hits.count, hits.last.min(self.now));
            self.stats.count_hits(
                hits.count.into(),
                hits.bytes.saturating_mul(hits.count.into()),
            );
        }
    }

    /// The memory in front of a disk is kept by recency, whatever the policy.
    pub(crate) fn needs_hits_of_viewers(&self) -> bool {
        self.tier.is_some() || self.policy.needs_hits_of_viewers()
    }

    pub(crate) fn count_hits(&mut self, (hits, bytes): (u64, u64)) {
        self.stats.count_hits(hits, bytes);
    }

    pub(crate) fn evict_bytes(&mut self, bytes: u64) -> u64 {
        self.collect_hits();
        let mut freed = 0;
        while freed < bytes
            && let Some(more) = self.evict_one(None)
        {
            freed += more;
        }
        freed
    }

    /// Takes one victim from the policy, and returns the bytes freed: none if a pin kept it.
    pub(super) fn evict_one(&mut self, newcomer: Option<&ChunkInfo>) -> Option<u64> {
        for _ in 0..MAX_EMPTY_VICTIMS {
            let victim = self.policy.evict(newcomer, self.now)?;
            if let Some(bytes) = self.evict(victim) {
                return Some(bytes);
            }
        }
        None
    }

    pub(super) fn drop_surplus(&mut self) {
        while let Some(victim) = self.policy.surplus(self.now)
            && self.evict(victim).is_some()
        {}
    }

    fn evict(&mut self, slot: Slot) -> Option<u64> {
        match self.try_discard(slot) {
            Ok(bytes) => {
                self.stats.evictions += 1;
                self.stats.evicted_bytes = self.stats.evicted_bytes.saturating_add(bytes);
                Some(bytes)
            }
            Err(RemoveError::Pinned(_)) => self.park(slot).then_some(0),
            Err(_) => None,
        }
    }

    /// Removes a chunk that is not pinned.
    pub(super) fn discard(&mut self, slot: Slot) {
        let removed = self.try_discard(slot);
        debug_assert!(removed.is_ok(), "{removed:?}");
    }

    fn try_discard(&mut self, slot: Slot) -> Result<u64, RemoveError> {
        let held = self.store.remove(slot)?;
        let bytes = held.bytes;
        self.left_store(slot, held);
        Ok(bytes)
    }

    /// Removes a chunk that the policy did not name, pinned or not.
    pub(super) fn drop_chunk(&mut self, slot: Slot) {
        let Some(held) = self.store.force_remove(slot) else {
            return;
        };
        self.policy.remove(slot);
        let stream = self.streams.get_mut(held.at.stream);
        self.parked_bytes -= stream
            .and_then(|stream| stream.parked.remove(&slot))
            .unwrap_or(0);
        self.left_store(slot, held);
    }

    fn left_store(&mut self, slot: Slot, held: Held<P>) {
        self.remove_from_disk(slot, &held);
        match held.chunk {
            Some(chunk) if self.is_wanted(held.at, &held.span) => {
                self.hand_over(held.at, chunk, false)
            }
            chunk => self
                .dead
                .extend(chunk.filter(|_| std::mem::needs_drop::<P>())),
        }
        self.note_if_idle(held.at.stream);
    }

    pub(crate) fn remove(&mut self, at: LayerId, span: Range<u64>) {
        self.collect_hits();
        let mut removed = span.clone();
        for (slot, held) in self.store.overlapping(at, span) {
            removed = removed.start.min(held.start)..removed.end.max(held.end);
            self.erase_from_disk(slot);
            self.drop_chunk(slot);
        }
        self.erase_unknown(at, removed.clone());
        self.withdraw(at, removed);
        self.note_if_idle(at.stream);
    }

    /// Sets a pinned victim aside. Returns `false` if the policy had named it before.
    fn park(&mut self, slot: Slot) -> bool {
        let Some(Held { at, bytes, .. }) = self.store.held(slot) else {
            return false;
        };
        let Some(stream) = self.streams.get_mut(at.stream) else {
            return false;
        };
        let new = stream.parked.insert(slot, bytes).is_none();
        self.parked_bytes += if new { bytes } else { 0 };
        new
    }

    pub(crate) fn pin(&mut self, at: LayerId, span: Range<u64>) -> Option<Pin> {
        self.store.pin(at, span).inspect(|_| self.stats.pins += 1)
    }

    /// Ends a pin, and gives the chunks that only it kept back to the policy.
    pub(crate) fn unpin(&mut self, id: StreamId, pin: Pin) {
        drop(pin);
        self.stats.pins -= 1;
        let Some(stream) = self.streams.get_mut(id) else {
            return;
        };
        let mut freed = Vec::new();
        stream
            .parked
            .retain(|slot, _| match self.store.held(*slot) {
                Some(held) if !self.store.is_pinned(held.at, held.span.clone()) => {
                    freed.push((*slot, held.at, held.span, held.bytes));
                    false
                }
                _ => true,
            });
        for (slot, at, span, bytes) in freed {
            self.parked_bytes -= bytes;
            if let Some(info) = self.chunk_info(at, span, bytes) {
                self.policy.insert(slot, &info, self.now);
            }
        }
        self.drop_surplus();
        self.note_if_idle(id);
    }
}
