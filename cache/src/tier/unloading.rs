//! Keeping the payloads in memory within their limit.
//!
//! Chunks that were not hit again leave first, then the least recently used. What is in the window
//! of a viewer who is reading stays until it is played or late (Rejaie and Kangasharju, 2001,
//! section 3.2.1), unless nothing else is left to go.

use std::ops::Range;

use super::memory::{List, Wanted};
use super::{Keeper, Ledger, Need, PATIENCE};
use crate::store::{Held, LayerId, Slot};

impl<L: Ledger> Keeper<'_, L> {
    /// Unloads what no viewer needs until `bytes` more fit, and says whether they do.
    pub(super) fn make_memory(&mut self, bytes: u64) -> bool {
        let fits = |ledger: &L| {
            let account = ledger.account();
            account.memory.total().saturating_add(bytes) <= account.settings.memory_bytes
        };
        if !fits(self.0) {
            self.0.collect_hits();
            let stamp = self.account().memory.stamp();
            while !fits(self.0) && self.unload_oldest(stamp) {}
        }
        fits(self.0)
    }

    /// Brings what is on disk back within the limit, at the cost of viewers' windows if need be.
    pub(super) fn trim_memory(&mut self) {
        self.make_memory(0);
        while let Some((slot, held)) = self.kept_in_excess() {
            self.unload(slot, &held);
        }
    }

    fn kept_in_excess(&self) -> Option<(Slot, Held<L::Payload>)> {
        let (account, store) = (self.0.account(), self.0.store());
        let memory = &account.memory;
        if memory.total() - memory.unwritten() <= account.settings.memory_bytes {
            return None;
        }
        let kept = memory.list(List::Kept).rev();
        kept.filter_map(|(_, slot)| Some((slot, store.held(slot)?)))
            .find(|(_, held)| self.0.need(held.at, &held.span) < Need::Now)
    }

    /// Deals with the chunk that is next to leave, unless it was stamped after `limit`.
    fn unload_oldest(&mut self, limit: u64) -> bool {
        let (account, store, now) = (self.0.account(), self.0.store(), self.0.now());
        let memory = &account.memory;
        // With no disk to go to, memory is the cache, and a chunk that leaves it is gone.
        let queued = (memory.list(List::Queued).next()).filter(|_| account.is_degraded(now));
        let overdue = memory.list(List::Kept).next().filter(|(_, slot)| {
            let wanted =
                (store.held(*slot)).and_then(|held| memory.wanted_at(held.at, held.span.start));
            wanted.is_none_or(|wanted| wanted.until <= now)
        });
        let unneeded = memory.next_to_leave(account.settings.memory_bytes);
        let oldest = [unneeded, queued, overdue].into_iter().flatten().min();
        let slot = oldest
            .filter(|(stamp, _)| *stamp <= limit)
            .map(|(_, slot)| slot);
        let Some((slot, held)) = slot.and_then(|slot| Some((slot, store.held(slot)?))) else {
            return false;
        };
        if oldest == queued && store.is_pinned(held.at, held.span.clone()) {
            self.account().memory.move_to(slot, List::Queued);
        } else if oldest == queued {
            self.0.drop_chunk(slot);
        } else if self.0.need(held.at, &held.span) >= Need::Soon {
            let (end, until) = (held.span.end, now.saturating_add(PATIENCE));
            let memory = &mut self.account().memory;
            memory.move_to(slot, List::Kept);
            memory.want(held.at, held.span.start, Wanted { slot, end, until });
        } else {
            self.unload(slot, &held);
        }
        true
    }

    fn unload(
        &mut self,
        slot: Slot,
        Held {
            at, span, chunk, ..
        }: &Held<L::Payload>,
    ) {
        let is_awaited = chunk.as_ref().is_some_and(|chunk| chunk.is_awaited())
            && self.0.need(*at, span) > Need::None;
        let (end, until) = (span.end, self.0.now());
        let (account, store) = self.0.both();
        account.memory.remove(slot);
        account.memory.let_go(*at, span.start);
        if is_awaited {
            account
                .memory
                .want(*at, span.start, Wanted { slot, end, until });
            account.shared.mark_awaited(slot);
        }
        if let Some(chunk) = store.unload(slot) {
            self.0.unloaded(*at, chunk);
        }
    }

    /// Frees for unloading the chunks in `span` that are in nobody's window any more.
    pub(crate) fn release(&mut self, at: LayerId, span: &Range<u64>) {
        for (start, Wanted { slot, end, .. }) in self.0.account().memory.wanted(at, span.clone()) {
            if self.0.need(at, &(start..end)) == Need::None {
                let account = self.account();
                account.memory.let_go(at, start);
                account.shared.take_awaited(slot);
                if account.memory.list_of(slot) == Some(List::Kept) {
                    account.memory.rest(slot);
                }
            }
        }
    }
}
