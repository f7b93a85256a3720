//! Which disk takes a chunk, and how much room the disks have together.

use std::collections::BTreeSet;
use std::time::Duration;

use bytes::Bytes;

use super::PATIENCE;
use super::volume::Gauge;
use crate::store::StreamId;
use crate::store::disk::DiskError;

/// How much is given to a disk at once. The rest can still be evicted without being written.
const BATCH: u64 = 8 << 20;

/// What the account knows of one disk, and owes it.
pub(crate) struct Share {
    pub(crate) gauge: Gauge,
    /// The host has no such disk after all.
    pub(crate) is_absent: bool,
    pub(crate) refused: Option<DiskError>,
    /// The charge of the chunks that it is writing.
    pub(super) writing: u64,
    /// When a write last ended, or began with none before it.
    pub(super) wrote_at: Duration,
    /// The streams whose record is out of date.
    pub(crate) described: BTreeSet<StreamId>,
    /// The policy's state, until it is taken.
    pub(crate) state: Option<Bytes>,
}

impl Share {
    pub(super) fn new(gauge: Gauge) -> Self {
        Self {
            gauge,
            is_absent: false,
            refused: None,
            writing: 0,
            wrote_at: Duration::ZERO,
            described: BTreeSet::new(),
            state: None,
        }
    }

    pub(crate) fn is_loading(&self) -> bool {
        self.gauge.stats.loading && !self.is_absent
    }

    pub(crate) fn is_degraded(&self, now: Duration) -> bool {
        let stalled = self.writing > 0 && now.saturating_sub(self.wrote_at) > PATIENCE;
        self.gauge.stats.loading || self.gauge.stats.failing || stalled
    }
}

/// What the chunks may cost in all. While another works, a failing disk counts for what it holds.
pub(super) fn room(shares: &[Share]) -> u64 {
    let works = |share: &Share| !share.is_absent && !share.gauge.stats.failing;
    let any_works = shares.iter().any(works);
    let room = |share: &Share| match share.gauge {
        gauge if works(share) || !any_works => gauge.room,
        _ if share.is_absent => 0,
        gauge => gauge.room.saturating_sub(gauge.free.max(0) as u64),
    };
    shares.iter().map(room).sum()
}

/// The disk for a chunk that costs `cost`, unless it has to wait.
///
/// Chunks with the same `stripe` stay together while there is room, so that a lost disk takes some
/// objects whole and not a part of each.
pub(super) fn choose(shares: &[Share], stripe: u64, cost: u64, now: Duration) -> Option<usize> {
    let open = || (shares.iter().enumerate()).filter(|(_, share)| share.gauge.takes_writes);
    // One chunk is enough to find out whether a failing disk works again.
    let to_try = |share: &Share| share.gauge.stats.failing && share.writing == 0;
    if let Some((number, _)) = open().find(|(_, share)| to_try(share)) {
        return Some(number);
    }
    let healthy = || open().filter(|(_, share)| !share.is_degraded(now));
    let turn = stripe.checked_rem(healthy().count() as u64)?;
    // A quarter of the room that a disk keeps free may be borrowed.
    let fits = |Gauge { free, room, .. }: Gauge| free + (room / 200) as i64 >= cost as i64;
    let usual = healthy().nth(turn as usize);
    let (number, share) = (usual.filter(|(_, share)| fits(share.gauge)))
        .or_else(|| healthy().max_by_key(|(_, share)| share.gauge.free))?;
    (share.writing < BATCH).then_some(number)
}
