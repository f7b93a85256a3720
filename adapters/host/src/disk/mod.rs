//! Threads that do a cache's disk I/O, so that no other thread blocks on it.

mod buffers;
#[cfg_attr(not(unix), path = "unsupported.rs")]
mod files;
mod health;
mod ranges;
mod roster;
mod tickets;
mod worker;

use std::fmt;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use mocha_cache::{DiskPort, Key, TierStats};
use parking_lot::Mutex;

use self::files::Files;
pub use self::ranges::RangeReader;
use self::roster::Roster;
pub use self::tickets::TicketRead;
pub(crate) use self::tickets::TicketReader;
use self::worker::{Now, Worker};
use crate::FolderError;

/// How long a start waits for the stored streams. A longer load goes on in the background.
const START_WAIT: Duration = Duration::from_millis(1500);

/// How long a stop waits for its flush, and for threads that a broken disk may never give back.
const STOP_WAIT: Duration = Duration::from_secs(10);
const DEGRADED_STOP_WAIT: Duration = Duration::from_secs(1);

/// Keeps a cache's files in a folder for each disk. It needs no runtime, and its methods block.
///
/// Dropping it ends its threads and frees the folders, without a [flush](Self::flush).
///
/// ```
/// use std::hash::{BuildHasher, RandomState};
/// use std::time::Instant;
/// use mocha_cache::Cache;
/// use mocha_host::DiskDriver;
///
/// # let folder = tempfile::tempdir()?;
/// let (clock, seed) = (Instant::now(), RandomState::new().hash_one(()));
/// let cache: Cache<String> = Cache::builder(1 << 30).disk(64 << 20, seed).build()?;
/// let port = cache.disk().expect("it was built with one");
/// let driver = DiskDriver::open(port, folder.path(), move || clock.elapsed())?;
/// // Use the cache as one in memory. At the end:
/// assert!(driver.flush());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct DiskDriver<K> {
    /// Of the disks that could be opened, of which there is at least one.
    workers: Vec<Arc<Worker<K>>>,
    roster: Mutex<Roster>,
    now: Now,
}

impl<K: Key> DiskDriver<K> {
    /// Locks `folder`, which is made if need be, and loads what is stored there. `now` is the
    /// cache's clock. After 1.5 s it returns even if the load goes on.
    ///
    /// # Errors
    ///
    /// If the folder cannot be used, another process has it, or it holds a newer format.
    pub fn open(
        port: DiskPort<K>,
        folder: &Path,
        now: impl Fn() -> Duration + Send + Sync + 'static,
    ) -> Result<Self, FolderError> {
        Self::open_all([(port, folder)], now)
    }

    /// As [`open`](Self::open), with a folder for each of a cache's [disks](mocha_cache::Cache::disks).
    ///
    /// A folder that cannot be used is logged and left out. It misses purges meanwhile, so it is
    /// emptied when it comes back beside the others.
    ///
    /// # Errors
    ///
    /// If no folder can be used, or one is in use or holds a newer format.
    pub fn open_all(
        disks: impl IntoIterator<Item = (DiskPort<K>, impl AsRef<Path>)>,
        now: impl Fn() -> Duration + Send + Sync + 'static,
    ) -> Result<Self, FolderError> {
        let (mut opened, mut absent) = (Vec::<(_, Files)>::new(), Vec::new());
        for (port, folder) in disks {
            let folder = folder.as_ref();
            let real = |path: &Path| path.canonicalize().ok();
            if opened
                .iter()
                .any(|(_, files)| real(files.path()) == real(folder))
            {
                let what = format!("cannot use the folder {}", folder.display());
                return Err(FolderError::new(
                    what,
                    io::Error::other("it is named twice"),
                ));
            }
            match Files::open(folder) {
                Ok(files) => opened.push((port, files)),
                Err(error) if error.kind() == io::ErrorKind::ResourceBusy => return Err(error),
                Err(error) => absent.push((port, error)),
            }
        }
        let folders: Vec<_> = opened.iter().map(|(_, files)| files).collect();
        let (roster, outcomes) = Roster::call(&folders, !absent.is_empty());
        let mut driver = Self {
            workers: Vec::new(),
            roster: Mutex::new(roster),
            now: Arc::new(now),
        };
        for ((port, files), outcome) in opened.into_iter().zip(outcomes) {
            match outcome {
                Ok(()) => driver
                    .workers
                    .push(Worker::new(port, files, Arc::clone(&driver.now))),
                Err(error) => absent.push((port, error)),
            }
        }
        if driver.workers.is_empty() {
            let none = || FolderError::new("no folder is named", io::ErrorKind::NotFound.into());
            return Err(absent
                .into_iter()
                .next()
                .map_or_else(none, |(_, error)| error));
        }
        for (port, error) in absent {
            tracing::error!("going on without one disk: {}", error.with_cause());
            port.give_up();
        }
        driver.load()?;
        Ok(driver)
    }

