//! All that the tier asks of the rest of the cache.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::Account;
use crate::policies::Policy;
use crate::store::{LayerId, Slot, Store, StreamId};
use crate::{Chunk, Description, Key, Payload};

/// How much the viewers need some span to be in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Need {
    None,
    /// It is in the window of one who is idle or takes tickets.
    Later,
    /// It is in the window of one who is reading.
    Soon,
    /// It is in a window, and a viewer who waits stands within it.
    Now,
}

/// What goes into a stream's record.
pub(crate) struct Known<K> {
    pub(crate) key: K,
    /// The hash of the key that the policy knows.
    pub(crate) name: u64,
    pub(crate) description: Arc<Description>,
}

pub(crate) type Both<'a, K, P> = (&'a mut Account<P>, &'a mut Store<K, P>);

/// The owner of the store, the policy and the [`Account`], under its lock.
pub(crate) trait Ledger {
    type Key: Key;
    type Payload: Payload;

    fn now(&self) -> Duration;
    fn account(&self) -> &Account<Self::Payload>;
    fn store(&self) -> &Store<Self::Key, Self::Payload>;
    fn both(&mut self) -> Both<'_, Self::Key, Self::Payload>;
    fn policy(&mut self) -> &mut dyn Policy;
    fn known(&self, id: StreamId) -> Option<Known<Self::Key>>;
    fn need(&self, at: LayerId, span: &Range<u64>) -> Need;
    /// A number that changes whenever the policy may have learnt something.
    fn activity(&self) -> u64;

    /// Tells the policy of the hits so far, and calls [`Keeper::take_hits`].
    fn collect_hits(&mut self);
    /// Whether the chunks are too many, or cost more than the room.
    fn is_over(&self) -> bool;
    /// Takes one victim from the policy, if it has one.
    fn evict(&mut self) -> bool;
    /// Removes a chunk that the policy did not name.
    fn drop_chunk(&mut self, slot: Slot);
    fn open(&mut self, key: Self::Key, description: Description) -> Option<StreamId>;
    fn purge(&mut self, id: StreamId);

    /// Tells the policy and the viewers of chunks that a start has put in the store.
    fn adopted(&mut self, id: StreamId, slots: &[Slot]);
    /// Wakes those who wait for a chunk that came into memory, and keeps it for them if it is awaited.
    fn loaded(&mut self, at: LayerId, chunk: Chunk<Self::Payload>);
    /// Lets go of a chunk that left memory, after the lock is released.
    fn unloaded(&mut self, at: LayerId, chunk: Chunk<Self::Payload>);
}

/// The work that needs both the account and the rest of the ledger.
pub(crate) struct Keeper<'a, L>(pub(crate) &'a mut L);

impl<L: Ledger> Keeper<'_, L> {
    pub(super) fn account(&mut self) -> &mut Account<L::Payload> {
        self.0.both().0
    }

    /// Evicts until the chunks fit the room, which shrinks as stream records are added.
    pub(super) fn fit_room(&mut self) {
        let account = self.account();
        let room = account.room();
        if account.policy_capacity.abs_diff(room) > room / 256 {
            account.policy_capacity = room;
            self.0.policy().set_capacity(room);
        }
        if self.0.is_over() {
            self.0.collect_hits();
            while self.0.is_over() && self.0.evict() {}
        }
    }
}
