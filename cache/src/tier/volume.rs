//! One disk under its own lock. Checksums are computed before it is taken or after it is released.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::{Mutex, RwLock};

use crate::store::disk::{
    ChunkPlace, Disk, DiskError, DiskStats, DiskStream, Request, RequestId, Ticket, Unsealed,
};
use crate::store::{LayerId, Listing, StreamId};

pub(crate) struct Volume {
    state: RwLock<State>,
    gauge: Mutex<Gauge>,
    bell: Mutex<Bell>,
    /// What tickets have read. They may outlive the cache.
    pub(super) ticket_bytes: Arc<AtomicU64>,
}

pub(crate) struct State {
    pub(crate) disk: Disk,
    /// The streams that have a record here. One is written with a stream's first chunk.
    pub(crate) records: BTreeMap<StreamId, DiskStream>,
}

/// A volume as its last change left it, for those who must not wait for the next.
#[derive(Clone, Copy)]
pub(crate) struct Gauge {
    pub(crate) stats: DiskStats,
    pub(crate) room: u64,
    pub(crate) free: i64,
    pub(crate) takes_writes: bool,
    pub(crate) has_events: bool,
    pub(crate) has_records: bool,
}

#[derive(Default)]
struct Bell {
    waker: Option<Waker>,
    /// Whether it has rung since the host last found nothing to do.
    rung: bool,
}

impl State {
    fn gauge(&self) -> Gauge {
        Gauge {
            stats: self.disk.stats(),
            room: self.disk.room(),
            free: self.disk.free(),
            takes_writes: self.disk.takes_writes(),
            has_events: self.disk.has_events(),
            has_records: !self.records.is_empty(),
        }
    }
}

impl Volume {
    pub(super) fn new(capacity: u64, seed: u64) -> Result<Self, DiskError> {
        let state = State {
            disk: Disk::new(capacity, seed)?,
            records: BTreeMap::new(),
        };
        Ok(Self {
            gauge: Mutex::new(state.gauge()),
            state: RwLock::new(state),
            bell: Mutex::default(),
            ticket_bytes: Arc::default(),
        })
    }

    pub(crate) fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state.write();
        let result = change(&mut state);
        *self.gauge.lock() = state.gauge();
        result
    }

    pub(crate) fn inspect<T>(&self, inspect: impl FnOnce(&State) -> T) -> T {
        inspect(&self.state.read())
    }

    pub(crate) fn gauge(&self) -> Gauge {
        let mut gauge = *self.gauge.lock();
        gauge.stats.read_bytes += self.ticket_bytes.load(Relaxed);
        gauge
    }

    /// The next request. There is none while events wait: what a start found is judged before
    /// anything is written.
    pub(crate) fn poll_request(&self, now: Duration) -> Option<Request> {
        let poll = |State { disk, .. }: &mut State| match disk.has_events() {
            true => None,
            false => disk.poll_unsealed(now),
        };
        self.change(poll).map(Unsealed::seal)
    }

    pub(crate) fn complete(&self, id: RequestId, answer: Result<Bytes, ErrorKind>, now: Duration) {
        // The clone leaves the freeing to this thread, after the lock.
        if let Some(read) = self.change(|state| state.disk.accept(id, answer.clone(), now)) {
            let verified = read.verify();
            self.change(|state| state.disk.settle(verified));
        }
    }

    /// A ticket for the bytes `wanted` of a chunk's payload, if the chunk is on this disk.
    pub(super) fn ticket(
        &self,
        at: LayerId,
        chunk: &Listing,
        wanted: Range<u64>,
    ) -> Option<Ticket> {
        let place = ChunkPlace::new(at.track, at.layer, chunk.span.clone());
        let state = self.state.read();
        let record = *state.records.get(&at.stream)?;
        (state.disk).ticket(chunk.slot, record, &place, chunk.bytes, wanted)
    }

    pub(crate) fn set_waker(&self, waker: Waker) {
        let bell = Bell {
            waker: Some(waker),
            rung: false,
        };
        let _old = std::mem::replace(&mut *self.bell.lock(), bell);
    }

    /// The host's waker, unless it has been told of new work already.
    pub(crate) fn ring(&self) -> Option<Waker> {
        let mut bell = self.bell.lock();
        let was_rung = std::mem::replace(&mut bell.rung, true);
        bell.waker.as_ref().filter(|_| !was_rung).cloned()
    }

    /// Lets the bell ring again. Says whether it had, in which case the host must look once more.
    pub(crate) fn rearm(&self) -> bool {
        std::mem::take(&mut self.bell.lock().rung)
    }
}
