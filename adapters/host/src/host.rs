//! A cache together with its clock, counters and tasks.

use std::collections::HashMap;
use std::convert::Infallible;
use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use mocha_cache::{Builder, Cache, Chunk, FetchId, Key, Read, Stream, Viewer};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::{oneshot, watch};
use tokio::task::spawn_blocking;

use crate::disk::TicketReader;
use crate::preload::{self, Planned};
use crate::{Clock, Counters, DiskDriver, Settings, StartError, Throttle, machine};

/// A cache that runs on tokio. Clones are handles on the same one.
///
/// Its tasks run until [`shutdown`](Self::shutdown), [`stop`](Self::stop) or the end of the runtime.
pub struct Host<K> {
    pub(crate) shared: Arc<Shared<K>>,
}

pub(crate) struct Shared<K> {
    cache: Cache<K>,
    clock: Clock,
    counters: Counters,
    pub(crate) runtime: Handle,
    /// Taken at shutdown, which frees the folder.
    disk: Mutex<Option<Arc<DiskDriver<K>>>>,
    /// By the number of their disk.
    tickets: Vec<(usize, Arc<TicketReader>)>,
    /// Set at shutdown. Each task holds a receiver, so the channel closes when all have ended.
    stopped: watch::Sender<bool>,
    /// The fetches under way. Dropping a sender cancels its fetch.
    pub(crate) fetches: Mutex<HashMap<FetchId, oneshot::Sender<Infallible>>>,
    /// Where the flags ask for the admin server.
    #[cfg(any(feature = "admin", feature = "cli"))]
    pub(crate) admin: std::sync::OnceLock<std::net::SocketAddr>,
    pub(crate) planned: Vec<Planned>,
    pub(crate) off_peak: Option<u64>,
    #[cfg(feature = "admin-routes")]
    pub(crate) marks: Option<Arc<crate::lists::Marks>>,
    /// Where the settings ask for more than the machine has.
    #[cfg(feature = "admin-routes")]
    pub(crate) shortfalls: Vec<String>,
    pub(crate) is_draining: AtomicBool,
    /// For the warnings about failed fetches.
    pub(crate) failures: Throttle,
}

impl<K: Key> Host<K> {
    /// Builds the cache that `settings` ask for, after `configure` has had the last word.
    ///
    /// Nothing is fetched until [`run_fetches`](Self::run_fetches) is called.
    ///
    /// # Errors
    ///
    /// If a setting is impossible, or a [folder](Settings::dirs) cannot be used.
    pub async fn open(
        settings: &Settings,
        configure: impl FnOnce(Builder<K>) -> Builder<K>,
    ) -> Result<Self, StartError> {
        let runtime = Handle::try_current().map_err(|_| StartError::NoRuntime)?;
        settings
            .without_effect()
            .iter()
            .for_each(|line| tracing::warn!("{line}"));
        let planned = preload::plan(settings)?;
        let marks = settings.marks()?;
        let cache = configure(settings.builder(marks.clone())?).build()?;
        let (clock, shortfalls) = (Clock::new(), machine::shortfalls(settings));
        let disks: Vec<_> = cache.disks().zip(settings.dirs.clone()).collect();
        cache
            .disks()
            .skip(disks.len().max(1))
            .for_each(|port| port.give_up());
        let disk = match disks.is_empty() {
            true => None,
            false => {
                let start = move || DiskDriver::open_all(disks, move || clock.now());
                let started = spawn_blocking(start).await;
                Some(Arc::new(started.map_err(|_| StartError::NoRuntime)??))
            }
        };
        shortfalls.iter().for_each(|line| tracing::warn!("{line}"));
        let shared = Shared {
            cache,
            clock,
            tickets: disk.iter().flat_map(|disk| disk.ticket_readers()).collect(),
            disk: Mutex::new(disk),
            counters: Counters::default(),
            runtime,
            stopped: watch::Sender::new(false),
            fetches: Mutex::default(),
            #[cfg(any(feature = "admin", feature = "cli"))]
            admin: std::sync::OnceLock::new(),
            planned,
            off_peak: settings.off_peak,
            #[cfg(feature = "admin-routes")]
            marks,
            #[cfg(feature = "admin-routes")]
            shortfalls,
            is_draining: AtomicBool::new(false),
            failures: Throttle::default(),
        };
        Ok(Self {
            shared: Arc::new(shared),
        })
    }

    /// The cache.
    pub fn cache(&self) -> &Cache<K> {
        &self.shared.cache
    }

