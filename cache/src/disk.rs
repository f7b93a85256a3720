//! The handle through which a host does a cache's disk I/O.

use std::fmt;
use std::io::ErrorKind;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use bytes::Bytes;

use crate::ledger::Ledger;
use crate::shared::Shared;
use crate::store::disk::{DiskError, DiskStats, Mark, Request, RequestId};
use crate::tier::{Account, Keeper, Ledger as _, Snapshot, Tier, Volume};
use crate::{Key, Payload};

/// One disk of a cache that was [built with any](crate::Builder::disk).
///
/// It is apart from [`Cache::poll_action`](crate::Cache::poll_action) so that threads which may
/// block can drive it, and checksums are computed on them. Several may do so at once.
///
/// ```
/// use std::time::Duration;
/// use mocha_cache::store::disk::MemoryFiles;
/// use mocha_cache::{Cache, Description, Track};
///
/// let (mut files, now) = (MemoryFiles::default(), Duration::ZERO);
/// let mut run = |cache: &Cache<String>| {
///     let disk = cache.disk().unwrap();
///     let mut flush = disk.flush(now);
///     while !disk.is_flushed(&mut flush) {
///         while let Some(request) = disk.poll_request(now) {
///             disk.complete(request.id, Ok(files.perform(&request)), now);
///         }
///     }
/// };
///
/// let cache = Cache::builder(1 << 20).disk(64 << 10, 0x5eed).build()?;
/// let film = cache.open("/film".to_owned(), Description::new("v1", vec![Track::bytes(5)]), now)?;
/// film.insert(0, 0, 0..5, "hello".into(), now)?;
/// run(&cache);
///
/// let restarted = Cache::builder(1 << 20).disk(64 << 10, 0xf00d).build()?;
/// run(&restarted);
/// assert_eq!(restarted.stream("/film").unwrap().held(0, 0), [0..5]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct DiskPort<K, P = Bytes> {
    pub(crate) shared: Arc<Shared<K, P>>,
    pub(crate) tier: Arc<Tier>,
    pub(crate) number: usize,
}

/// A request that everything so far be made durable, from [`DiskPort::flush`].
#[derive(Clone, Copy, Debug)]
pub struct Flush {
    /// Chunks that were queued up to this stamp are covered.
    pub(crate) stamp: u64,
    /// Set once all of them are with the disk.
    pub(crate) mark: Option<Mark>,
}

/// The state of a cache's disks and of the memory in front of them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TierStats {
    /// The files.
    pub disk: DiskStats,
    /// Why the files are not used at all, if so.
    pub refused: Option<DiskError>,
    /// Whether new chunks stay in memory only, because every disk is loading, failing or stalled.
    pub degraded: bool,
    /// How many disks are absent, failing or stalled.
    pub disks_out: u64,
    /// The memory that loaded chunks take.
    pub memory_bytes: u64,
    /// How much of that is not on disk yet.
    pub unwritten_bytes: u64,
    /// The chunks being read.
    pub reads: u64,
    /// Chunks that were dropped because they could not be read back, or not in time.
    pub lost_chunks: u64,
    /// The bytes that passed through because too much was waiting to be written.
    pub skipped_bytes: u64,
}

impl<K: Key, P: Payload> DiskPort<K, P> {
    /// Its place in [`Cache::disks`](crate::Cache::disks).
    pub fn number(&self) -> usize {
        self.number
    }

    /// The next piece of I/O. Call it until it gives `None`: at first, after each
    /// [`complete`](Self::complete), when the [waker](Self::set_waker) fires, and at
    /// [`poll_timeout`](Self::poll_timeout).
    pub fn poll_request(&self, now: Duration) -> Option<Request> {
        let volume = self.volume();
        // The first turn may end a pause or make room, which lets the second one write.
        let mut turns = 2;
        while turns > 0 {
            self.feed(now);
            if let Some(request) = volume.poll_request(self.shared.now(now)) {
                return Some(request);
            }
            turns -= 1;
            if volume.gauge().has_events || volume.rearm() {
                turns = turns.max(1);
            }
        }
        None
    }

