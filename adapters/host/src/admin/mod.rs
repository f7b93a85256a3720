//! The admin server: statistics, what is held, purging, and a page that shows them.

mod figures;
mod history;
mod metrics;
mod notices;
mod purging;
mod routes;
#[cfg(feature = "admin")]
mod server;
mod streams;

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use http::Response;
use http::request::Parts;
use mocha_cache::{Description, Key};
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use self::history::{History, Sample};
pub use self::purging::PurgeError;
use crate::Host;

/// Replies being worked out at once. A listing reads every stream, so these run off the viewers' threads.
const WORKERS: usize = 2;

/// The cause in the 404 to a purge, by which the purge command knows that nothing is left.
pub(crate) const NOT_HELD: &str = "no stream has that key";

type PurgeHook = dyn Fn(&str) -> bool + Send + Sync;
type StreamName<K> = dyn Fn(&K) -> String + Send + Sync;
type IsMinor = dyn Fn(&Description) -> bool + Send + Sync;
type TrackName = dyn Fn(&Description, u16) -> Option<String> + Send + Sync;

/// The statistics, purging and page of a [`Host`], as calls or as a server. Making one starts nothing.
#[must_use = "it serves nothing until it is started"]
pub struct Admin<K> {
    host: Host<K>,
    purge: Option<Arc<PurgeHook>>,
    purge_prefix: Option<Arc<PurgeHook>>,
    stream_name: Arc<StreamName<K>>,
    track_name: Arc<TrackName>,
    is_minor: Arc<IsMinor>,
    workers: Arc<Semaphore>,
    history: Arc<Mutex<History>>,
}

impl<K: Key> Admin<K> {
    /// An admin server that shows each key as it is displayed.
    pub fn new(host: &Host<K>) -> Self
    where
        K: fmt::Display,
    {
        Self::with_stream_names(host, K::to_string)
    }

    /// An admin server that shows each key as `name` gives it, say without its secrets.
    pub fn with_stream_names(
        host: &Host<K>,
        name: impl Fn(&K) -> String + Send + Sync + 'static,
    ) -> Self {
        Self {
            host: host.clone(),
            purge: None,
            purge_prefix: None,
            stream_name: Arc::new(name),
            track_name: Arc::new(|_, _| None),
            is_minor: Arc::new(|_| false),
            history: Arc::new(Mutex::new(History::new(sample(host)))),
            workers: Arc::new(Semaphore::new(WORKERS)),
        }
    }

    /// Names tracks, as in "video" or "720p". Without a name a track is shown by its number.
    pub fn track_names(
        mut self,
        name: impl Fn(&Description, u16) -> Option<String> + Send + Sync + 'static,
    ) -> Self {
        self.track_name = Arc::new(name);
        self
    }

    /// Says which streams only describe others, as manifests do. The page shows them on request.
    pub fn minor_streams(
        mut self,
        is_minor: impl Fn(&Description) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.is_minor = Arc::new(is_minor);
        self
    }

    /// Lets `DELETE /streams?key=…` also call `purge`, which says whether it found anything.
    ///
    /// Streams that are listed under exactly that name are always purged. This is for the rest:
    /// other spellings of the key, its variants, and state that the host keeps itself. Without a
    /// hook, a full URL also stands for its path.
    pub fn on_purge(mut self, purge: impl Fn(&str) -> bool + Send + Sync + 'static) -> Self {
        self.purge = Some(Arc::new(purge));
        self
    }

    /// As [`on_purge`](Self::on_purge), for `DELETE /streams?prefix=…`. Streams whose names start
    /// with the prefix are always purged.
    pub fn on_purge_prefix(mut self, purge: impl Fn(&str) -> bool + Send + Sync + 'static) -> Self {
        self.purge_prefix = Some(Arc::new(purge));
        self
    }

    /// The reply to a request for the page, `/stats`, `/streams`, `/metrics` or `/health`.
    ///
    /// To mount these under a prefix, take it off the path, as axum's `nest` does. They have no
    /// login, and `DELETE /streams` purges.
    pub async fn answer(&self, request: &Parts) -> Response<Bytes> {
        self.take_sample();
        // A load balancer must not wait behind a listing.
        if request.uri.path() == "/health" {
            return routes::answer(self, &request.method, &request.uri);
        }
        let (method, uri) = (request.method.clone(), request.uri.clone());
        self.off_thread(move |admin| routes::answer(admin, &method, &uri))
            .await
            .unwrap_or_else(routes::failure)
    }

    /// The host that it reports on.
    pub fn host(&self) -> &Host<K> {
        &self.host
    }

    /// The text of `/metrics`, for Prometheus.
    pub fn metrics(&self) -> String {
        metrics::encode(figures::gather(&self.host), self.host.counters())
    }

    fn take_sample(&self) {
        self.history.lock().offer(sample(&self.host));
    }

    /// Runs `work` where it may block. Gives `None` if it panics or the runtime has ended.
    async fn off_thread<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> Option<T> {
        let turn = Arc::clone(&self.workers).acquire_owned().await.ok()?;
        let (admin, runtime) = (self.clone(), &self.host.shared.runtime);
        let done = runtime.spawn_blocking(move || (work(&admin), turn));
        Some(done.await.ok()?.0)
    }
}

fn sample<K: Key>(host: &Host<K>) -> Sample {
    Sample {
        time: host.now().as_secs(),
        served_bytes: host.counters().served_bytes(),
        origin_bytes: host.counters().origin_bytes(),
    }
}

impl<K> Clone for Admin<K> {
    fn clone(&self) -> Self {
        Self {
            host: self.host.clone(),
            purge: self.purge.clone(),
            purge_prefix: self.purge_prefix.clone(),
            stream_name: Arc::clone(&self.stream_name),
            track_name: Arc::clone(&self.track_name),
            is_minor: Arc::clone(&self.is_minor),
            history: Arc::clone(&self.history),
            workers: Arc::clone(&self.workers),
        }
    }
}

impl<K> fmt::Debug for Admin<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Admin").finish_non_exhaustive()
    }
}
