//! Carrying out the policy's evictions, around pins.

use std::ops::Range;
use std::sync::atomic::Ordering::SeqCst;

use super::Ledger;
use super::aftermath::Change;
use crate::policies::ChunkInfo;
use crate::store::{Held, LayerId, Pin, RemoveError, Slot, StreamId};
use crate::{Key, Payload};

/// A policy that names this many empty slots in a row is taken to have no victim.
const MAX_EMPTY_VICTIMS: usize = 64;

impl<K: Key, P: Payload> Ledger<K, P> {
    pub(crate) fn evict_bytes(&mut self, bytes: u64) -> u64 {
        self.collect();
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
        match self.store.remove(slot) {
            Ok(held) => {
                let bytes = held.bytes;
                self.booked().evictions.raise(1);
                self.booked().evicted_bytes.raise(bytes);
                self.left_store(slot, held);
                Some(bytes)
            }
            Err(RemoveError::Pinned(_)) => self.park(slot).then_some(0),
            Err(_) => None,
        }
    }

    /// Removes a chunk that the policy did not name, pinned or not.
    pub(super) fn drop_chunk(&mut self, slot: Slot) {
        let Some(held) = self.store.force_remove(slot) else {
            return;
        };
        self.policy.remove(slot);
        self.parked_bytes -= self.parked.remove(&(held.at.stream, slot)).unwrap_or(0);
        self.left_store(slot, held);
    }

    fn left_store(&mut self, slot: Slot, held: Held<P>) {
        self.remove_from_disk(slot, &held);
        self.note_if_idle(held.at.stream);
        (self.aftermath.changes).push(Change::Left(held.at, held.span, held.chunk));
    }

    pub(crate) fn remove(&mut self, at: LayerId, span: Range<u64>) {
        self.collect();
        self.common.removals.fetch_add(1, SeqCst);
        let mut removed = span.clone();
        for (slot, held) in self.store.overlapping(at, span) {
            removed = removed.start.min(held.start)..removed.end.max(held.end);
            self.erase_from_disk(slot);
            self.drop_chunk(slot);
        }
        self.erase_unknown(at, removed.clone());
        self.aftermath.changes.push(Change::Removed(at, removed));
    }

    /// Sets a pinned victim aside. Returns `false` if the policy had named it before.
    fn park(&mut self, slot: Slot) -> bool {
        let Some(Held { at, bytes, .. }) = self.store.held(slot) else {
            return false;
        };
        let new = self.parked.insert((at.stream, slot), bytes).is_none();
        self.parked_bytes += if new { bytes } else { 0 };
        new
    }

    pub(crate) fn pin(&mut self, at: LayerId, span: Range<u64>) -> Option<Pin> {
        self.store
            .pin(at, span)
            .inspect(|_| self.booked().pins.raise(1))
    }

    /// Ends a pin, and gives the chunks that only it kept back to the policy.
    pub(crate) fn unpin(&mut self, id: StreamId, pin: Pin) {
        drop(pin);
        self.booked().pins.set(self.booked().pins.get() - 1);
        self.collect();
        let parked = self.parked.range((id, 0)..=(id, Slot::MAX));
        let held = parked.filter_map(|((_, slot), _)| Some((*slot, self.store.held(*slot)?)));
        let freed = held.filter(|(_, held)| !self.store.is_pinned(held.at, held.span.clone()));
        for (
            slot,
            Held {
                at, span, bytes, ..
            },
        ) in freed.collect::<Vec<_>>()
        {
            self.parked.remove(&(id, slot));
            self.parked_bytes -= bytes;
            if let Some(info) = self.chunk_info(at, span, bytes) {
                self.policy.insert(slot, &info, self.now);
            }
        }
        self.drop_surplus();
    }
}