    fn keep<T>(&self, now: Duration, work: impl FnOnce(&mut Keeper<'_, Ledger<K, P>>) -> T) -> T {
        self.shared.at(now, |ledger| work(&mut Keeper(ledger)))
    }

    fn account<T>(&self, look: impl FnOnce(&Account<P>) -> T) -> T {
        self.shared.with(|ledger| look(ledger.account()))
    }

    fn volume(&self) -> &Volume {
        &self.tier.volumes[self.number]
    }

    /// Trades the disk's news for what is to be read and written. Encoding happens between turns
    /// at the lock.
    fn feed(&self, now: Duration) {
        let mut encoded = None;
        loop {
            let (snapshot, description) =
                self.keep(now, |keeper| keeper.feed(self.number, &encoded));
            if snapshot.is_none() && description.is_none() {
                return;
            }
            self.save(snapshot);
            encoded = description.map(|large| (Arc::clone(&large), large.to_bytes()));
        }
    }

    fn save(&self, snapshot: Option<Snapshot>) {
        if let Some(state) = snapshot.map(|encode| encode()) {
            self.keep(Duration::ZERO, |keeper| keeper.queue_state(&state));
        }
    }

    /// Marks all changes so far, and has them synced without delay.
    fn hurry(&self) -> Mark {
        let mark = self.volume().change(|state| state.disk.flush());
        self.volume().ring().into_iter().for_each(Waker::wake);
        mark
    }

    /// Takes the answer to a request, once the host has finished with it. Repeats are ignored.
    pub fn complete(&self, id: RequestId, answer: Result<Bytes, ErrorKind>, now: Duration) {
        self.volume().complete(id, answer, self.shared.now(now));
        self.keep(now, |keeper| keeper.take_events(self.number));
    }

    /// When [`poll_request`](Self::poll_request) is next due if nothing else happens.
    pub fn poll_timeout(&self) -> Option<Duration> {
        let own = self.volume().inspect(|state| state.disk.poll_timeout());
        own.into_iter()
            .chain(self.account(|account| account.save_at))
            .min()
            .map(|time| self.shared.clock.0.to_host(time))
    }

    /// Sets what is woken when there may be a request to poll.
    pub fn set_waker(&self, waker: &Waker) {
        self.volume().set_waker(waker.clone());
    }

    /// Says that this disk cannot be opened, in place of polling it. The cache goes on without its
    /// share of the capacity. Once the disk has loaded, this does nothing.
    pub fn give_up(&self) {
        self.keep(Duration::ZERO, |keeper| keeper.give_up(self.number));
    }

    /// Saves the policy's state, and has all that is stored now synced without delay.
    pub fn flush(&self, now: Duration) -> Flush {
        self.save(self.keep(now, |keeper| keeper.snapshot_policy(true)));
        let stamp = self.account(|account| account.memory.stamp());
        self.volume().ring().into_iter().for_each(Waker::wake);
        Flush { stamp, mark: None }
    }

    /// Whether a flush is done. Ask whenever [`poll_request`](Self::poll_request) gives `None`.
    /// On a failing disk it may never be.
    pub fn is_flushed(&self, flush: &mut Flush) -> bool {
        if flush.mark.is_none()
            && self.keep(Duration::ZERO, |keeper| {
                keeper.is_submitted(self.number, flush.stamp)
            })
        {
            flush.mark = Some(self.hurry());
        }
        let is_synced = |mark| self.volume().inspect(|state| state.disk.is_synced(mark));
        let is_synced = flush.mark.is_some_and(is_synced);
        // A chunk whose write failed is queued again, and the mark no longer covers it.
        let restart = self.account(|Account { memory, .. }| {
            (self.volume().gauge().stats.failing && memory.unwritten() > 0).then(|| memory.stamp())
        });
        if let Some(stamp) = restart {
            *flush = Flush { stamp, mark: None };
        }
        is_synced && restart.is_none()
    }

    /// Names the purges so far, for [`is_purged`](Self::is_purged).
    pub fn purges(&self) -> Mark {
        self.hurry()
    }

    /// Whether no power cut can undo those purges any more. This holds on a full disk too.
    pub fn is_purged(&self, purges: Mark) -> bool {
        // A disk that has just loaded may yet be told of a purge that came before. The lock is held
        // while what it found is judged.
        let is_judged = || {
            self.shared.with(|_| {
                let gauge = self.volume().gauge();
                !gauge.stats.loading && !gauge.has_events
            })
        };
        is_judged() && self.volume().inspect(|state| state.disk.is_erased(purges))
    }

    /// The state of all the cache's disks together, and of the memory in front of them.
    pub fn stats(&self) -> TierStats {
        self.shared
            .with(|ledger| ledger.account().stats(None, ledger.now()))
    }

    /// As [`stats`](Self::stats), as if this were the only disk.
    pub fn own_stats(&self) -> TierStats {
        self.shared
            .with(|ledger| ledger.account().stats(Some(self.number), ledger.now()))
    }
}

impl<K, P> Clone for DiskPort<K, P> {
    fn clone(&self) -> Self {
        Self {
            shared: Arc::clone(&self.shared),
            tier: Arc::clone(&self.tier),
            number: self.number,
        }
    }
}

impl<K, P> fmt::Debug for DiskPort<K, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DiskPort").finish_non_exhaustive()
    }
}
