//! The bounded queues through which the ledger learns of viewers, one for each thread.
//!
//! The ledger reads them before each of its decisions. In between, the host is woken to read a
//! queue that is filling, and a viewer reads a full one if the ledger happens to be free. If it
//! is not, reports are dropped, and the policy sees a sample of the viewers.

mod beacon;
mod ration;
mod report;

use std::ops::Range;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

pub(crate) use self::beacon::Beacon;
pub(crate) use self::ration::Ration;
pub(crate) use self::report::{Report, Sighting};
use crate::probe::LockKind;
use crate::sync::atomic::AtomicU64;
use crate::sync::{LANES, Lock, Padded};
use crate::totals::Counter;

const WAKE_AT: usize = 128;
const READ_AT: usize = 512;
const DROP_AT: usize = 4096;
const LOOK_AT: u64 = 4096;

/// A thread takes this many viewers' ids at a time.
const IDS: u64 = 1024;

/// What has happened on one thread since the ledger last looked.
#[derive(Default)]
pub(crate) struct Batch {
    pub(crate) reports: Vec<Report>,
    pub(crate) joined: u64,
    pub(crate) left: u64,
    pub(crate) hits: u64,
    pub(crate) hit_bytes: u64,
    pub(crate) dropped: u64,
}

#[derive(Default)]
struct Lane {
    batch: Batch,
    is_listed: bool,
    ids: Range<u64>,
}

pub(crate) struct Inbox {
    lanes: [Padded<Lock<Lane>>; LANES],
    /// A bit for each lane that has something.
    listed: Padded<AtomicU64>,
    ids: Padded<AtomicU64>,
    /// The latest of [`Ration::halvings`].
    halvings: Padded<Counter>,
}

/// What new reports have made of a queue.
#[derive(Clone, Copy)]
pub(crate) enum Pressure {
    /// There were none.
    None,
    Low,
    Rising,
    Full,
}

/// One lane, for writing.
pub(crate) struct Outbox<'a> {
    lane: &'a mut Lane,
    inbox: &'a Inbox,
}

impl Outbox<'_> {
    /// Counts a viewer in, and names it. On one thread, ids count from 1.
    pub(crate) fn join(&mut self) -> u64 {
        self.lane.batch.joined += 1;
        self.lane.ids.next().unwrap_or_else(|| {
            let first = self.inbox.ids.0.fetch_add(IDS, Relaxed) + 1;
            self.lane.ids = first + 1..first + IDS;
            first
        })
    }

    /// Whether the policy is to hear that this viewer has joined.
    pub(crate) fn admits(&mut self, viewer: u64) -> bool {
        let is_sampled = ration::is_sampled(viewer, self.inbox.halvings.0.get() as u32);
        self.lane.batch.dropped += u64::from(!is_sampled);
        is_sampled
    }

    pub(crate) fn leave(&mut self) {
        self.lane.batch.left += 1;
    }

    pub(crate) fn count_hits(&mut self, (hits, bytes): (u64, u64)) {
        let batch = &mut self.lane.batch;
        (batch.hits, batch.hit_bytes) = (batch.hits + hits, batch.hit_bytes.saturating_add(bytes));
    }

    pub(crate) fn has_room(&self) -> bool {
        self.lane.batch.reports.len() < DROP_AT
    }

    /// Queues a report if there is room, and says whether there was.
    #[inline]
    pub(crate) fn offer(&mut self, report: Report) -> bool {
        let has_room = self.has_room();
        if has_room {
            self.push(report);
        } else {
            self.lane.batch.dropped += 1;
        }
        has_room
    }

    /// Queues a report that ends what an earlier one began, so that those bound their number.
    #[inline]
    pub(crate) fn push(&mut self, report: Report) {
        self.lane.batch.reports.push(report);
    }
}

impl Default for Inbox {
    fn default() -> Self {
        Self {
            lanes: std::array::from_fn(|_| Padded(Lock::new(LockKind::Inbox, Lane::default()))),
            listed: Padded::default(),
            ids: Padded::default(),
            halvings: Padded::default(),
        }
    }
}

impl Inbox {
    #[inline]
    pub(crate) fn send<T>(
        &self,
        number: usize,
        write: impl FnOnce(&mut Outbox<'_>) -> T,
    ) -> (T, Pressure) {
        self.lanes[number].0.with(|lane| {
            let before = lane.batch.reports.len();
            let result = write(&mut Outbox { lane, inbox: self });
            if !std::mem::replace(&mut lane.is_listed, true) {
                self.listed.0.fetch_or(1 << number, SeqCst);
            }
            let pressure = match lane.batch.reports.len() {
                // The ledger must look now and then, or the sample would never grow again.
                _ if lane.batch.dropped >= LOOK_AT => Pressure::Full,
                READ_AT.. => Pressure::Full,
                after if after == before => Pressure::None,
                after if after / WAKE_AT > before / WAKE_AT => Pressure::Rising,
                _ => Pressure::Low,
            };
            (result, pressure)
        })
    }

    #[inline]
    pub(crate) fn set_halvings(&self, halvings: u32) {
        if self.halvings.0.get() != halvings.into() {
            self.halvings.0.set(halvings.into());
        }
    }

    /// The lanes that have something.
    #[inline]
    pub(crate) fn listed(&self) -> impl Iterator<Item = usize> + use<> {
        let mut bits = self.listed.0.load(SeqCst);
        std::iter::from_fn(move || {
            let number = (bits != 0).then(|| bits.trailing_zeros() as usize)?;
            bits &= bits - 1;
            Some(number)
        })
    }

    /// Empties a lane, and gives it the empty `spare` to fill.
    pub(crate) fn take(&self, number: usize, spare: Vec<Report>) -> Batch {
        let empty = Batch {
            reports: spare,
            ..Batch::default()
        };
        self.lanes[number].0.with(|lane| {
            lane.is_listed = false;
            self.listed.0.fetch_and(!(1 << number), SeqCst);
            std::mem::replace(&mut lane.batch, empty)
        })
    }
}
