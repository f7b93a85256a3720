//! The disks behind the store, and the memory in front of them. The rest of the cache is known
//! here only as a [`Ledger`].
//!
//! | Part | Owns | Lock |
//! |---|---|---|
//! | [`Volume`] | One disk's index, free space and requests | Its own, shared by those who take tickets |
//! | [`Tier`] | The volumes, and the hits that they gave | Short ones, under which no other is taken |
//! | [`Account`] | Which payloads are in memory, and what waits for a disk | The ledger's |
//!
//! The order is the ledger's lock, one volume's, then a shard of the store.

mod account;
mod hits;
mod ledger;
mod memory;
mod news;
mod placement;
mod readers;
mod reading;
mod restart;
mod ticket;
mod unloading;
mod volume;
mod writing;

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;

pub(crate) use self::account::{Account, key_hash};
use self::hits::{HitQueue, Reuse};
pub(crate) use self::ledger::{Keeper, Known, Ledger, Need};
pub(crate) use self::reading::Window;
pub use self::ticket::Ticket;
pub(crate) use self::volume::Volume;
pub(crate) use self::writing::Snapshot;
use crate::store::Slot;
use crate::store::disk::DiskError;

/// A disk that takes longer than this for a read, or for any write, counts as failing.
pub(crate) const PATIENCE: Duration = Duration::from_secs(10);

/// One per bit of a set of disks.
pub(crate) const MAX_DISKS: usize = 64;

const FILL_COUNTS: usize = 1024;

/// The arguments of [`Builder::disks`](crate::Builder::disks), and proof that payloads are bytes.
#[derive(Debug)]
pub(crate) struct DiskSettings<P> {
    pub(crate) disks: usize,
    pub(crate) memory_bytes: u64,
    pub(crate) seed: u64,
    pub(crate) to_bytes: fn(&P) -> Bytes,
    pub(crate) from_bytes: fn(Bytes) -> P,
}

/// What viewers and disk threads use without the ledger's lock.
pub(crate) struct Tier {
    pub(crate) volumes: Box<[Volume]>,
    /// How often a slot was given a record, or one that shares its count. A ticket is handed out
    /// only if this stayed the same from before the store named the slot.
    fills: Box<[AtomicU32]>,
    hits: HitQueue,
    reuse: Reuse,
    /// The chunks that left memory before the viewer that they were fetched for had read them.
    awaited: Mutex<BTreeSet<Slot>>,
    awaited_count: AtomicUsize,
}

impl Tier {
    /// Shares `capacity` evenly among the disks.
    fn new<P>(capacity: u64, settings: &DiskSettings<P>) -> Result<Self, DiskError> {
        let disks = settings.disks as u64;
        let volume = |number| Volume::new(capacity / disks, settings.seed.wrapping_add(number));
        Ok(Self {
            volumes: (0..disks).map(volume).collect::<Result<_, _>>()?,
            fills: (0..FILL_COUNTS).map(|_| AtomicU32::new(0)).collect(),
            hits: HitQueue::default(),
            reuse: Reuse::new(settings.memory_bytes, settings.seed),
            awaited: Mutex::default(),
            awaited_count: AtomicUsize::new(0),
        })
    }

    fn fills(&self, slot: Slot) -> &AtomicU32 {
        &self.fills[slot as usize % FILL_COUNTS]
    }

    pub(crate) fn mark_awaited(&self, slot: Slot) {
        let mut awaited = self.awaited.lock();
        awaited.insert(slot);
        self.awaited_count.store(awaited.len(), SeqCst);
    }

    /// Clears the mark, and says whether it was set.
    pub(crate) fn take_awaited(&self, slot: Slot) -> bool {
        if self.awaited_count.load(SeqCst) == 0 {
            return false;
        }
        let mut awaited = self.awaited.lock();
        let was_set = awaited.remove(&slot);
        self.awaited_count.store(awaited.len(), SeqCst);
        was_set
    }
}