    /// The clock that the cache runs on.
    pub fn clock(&self) -> Clock {
        self.shared.clock
    }

    /// The time on that clock, since the Unix epoch.
    #[inline]
    pub fn now(&self) -> Duration {
        self.shared.clock.now()
    }

    /// The counters that the admin server reports.
    pub fn counters(&self) -> &Counters {
        &self.shared.counters
    }

    /// [`Viewer::read`] that waits, and so never gives [`Read::Pending`]. It is cancel safe.
    pub async fn read(&self, viewer: &mut Viewer<K>, layer: u8, position: u64) -> Read {
        poll_fn(|context| self.poll_read(context, viewer, layer, position)).await
    }

    /// [`read`](Self::read), for a hand-written future or body.
    #[inline]
    pub fn poll_read(
        &self,
        context: &mut Context<'_>,
        viewer: &mut Viewer<K>,
        layer: u8,
        position: u64,
    ) -> Poll<Read> {
        let now = self.now();
        // Setting a waker takes the engine's lock, which a hit must not wait for. So it is set only
        // after a miss, and the second read catches a chunk that arrived in between.
        let mut read = viewer.read(layer, position, now);
        if matches!(read, Read::Pending) {
            viewer.set_waker(context.waker());
            read = viewer.read(layer, position, now);
        }
        match read {
            Read::Pending => Poll::Pending,
            read => Poll::Ready(read),
        }
    }

    /// [`Stream::peek`] that waits for a chunk that is only on disk. It is cancel safe.
    pub async fn peek(
        &self,
        stream: &Stream<K>,
        track: u16,
        layer: u8,
        position: u64,
    ) -> Option<Chunk<Bytes>> {
        poll_fn(|context| stream.poll_peek(track, layer, position, context.waker(), self.now()))
            .await
    }

    #[cfg(feature = "admin-routes")]
    pub(crate) fn disk(&self) -> Option<Arc<DiskDriver<K>>> {
        self.shared.disk.lock().clone()
    }

    pub(crate) fn ticket_reader(&self, disk: usize) -> Option<&TicketReader> {
        let mut readers = self.shared.tickets.iter();
        readers.find_map(|(number, reader)| (*number == disk).then_some(&**reader))
    }

    /// Runs `task` until it ends or the host shuts down.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        let mut stopped = self.shared.stopped.subscribe();
        self.shared.runtime.spawn(async move {
            tokio::select! {
                biased;
                _ = stopped.wait_for(|stopped| *stopped) => {}
                () = task => {}
            }
        });
    }

    /// Has `/health` answer 503 from now on, so that a load balancer turns away while the last
    /// responses end.
    pub fn begin_draining(&self) {
        self.shared.is_draining.store(true, Relaxed);
    }

    pub(crate) fn is_stopped(&self) -> bool {
        *self.shared.stopped.borrow()
    }

    /// Completes once the host has been told to stop.
    pub(crate) async fn stopped(&self) {
        let mut stopped = self.shared.stopped.subscribe();
        let _ = stopped.wait_for(|stopped| *stopped).await;
    }

    /// Ends the driver, the fetches, the admin server and [spawned](Self::spawn) tasks, and waits
    /// until they are gone. Then flushes the disk and frees its folder. Call it after the last viewer
    /// has been served.
    pub async fn shutdown(&self) {
        self.shared.stopped.send_replace(true);
        self.shared.stopped.closed().await;
        let disk = self.shared.disk.lock().take();
        if let Some(disk) = disk
            && !spawn_blocking(move || disk.flush()).await.unwrap_or(false)
        {
            tracing::warn!("the disk did not take everything before the stop");
        }
    }

    /// [`shutdown`](Self::shutdown) that neither waits nor flushes, for `Drop` and for code outside
    /// a runtime. The tasks end and the folder is freed a moment later, and the memory once the
    /// last handle is gone. The disk may lose its newest chunks, as in a crash.
    pub fn stop(&self) {
        self.shared.stopped.send_replace(true);
        let disk = self.shared.disk.lock().take();
        if let Some(disk) = disk {
            // Its threads may be in a sync. If no thread can be had, it is dropped here.
            let _ = std::thread::Builder::new().spawn(move || drop(disk));
        }
    }
}

impl<K> Clone for Host<K> {
    fn clone(&self) -> Self {
        Self {
            shared: Arc::clone(&self.shared),
        }
    }
}

impl<K> fmt::Debug for Host<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Host").finish_non_exhaustive()
    }
}
