//! Reading chunks into memory: ahead of viewers, and for their popularity.

use std::task::{Poll, Waker};

use bytes::Bytes;

use super::memory::{List, Reason, charge};
use super::{Keeper, Ledger, PATIENCE};
use crate::store::{Held, LayerId, Slot, StreamId};
use crate::{Chunk, Part};

/// The most wakers that wait for one chunk. One more wakes them all, to ask again.
const MAX_WAKERS: usize = 1024;

/// A viewer who is reading, and its window.
pub(crate) struct Window<'a> {
    pub(crate) viewer: u64,
    pub(crate) stream: StreamId,
    pub(crate) track: u16,
    pub(crate) parts: &'a [Part],
    pub(crate) position: u64,
    pub(crate) limit: u64,
    pub(crate) layers: u8,
    pub(crate) is_backwards: bool,
    pub(crate) is_waiting: bool,
}

impl<L: Ledger> Keeper<'_, L> {
    /// Loads a window, as far as its share of the memory goes. Returns the position at which half
    /// of what is loaded will have been played.
    pub(crate) fn read_ahead(&mut self, window: &Window<'_>) -> u64 {
        let (now, position, mut due) = (self.0.now(), window.position, u64::MAX);
        let account = self.account();
        let readers = account.readers.note(window.viewer, now) as u64;
        // The other half of the memory is for writes, and for what is popular.
        let share = account.settings.memory_bytes / 2 / readers / u64::from(window.layers.max(1));
        for part in window.parts {
            let at = window.stream.layer(window.track, part.layer);
            let store = self.0.store().reader();
            let chunks = store.listings(
                at,
                part.span.clone(),
                window.is_backwards,
                share.saturating_mul(2),
            );
            let (mut spent, mut reached) = (0, part.span.end);
            for chunk in chunks {
                let urgent = window.is_waiting && chunk.span.contains(&position);
                reached = chunk.span.start;
                if (spent > share && !urgent) || !self.load(chunk.slot, Reason::Wanted, urgent) {
                    break;
                }
                spent += charge(chunk.bytes);
                reached = if spent > share {
                    chunk.span.end
                } else {
                    part.span.end
                };
            }
            if reached < window.limit && reached > position.saturating_add(1) {
                due = due.min(position.midpoint(reached));
            }
        }
        due
    }

    /// Has a chunk read unless it is in memory. If it is `urgent`, memory may go over its limit.
    fn load(&mut self, slot: Slot, why: Reason, urgent: bool) -> bool {
        if self.0.account().memory.list_of(slot).is_some() {
            return true;
        }
        let (now, held) = (self.0.now(), self.0.store().held(slot));
        held.is_some_and(|held| {
            (self.make_memory(charge(held.bytes)) || urgent)
                && self.account().read(slot, &held, why, now)
        })
    }

    /// Brings into memory the chunks that tickets read again and again.
    pub(super) fn load_popular(&mut self) {
        self.0.collect_hits();
        for hit in std::mem::take(&mut self.account().popular) {
            if self.is_still_held(&hit) {
                self.load(hit.slot, Reason::Popular, false);
            }
        }
    }

    /// Whether the chunk at `position` is held, though a viewer did not find it in memory. It is
    /// then read: whatever memory that takes, if the viewer `waits` for it.
    pub(crate) fn find(&mut self, at: LayerId, position: u64, waits: bool) -> Option<Slot> {
        let slot = self.0.store().reader().listing(at, position)?.slot;
        self.load(slot, Reason::Wanted, waits);
        Some(slot)
    }

    pub(crate) fn poll_peek(
        &mut self,
        at: LayerId,
        position: u64,
        waker: &Waker,
    ) -> Poll<Option<Chunk<L::Payload>>> {
        let Some(slot) = self.find(at, position, true) else {
            return Poll::Ready(None);
        };
        let (account, store) = self.0.both();
        let Some(load) = account.loads.get_mut(&slot) else {
            return Poll::Ready(store.held(slot).and_then(|held| held.chunk));
        };
        if load.wakers.len() >= MAX_WAKERS {
            account.wakers.append(&mut load.wakers);
        }
        if !load.wakers.iter().any(|known| known.will_wake(waker)) {
            load.wakers.push(waker.clone());
        }
        Poll::Pending
    }

    /// Takes a payload that the disk has verified.
    pub(super) fn loaded(&mut self, slot: Slot, bytes: Bytes) {
        // Before the chunk is in a list from which it could leave unread.
        self.trim_memory();
        let (account, store) = self.0.both();
        let Some(Held { at, span, .. }) = store.held(slot) else {
            return;
        };
        let Some(chunk) = store.load(slot, (account.settings.from_bytes)(bytes)) else {
            return self.lose(slot);
        };
        account.memory.rest(slot);
        account.memory.let_go(at, span.start);
        account.end_load(slot);
        if account.shared.take_awaited(slot) {
            chunk.set_awaited(true);
        }
        self.0.loaded(at, chunk);
    }

    /// Follows the loss of a chunk's record. If the payload is still here, it is written again.
    pub(super) fn lose(&mut self, slot: Slot) {
        let account = self.account();
        if matches!(account.memory.list_of(slot), None | Some(List::Reading)) {
            account.lost_chunks += 1;
            self.0.drop_chunk(slot);
        } else {
            account.requeue(slot);
        }
    }

    /// Gives up the reads that take too long, so that their viewers turn to the origin.
    pub(crate) fn expire_loads(&mut self) {
        let now = self.0.now();
        let account = self.account();
        if account.check_loads_at.is_none_or(|at| at > now) {
            return;
        }
        let loads = account.loads.iter();
        let deadlines = loads.map(|(slot, load)| (load.began.saturating_add(PATIENCE), *slot));
        let (late, pending): (Vec<_>, Vec<_>) =
            deadlines.partition(|(deadline, _)| *deadline <= now);
        account.check_loads_at = pending.into_iter().map(|(deadline, _)| deadline).min();
        late.into_iter().for_each(|(_, slot)| self.lose(slot));
    }
}
