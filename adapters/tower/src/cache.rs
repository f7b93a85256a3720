//! The handle that an embedder holds.

use std::fmt;
use std::sync::Arc;

use bytes::Buf;
use http::{Request, Response};
use mocha_host::{Admin, Counters, PurgeError};
use tower_layer::Layer;
use tower_service::Service;

use crate::origin::{EmptyBodies, Inner, Upstream};
use crate::proxy::Proxy;
use crate::{AdminRoutes, BoxError, Builder, Cached, Key, admin};

/// An HTTP video cache, and the [`Layer`] that puts it in front of a service.
///
/// Clones are handles on one cache. When the last handle, service and response are dropped, its
/// tasks end and its memory is freed.
#[derive(Clone)]
pub struct HttpCache(pub(crate) Arc<Owner>);

/// Stops the cache when dropped. Tasks hold only the proxy, so they do not keep it running.
pub(crate) struct Owner {
    pub(crate) proxy: Arc<Proxy>,
    admin: Admin<Key>,
    bodies: Arc<EmptyBodies>,
}

/// A cache's totals at one moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The most that it stores.
    pub capacity_bytes: u64,
    /// What it stores now.
    pub stored_bytes: u64,
    /// The bytes of bodies that it has sent.
    pub served_bytes: u64,
    /// The part of those that it held already.
    pub hit_bytes: u64,
    /// The bytes of bodies that it has taken from the inner service.
    pub origin_bytes: u64,
    /// The viewers now.
    pub viewers: u64,
}

impl HttpCache {
    /// Starts to set up a cache that stores at most `capacity` bytes.
    pub fn builder(capacity: u64) -> Builder {
        Builder::new(capacity)
    }

    pub(crate) fn new(proxy: Arc<Proxy>, bodies: EmptyBodies) -> Self {
        Self(Arc::new(Owner {
            admin: admin::of(&proxy),
            proxy,
            bodies: Arc::new(bodies),
        }))
    }

    /// Drops an object, or a manifest with all that it leads to. Returns whether anything was held.
    ///
    /// `url` is a full URL, a key, or a path and query, which stands for that path on every host.
    /// Once this returns, no later request gets the old bytes, even after a crash.
    ///
    /// # Errors
    ///
    /// If the disk could not confirm the purge. Repeat it then.
    pub async fn purge(&self, url: &str) -> Result<bool, PurgeError> {
        self.0.admin.purge(url).await
    }

    /// As [`purge`](Self::purge), for everything whose URL or key starts with `prefix`.
    ///
    /// # Errors
    ///
    /// If the prefix is empty, or the disk could not confirm the purge.
    pub async fn purge_prefix(&self, prefix: &str) -> Result<bool, PurgeError> {
        self.0.admin.purge_prefix(prefix).await
    }

    /// Hints that those who finish the file or manifest at `url` tend to start the one at `next`.
    /// Both are named as for [`purge`](Self::purge). A manifest must have passed through the cache.
    pub fn leads_to(&self, url: &str, next: &str) {
        let proxy = &self.0.proxy;
        let [before, after] = [url, next].map(|url| {
            let keys = proxy.keys_for(url).into_iter();
            let stream = |key: String| match proxy.titles.library.title_with(&key) {
                Some(title) => Key::from(&**title.key()),
                None => Key::from(key),
            };
            keys.map(stream).collect::<Vec<_>>()
        });
        for (key, next) in before.iter().zip(&after) {
            proxy.host.cache().leads_to(key, next, proxy.clock.now());
        }
    }

    /// The main totals. [`metrics`](Self::metrics) has all of them.
    pub fn stats(&self) -> Stats {
        let (engine, counters) = (self.0.proxy.host.cache().stats(), self.counters());
        Stats {
            capacity_bytes: engine.capacity_bytes,
            stored_bytes: engine.stored_bytes,
            served_bytes: counters.served_bytes(),
            hit_bytes: counters.hit_bytes(),
            origin_bytes: counters.origin_bytes(),
            viewers: counters.viewers(),
        }
    }

    /// The metrics, in Prometheus's text format.
    pub fn metrics(&self) -> String {
        self.0.admin.metrics()
    }

    /// The counters behind the metrics, to which you can add your own.
    pub fn counters(&self) -> &Counters {
        &self.0.proxy.counters
    }

    /// The admin page and its routes, as a service for your router. It has no login.
    pub fn admin(&self) -> AdminRoutes {
        AdminRoutes(self.0.admin.clone())
    }

    /// Names the service for fetches that no viewer is behind: those of
    /// [`Settings::preload`](crate::Settings::preload) and
    /// [`Settings::offline_budget`](crate::Settings::offline_budget). They wait for this call.
    pub fn fill_from<S, B, R>(&self, service: S)
    where
        S: Service<Request<B>, Response = Response<R>> + Clone + Send + 'static,
        S::Error: Into<BoxError>,
        S::Future: Send,
        B: Send + 'static,
        R: http_body::Body<Data: Buf, Error: Into<BoxError>> + Send + 'static,
    {
        let inner = Inner::new(service, self.0.bodies.clone());
        self.0.proxy.fill_from(Upstream::new(&inner));
    }

    /// Ends the cache's tasks, writes what is pending to disk, and frees its folders. Later
    /// requests pass uncached.
    pub async fn shutdown(&self) {
        self.0.proxy.close();
        self.0.proxy.host.shutdown().await;
    }
}

impl<S> Layer<S> for HttpCache {
    type Service = Cached<S>;

    fn layer(&self, service: S) -> Cached<S> {
        Cached {
            cache: self.clone(),
            inner: Inner::new(service, self.0.bodies.clone()),
        }
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        self.proxy.close();
        self.proxy.host.stop();
    }
}

impl fmt::Debug for HttpCache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HttpCache").finish_non_exhaustive()
    }
}
