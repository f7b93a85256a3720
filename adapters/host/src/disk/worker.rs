//! The threads of one disk.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Wake, Waker};
use std::thread::{self, Thread};
use std::time::Duration;

use mocha_cache::{DiskPort, Key};
use parking_lot::{Condvar, Mutex};

use super::files::Files;
use super::health::Health;
use super::tickets::TicketReader;
use crate::FolderError;

/// Two may be in a sync and several in a write, and a viewer's read should still find one free.
const THREADS: usize = 8;

const HEALTH_PERIOD: Duration = Duration::from_millis(500);

pub(super) type Now = Arc<dyn Fn() -> Duration + Send + Sync>;

pub(super) struct Worker<K> {
    pub(super) port: DiskPort<K>,
    pub(super) files: Files,
    pub(super) tickets: Arc<TicketReader>,
    now: Now,
    bell: Arc<Bell>,
    threads: Mutex<Vec<Thread>>,
    last_error: Mutex<String>,
}

impl<K> Worker<K> {
    /// Has the threads end once their requests are done.
    pub(super) fn stop(&self) {
        self.bell.stop();
        self.threads.lock().iter().for_each(Thread::unpark);
    }
}

impl<K: Key> Worker<K> {
    pub(super) fn new(port: DiskPort<K>, files: Files, now: Now) -> Arc<Self> {
        let bell = Arc::<Bell>::default();
        port.set_waker(&Waker::from(Arc::clone(&bell)));
        Arc::new(Self {
            tickets: Arc::new(TicketReader::new(files.records())),
            port,
            files,
            now,
            bell,
            threads: Mutex::default(),
            last_error: Mutex::default(),
        })
    }

    pub(super) fn start(self: &Arc<Self>) -> Result<(), FolderError> {
        (0..THREADS).try_for_each(|_| self.spawn(Self::work))
    }

    pub(super) fn start_watching(self: &Arc<Self>) -> Result<(), FolderError> {
        self.spawn(Self::watch)
    }

    fn spawn(self: &Arc<Self>, job: fn(&Self)) -> Result<(), FolderError> {
        let (worker, builder) = (
            Arc::clone(self),
            thread::Builder::new().name("mocha-disk".into()),
        );
        let thread = builder.spawn(move || job(&worker));
        let thread =
            thread.map_err(|error| FolderError::new("cannot start a disk thread", error))?;
        self.threads.lock().push(thread.thread().clone());
        Ok(())
    }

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
            let (stats, last_error) = (self.port.own_stats(), self.last_error.lock().clone());
            health.report(
                self.files.path(),
                &stats,
                &last_error,
                self.port.stats().degraded,
            );
            thread::park_timeout(HEALTH_PERIOD);
        }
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
