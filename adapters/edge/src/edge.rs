//! A cache with the site that it serves now.

use std::sync::Arc;

use mocha_host::{AccessLog, FileError, Listeners, RouteMeter};
use mocha_tower::{BuildError, Builder, Cached, HttpCache};
use parking_lot::RwLock;
use tower_layer::Layer;

use crate::origin::{Forwarder, Upload};
use crate::{Site, server};

/// The site of the moment, as the cache and its fetches see it.
pub(crate) type Live = Arc<RwLock<Arc<Site>>>;

/// A caching server. Clones are handles on the same one.
#[derive(Clone, Debug)]
pub struct Edge(pub(crate) Arc<Shared>);

#[derive(Debug)]
pub(crate) struct Shared {
    cache: HttpCache,
    live: Live,
    current: RwLock<Arc<Generation>>,
    pub(crate) log: AccessLog,
    /// Counts the requests that have no route.
    pub(crate) unrouted: RouteMeter,
}

/// A site, and the cache in front of its origins.
#[derive(Debug)]
pub(crate) struct Generation {
    pub(crate) site: Arc<Site>,
    pub(crate) cached: Cached<Forwarder>,
}

/// Why an [`Edge`] could not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// The cache could not be built.
    #[error(transparent)]
    Cache(#[from] BuildError),
    /// The access log could not be opened.
    #[error(transparent)]
    Log(#[from] FileError),
}

impl Edge {
    /// Builds `cache` with the routes of `site`, and opens the access log.
    ///
    /// # Errors
    ///
    /// If either fails.
    pub async fn start(cache: Builder, site: Site) -> Result<Self, StartError> {
        let site = Arc::new(site);
        let live = Live::new(RwLock::new(site.clone()));
        let routes = live.clone();
        let cache = cache.empty_body(Upload::default).routes(move |host, path| {
            let site = routes.read();
            Some(site.routes.find(Some(host), path).ok()?.rules.clone())
        });
        let cache = cache.build().await?;
        let log = AccessLog::new(cache.counters());
        log.open(site.access_log.as_deref())?;
        Ok(Self(Arc::new(Shared {
            current: RwLock::new(Generation::install(&cache, &live, site)),
            unrouted: cache.counters().route("none"),
            cache,
            live,
            log,
        })))
    }

    /// The cache, for purging, statistics and the admin page.
    pub fn cache(&self) -> &HttpCache {
        &self.0.cache
    }

    /// Serves `site` from the next request on, and opens its access log. Responses under way go on.
    ///
    /// # Errors
    ///
    /// If the log cannot be opened. Nothing has changed then.
    pub fn reload(&self, site: Site) -> Result<(), FileError> {
        self.0.log.open(site.access_log.as_deref())?;
        let mut current = self.0.current.write();
        *current = Generation::install(&self.0.cache, &self.0.live, Arc::new(site));
        Ok(())
    }

    /// Opens the access log again, as after its file has been moved away.
    ///
    /// # Errors
    ///
    /// If it cannot be opened. Lines then go to the old file.
    pub fn reopen_log(&self) -> Result<(), FileError> {
        self.0.log.open(self.current().site.access_log.as_deref())
    }

    /// Takes connections until `stop` completes. Then lets responses under way end, for up to
    /// [`Limits::drain`](crate::Limits::drain), and shuts the cache down.
    pub async fn serve(&self, listeners: Listeners, stop: impl Future) {
        let stop = async {
            stop.await;
            self.cache().admin().into_inner().host().begin_draining();
            self.current().site.limits.drain
        };
        let limit = self.current().site.limits.max_connections;
        let serve = |socket, peer, stopping| server::serve(self.clone(), socket, peer, stopping);
        let refuse = |socket| server::refuse(socket, self.current().site.tls.is_some());
        listeners.accept(limit, stop, serve, refuse).await;
        self.cache().shutdown().await;
        let log = self.0.log.clone();
        let _ = tokio::task::spawn_blocking(move || log.flush()).await;
    }

    pub(crate) fn current(&self) -> Arc<Generation> {
        self.0.current.read().clone()
    }
}

impl Generation {
    fn install(cache: &HttpCache, live: &Live, site: Arc<Site>) -> Arc<Self> {
        for route in site.routes.values() {
            route
                .meter
                .get_or_init(|| cache.counters().route(&route.name));
        }
        *live.write() = site.clone();
        let forwarder = Forwarder::new(site.clone(), live.clone());
        cache.fill_from(forwarder.clone());
        let cached = cache.layer(forwarder);
        Arc::new(Self { site, cached })
    }
}
