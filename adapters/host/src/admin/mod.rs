//! The admin server: statistics, what is held, purging, and a page that shows them.

mod figures;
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
use tokio::sync::Semaphore;

pub use self::purging::PurgeError;
use crate::Host;

/// Replies being worked out at once. A listing reads every stream, so these run off the viewers' threads.
const WORKERS: usize = 2;

/// The cause in the 404 to a purge, by which the purge command knows that nothing is left.
pub(crate) const NOT_HELD: &str = "no stream has that key";

type PurgeHook = dyn Fn(&str) -> bool + Send + Sync;
type StreamName<K> = dyn Fn(&K) -> String + Send + Sync;
type TrackName = dyn Fn(&Description, u16) -> Option<String> + Send + Sync;

/// The statistics, purging and page of a [`Host`], as calls or as a server. Making one starts nothing.
#[must_use = "it serves nothing until it is started"]
pub struct Admin<K> {
    host: Host<K>,
    purge: Arc<PurgeHook>,
    purge_prefix: Arc<PurgeHook>,
    stream_name: Arc<StreamName<K>>,
    track_name: Arc<TrackName>,
    workers: Arc<Semaphore>,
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
            purge: Arc::new(|_| false),
            purge_prefix: Arc::new(|_| false),
            stream_name: Arc::new(name),
            track_name: Arc::new(|_, _| None),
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

    /// Lets `DELETE /streams?key=…` also call `purge`, which says whether it found anything.
    ///
    /// Streams that are listed under exactly that name are always purged. This is for the rest:
    /// other spellings of the key, its variants, and state that the host keeps itself.
    pub fn on_purge(mut self, purge: impl Fn(&str) -> bool + Send + Sync + 'static) -> Self {
        self.purge = Arc::new(purge);
        self
    }

    /// As [`on_purge`](Self::on_purge), for `DELETE /streams?prefix=…`. Streams whose names start
    /// with the prefix are always purged.
    pub fn on_purge_prefix(mut self, purge: impl Fn(&str) -> bool + Send + Sync + 'static) -> Self {
        self.purge_prefix = Arc::new(purge);
        self
    }

    /// The reply to a request for the page, `/stats`, `/streams` or `/metrics`.
    ///
    /// To mount these under a prefix, take it off the path, as axum's `nest` does. They have no
    /// login, and `DELETE /streams` purges.
    pub async fn answer(&self, request: &Parts) -> Response<Bytes> {
        let (method, uri) = (request.method.clone(), request.uri.clone());
        self.off_thread(move |admin| routes::answer(admin, &method, &uri))
            .await
            .unwrap_or_else(routes::failure)
    }

    /// The text of `/metrics`, for Prometheus.
    pub fn metrics(&self) -> String {
        figures::prometheus(&figures::gather(&self.host))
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

impl<K> Clone for Admin<K> {
    fn clone(&self) -> Self {
        Self {
            host: self.host.clone(),
            purge: Arc::clone(&self.purge),
            purge_prefix: Arc::clone(&self.purge_prefix),
            stream_name: Arc::clone(&self.stream_name),
            track_name: Arc::clone(&self.track_name),
            workers: Arc::clone(&self.workers),
        }
    }
}

impl<K> fmt::Debug for Admin<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Admin").finish_non_exhaustive()
    }
}