    fn load(&self) -> Result<(), FolderError> {
        self.workers.iter().try_for_each(Worker::start)?;
        self.wait_for_load(START_WAIT);
        for worker in &self.workers {
            if let Some(error) = worker.port.own_stats().refused {
                let what = format!("cannot use the folder {}", worker.files.path().display());
                return Err(FolderError::new(what, io::Error::other(error)));
            }
        }
        self.workers.iter().try_for_each(Worker::start_watching)
    }

    /// What reads the tickets of each disk, by its number.
    pub(crate) fn ticket_readers(&self) -> Vec<(usize, Arc<TicketReader>)> {
        let reader = |worker: &Arc<Worker<K>>| (worker.port.number(), Arc::clone(&worker.tickets));
        self.workers.iter().map(reader).collect()
    }

    /// The state of the disks and of the memory in front of them.
    pub fn stats(&self) -> TierStats {
        self.workers[0].port.stats()
    }

    /// Waits until every stored stream is known, for at most `limit`. Says whether they are.
    pub fn wait_for_load(&self, limit: Duration) -> bool {
        let is_over = |stats: TierStats| !stats.disk.loading || stats.refused.is_some();
        wait(limit, || is_over(self.stats())) && !self.stats().disk.loading
    }

    /// Waits until no crash can undo the purges so far, for at most `limit`. Says whether that is so.
    ///
    /// A failing disk among several is not waited for long. The others note that it has fallen behind,
    /// and unless it catches up, the next start empties it.
    pub fn wait_for_purges(&self, limit: Duration) -> bool {
        let mut roster = self.roster.lock();
        let marks: Vec<_> = self
            .workers
            .iter()
            .map(|worker| worker.port.purges())
            .collect();
        let (began, mut done) = (Instant::now(), Vec::new());
        let is_settled = wait(limit, || {
            let workers = self.workers.iter().zip(&marks);
            let (purged, behind): (Vec<_>, Vec<_>) =
                workers.partition(|(worker, mark)| worker.port.is_purged(**mark));
            done = purged
                .into_iter()
                .map(|(worker, _)| &worker.files)
                .collect();
            // A disk that is only full can still purge. One that hangs reports nothing.
            let is_out = |stats: TierStats| match stats.disks_out {
                0 => !stats.disk.loading && began.elapsed() > limit - limit / 4,
                _ => began.elapsed() > limit / 8,
            };
            !done.is_empty()
                && behind
                    .iter()
                    .all(|(worker, _)| is_out(worker.port.own_stats()))
        });
        is_settled && roster.advance(&done, self.workers.len())
    }

    /// Makes all that is stored, and the policy's state, durable. Says whether that worked within
    /// 10 s, or 1 s on a disk that is known to be failing.
    pub fn flush(&self) -> bool {
        let mut roster = self.roster.lock();
        let (began, ports) = (
            Instant::now(),
            self.workers.iter().map(|worker| &worker.port),
        );
        let flushes: Vec<_> = ports.map(|port| (port, port.flush((self.now)()))).collect();
        let mut is_whole = true;
        for (port, mut flush) in flushes {
            let limit = match port.own_stats().degraded {
                true => DEGRADED_STOP_WAIT,
                false => STOP_WAIT
                    .saturating_sub(began.elapsed())
                    .max(DEGRADED_STOP_WAIT),
            };
            is_whole &= wait(limit, || port.is_flushed(&mut flush));
        }
        if is_whole {
            // A disk that had fallen behind has caught up.
            let all: Vec<_> = self.workers.iter().map(|worker| &worker.files).collect();
            roster.advance(&all, all.len());
        }
        is_whole
    }
}

impl<K> Drop for DiskDriver<K> {
    fn drop(&mut self) {
        self.workers.iter().for_each(|worker| worker.stop());
        // A thread that is stuck keeps the folder locked, as it must.
        wait(DEGRADED_STOP_WAIT, || {
            self.workers
                .iter()
                .all(|worker| Arc::strong_count(worker) == 1)
        });
    }
}

impl<K> fmt::Debug for DiskDriver<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let folders: Vec<_> = self
            .workers
            .iter()
            .map(|worker| worker.files.path())
            .collect();
        f.debug_tuple("DiskDriver").field(&folders).finish()
    }
}

/// These waits are rare and short, so they poll.
fn wait(limit: Duration, mut is_done: impl FnMut() -> bool) -> bool {
    let began = Instant::now();
    while !is_done() {
        if began.elapsed() >= limit {
            return false;
        }
        thread::sleep(Duration::from_millis(2));
    }
    true
}
