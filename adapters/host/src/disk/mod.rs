//! Threads that do a cache's disk I/O, so that no other thread blocks on it.

#[cfg_attr(not(unix), path = "unsupported.rs")]
mod files;
mod health;

use std::fmt;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use mocha_cache::{DiskPort, Key, TierStats};
use parking_lot::{Condvar, Mutex};

use self::files::Files;
use self::health::Health;
use crate::FolderError;

/// Two may be in a sync and several in a write, and a viewer's read should still find one free.
const THREADS: usize = 8;

/// How long a start waits for the stored streams. A longer load goes on in the background.
const START_WAIT: Duration = Duration::from_millis(1500);

/// How long a stop waits for its flush, and for threads that a broken disk may never give back.
const STOP_WAIT: Duration = Duration::from_secs(10);
const DEGRADED_STOP_WAIT: Duration = Duration::from_secs(1);

const HEALTH_PERIOD: Duration = Duration::from_millis(500);

/// Keeps a cache's files in a folder. It needs no runtime, and its methods block.
///
/// Dropping it ends its threads and frees the folder, without a [flush](Self::flush).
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
    shared: Arc<Shared<K>>,
    threads: Vec<Thread>,
}

struct Shared<K> {
    port: DiskPort<K>,
    files: Files,
    now: Box<dyn Fn() -> Duration + Send + Sync>,
    bell: Arc<Bell>,
    last_error: Mutex<String>,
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
        let bell = Arc::<Bell>::default();
        let files = Files::open(folder)?;
        port.set_waker(&Waker::from(Arc::clone(&bell)));
        let shared = Arc::new(Shared {
            port,
            files,
            now: Box::new(now),
            bell,
            last_error: Mutex::default(),
        });
        let mut driver = Self {
            shared,
            threads: Vec::new(),
        };
        for _ in 0..THREADS {
            driver.spawn(Shared::work)?;
        }
        driver.wait_for_load(START_WAIT);
        if let Some(error) = driver.stats().refused {
            let what = format!("cannot use the folder {}", folder.display());
            return Err(FolderError::new(what, io::Error::other(error)));
        }
        driver.spawn(Shared::watch)?;
        Ok(driver)
    }

    fn spawn(&mut self, job: fn(&Shared<K>)) -> Result<(), FolderError> {
        let shared = Arc::clone(&self.shared);
        let thread = thread::Builder::new()
            .name("mocha-disk".into())
            .spawn(move || job(&shared));
        self.threads.push(
            thread
                .map_err(|error| FolderError::new("cannot start a disk thread", error))?
                .thread()
                .clone(),
        );
        Ok(())
    }

    /// The state of the disk and of the memory in front of it.
    pub fn stats(&self) -> TierStats {
        self.shared.port.stats()
    }

    /// Waits until every stored stream is known, for at most `limit`. Says whether they are.
    pub fn wait_for_load(&self, limit: Duration) -> bool {
        let is_over = |stats: TierStats| !stats.disk.loading || stats.refused.is_some();
        wait(limit, || is_over(self.stats())) && !self.stats().disk.loading
    }

    /// Waits until no crash can undo the purges so far, for at most `limit`. Says whether that is so.
    pub fn wait_for_purges(&self, limit: Duration) -> bool {
        let purges = self.shared.port.purges();
        wait(limit, || self.shared.port.is_purged(purges))
    }

    /// Makes all that is stored, and the policy's state, durable. Says whether that worked within
    /// 10 s, or 1 s on a disk that is known to be failing.
    pub fn flush(&self) -> bool {
        let port = &self.shared.port;
        let limit = if self.stats().degraded {
            DEGRADED_STOP_WAIT
        } else {
            STOP_WAIT
        };
        let mut flush = port.flush((self.shared.now)());
        wait(limit, || port.is_flushed(&mut flush))
    }
}

impl<K: Key> Shared<K> {
    fn work(&self) {
        while !self.bell.stopped.load(Ordering::SeqCst) {
            let rings = *self.bell.rings.lock();
            let Some(request) = self.port.poll_request((self.now)()) else {
                let due = self.port.poll_timeout();
                self.bell
                    .wait(rings, due.map(|due| due.saturating_sub((self.now)())));
                continue;
            };
            // This may take long, so another thread must look for the next request and time-out.
            self.bell.wake_by_ref();
            let answer = self.files.perform(&request).map_err(|error| {
                *self.last_error.lock() = format!("{}: {error}", request.file.name());
                error.kind()
            });
            self.port.complete(request.id, answer, (self.now)());
        }
    }

    /// Has a thread of its own, so that it still speaks when the others are stuck in the disk.
    fn watch(&self) {
        let mut health = Health::default();
        while !self.bell.stopped.load(Ordering::SeqCst) {
            let (stats, last_error) = (self.port.stats(), self.last_error.lock().clone());
            health.report(self.files.path(), &stats, &last_error);
            thread::park_timeout(HEALTH_PERIOD);
        }
    }
}

impl<K> Drop for DiskDriver<K> {
    fn drop(&mut self) {
        self.shared.bell.stop();
        self.threads.iter().for_each(Thread::unpark);
        // A thread that is stuck keeps the folder locked, as it must.
        wait(DEGRADED_STOP_WAIT, || Arc::strong_count(&self.shared) == 1);
    }
}

impl<K> fmt::Debug for DiskDriver<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("DiskDriver")
            .field(&self.shared.files.path())
            .finish()
    }
}

/// Wakes one idle thread, or stops the next from sleeping.
#[derive(Default)]
struct Bell {
    rings: Mutex<u64>,
    rung: Condvar,
    stopped: AtomicBool,
}

impl Bell {
    /// Sleeps unless the bell has rung since it had rung `rings` times.
    fn wait(&self, rings: u64, limit: Option<Duration>) {
        let mut current = self.rings.lock();
        if *current == rings && !self.stopped.load(Ordering::SeqCst) {
            self.rung
                .wait_for(&mut current, limit.unwrap_or(Duration::MAX));
        }
    }

    fn stop(&self) {
        let _rings = self.rings.lock();
        self.stopped.store(true, Ordering::SeqCst);
        self.rung.notify_all();
    }
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        *self.rings.lock() += 1;
        self.rung.notify_one();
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
