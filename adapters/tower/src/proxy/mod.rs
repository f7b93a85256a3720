//! What the proxy does with a request.
//!
//! `serve` answers it from the cache if it can. Otherwise `forward` has a `probe` ask the origin
//! what the object now is, shared through `flights`, and `ingest` decides where its body goes.
//! `fill` then fetches whatever else the cache asks for.

mod arrival;
mod asking;
mod edge;
mod fill;
mod flights;
mod forward;
mod found;
mod ingest;
mod lookup;
mod manifests;
mod notice;
mod preload;
mod probe;
mod purge;
pub(crate) mod refusal;
mod relay;
mod respond;
mod segment;
mod serve;
mod slices;
mod sweep;
mod twin;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use http::request::Parts;
use mocha_cache::Track;
use mocha_host::{Clock, Counter, Counters, Host, StartError};
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::time::Instant;

use self::flights::Flights;
use crate::audience::Audience;
use crate::body::{Fetchers, Source, SpoolMemory, ToLimit};
use crate::builder::Options;
use crate::inbound::Inbound;
use crate::naming::Naming;
use crate::object::Catalog;
use crate::origin::{Origin, Upload, Upstream};
use crate::rules::cache_status::Forward;
use crate::title::{Shelves, Titles};
use crate::{Key, Route, gateway};

/// How often viewers that have not come back are let go.
const SWEEP_PERIOD: Duration = Duration::from_millis(250);
const MAX_READERS: usize = 2;
/// How long a start waits for the titles of the streams that the disk has found.
const TITLES_WAIT: Duration = Duration::from_millis(500);

/// For so long after a start, a request waits for the disk to find what it asks for.
const LOADING_WAIT: Duration = Duration::from_secs(3);

pub(crate) type Response = http::Response<Source>;

/// The state that all connections share.
#[derive(Debug)]
pub(crate) struct Proxy {
    pub(crate) options: Options,
    pub(crate) host: Host<Key>,
    pub(crate) clock: Clock,
    pub(crate) counters: Counters,
    pub(crate) origin: Arc<Origin>,
    pub(crate) audience: Arc<Audience>,
    /// The requests that have waited for another's answer.
    collapsed: Counter,
    pub(crate) naming: Naming,
    pub(crate) films: crate::film::Films,
    /// Where fetches go that no viewer is behind.
    unattended: Mutex<Option<Upstream>>,
    closed: AtomicBool,
    catalog: Catalog,
    edge: edge::Edge,
    pub(crate) titles: Titles,
    /// Every title on disk has been taken up.
    recovered: AtomicBool,
    started: Instant,
    flights: Arc<Flights>,
    spools: SpoolMemory,
    pub(crate) fetchers: Fetchers,
    /// Limits how many manifests are read at once.
    readers: Arc<Semaphore>,
}

impl Proxy {
    /// Builds the proxy and starts its tasks, which run until the host stops.
    pub(crate) async fn start(
        mut options: Options,
        naming: Naming,
    ) -> Result<Arc<Self>, StartError> {
        // A transfer gives up by itself, after a silence before the head and one in the body.
        let patience =
            options.origin_timeout * 4 + options.failover_timeout + Duration::from_secs(5);
        let prefetcher = ToLimit::new(options.host.prefetch_period);
        let host = Host::open(&options.host, |builder| {
            let builder = builder.fetch_timeout(patience);
            match options.host.work_ahead {
                // It sets the pace at which a viewer's limit is reached.
                Some(_) => builder,
                None => builder.prefetcher(Box::new(prefetcher)),
            }
        })
        .await?;
        let (cache, counters) = (host.cache(), host.counters());
        let window = match (options.host.work_ahead, options.host.prefetch_window) {
            (Some(buffer), _) => {
                let bytes = buffer.as_secs_f64() * Track::bytes(0).units_per_second as f64;
                options.read_ahead = options.read_ahead.max(bytes as u64);
                buffer
            }
            (None, Duration::ZERO) => Duration::ZERO,
            (None, window) => options.host.prefetch_ahead + window,
        };
        let flights = Arc::<Flights>::default();
        let voided = flights.clone();
        let shelf = Shelves {
            cache: cache.clone(),
            clock: host.clock(),
            void: Box::new(move |key| voided.void(key)),
        };
        let proxy = Arc::new(Self {
            clock: host.clock(),
            counters: counters.clone(),
            origin: Arc::new(Origin::new(
                &options,
                counters.clone(),
                flights.notes.clone(),
            )),
            audience: Arc::new(Audience::new(host.clock(), counters.clone())),
            collapsed: counters.counter(
                "collapsed_requests",
                "Requests that waited for another request's answer from the origin.",
            ),
            naming,
            films: crate::film::Films::new(options.host.capacity, options.openings),
            unattended: Mutex::default(),
            closed: AtomicBool::new(false),
            catalog: Catalog::new(cache.clone(), options.run_size),
            titles: Titles::new(shelf, options.prefetch_segments.into(), window),
            edge: edge::Edge::default(),
            recovered: AtomicBool::new(cache.disk().is_none()),
            started: Instant::now(),
            flights,
            spools: SpoolMemory::default(),
            fetchers: Fetchers::default(),
            readers: Arc::new(Semaphore::new(MAX_READERS)),
            options,
            host,
        });
        proxy
            .origin
            .gateway
            .iter()
            .for_each(|gateway| gateway.attach(&proxy));
        // A segment that is asked for before its title is known again would be a miss.
        let _ = tokio::time::timeout(TITLES_WAIT, proxy.recover_once()).await;
        proxy.host.spawn(proxy.clone().recover_titles());
        let (fetcher, sweeper) = (proxy.clone(), proxy.clone());
        proxy
            .host
            .run_fetches(move |fetch| fetcher.clone().fetch(fetch));
        proxy.host.spawn(async move {
            loop {
                tokio::time::sleep(SWEEP_PERIOD).await;
                sweeper.edge.release(sweeper.clock.now(), u64::MAX);
                sweeper.fetchers.sweep(&sweeper);
                sweeper
                    .audience
                    .sweep(sweeper.options.host.work_ahead.is_some());
            }
        });
        Ok(proxy)
    }

    /// Sends the fetches that no viewer is behind to `upstream`. The first call starts preloading.
    pub(crate) fn fill_from(self: &Arc<Self>, upstream: Upstream) {
        if !self.is_closed() && self.unattended.lock().replace(upstream).is_none() {
            let proxy = self.clone();
            self.host.run_preload_by_host(move |host, path| {
                proxy.clone().open_planned(host.unwrap_or_default() + &path)
            });
        }
    }

    /// A GET for `key` that no client is behind.
    fn unattended(&self, key: &str) -> Option<Inbound> {
        let upstream = self.unattended.lock().clone()?;
        self.naming.unattended(key, upstream)
    }

    /// Lets go of the inner services, which may hold handles on this cache in turn.
    pub(crate) fn close(&self) {
        self.closed.store(true, Relaxed);
        self.audience.close();
        self.titles.library.save(&self.titles.shelf);
        let _upstream = self.unattended.lock().take();
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.closed.load(Relaxed)
    }

    /// Takes up the titles that the disk has found so far.
    fn finish_recovery(&self) {
        if !self.recovered.load(Acquire) {
            let is_loading = (self.host.cache().disk()).is_some_and(|it| it.stats().disk.loading);
            self.titles.recover();
            self.recovered.fetch_or(!is_loading, Release);
        }
    }

    async fn recover_once(self: &Arc<Self>) {
        let proxy = self.clone();
        if self.host.cache().disk().is_some() {
            let _ = tokio::task::spawn_blocking(move || proxy.finish_recovery()).await;
        }
    }

    /// Takes up the titles that the disk finds while it loads, so that a player who is in the
    /// middle of one at a restart goes on with hits.
    async fn recover_titles(self: Arc<Self>) {
        let Some(disk) = self.host.cache().disk() else {
            return;
        };
        let mut pause = Duration::from_millis(1);
        loop {
            let loading = disk.stats().disk.loading;
            self.recover_once().await;
            if !loading {
                return;
            }
            tokio::time::sleep(pause).await;
            pause = (pause * 2).min(SWEEP_PERIOD);
        }
    }

    /// Waits until `key` is known or the disk has been read, so that a restart with many titles
    /// does not send their viewers to the origin.
    async fn await_loading(&self, key: &str) {
        while !self.recovered.load(Acquire)
            && self.started.elapsed() < LOADING_WAIT
            && self.host.cache().stream(key).is_none()
            && self.titles.locate(key).is_none()
        {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }

    /// Answers one request. Any but a GET or HEAD has an `upload`.
    pub(crate) async fn handle(
        self: &Arc<Self>,
        mut parts: Parts,
        route: Arc<Route>,
        upstream: Upstream,
        upload: Option<Upload>,
    ) -> Response {
        let specs = match self.admit(&parts, &route) {
            Ok(specs) => specs,
            Err((status, cause)) => return refusal::text(status, cause),
        };
        let wishes = match gateway::take_wishes(self, &mut parts) {
            Ok(wishes) => wishes,
            Err(refusal) => return *refusal,
        };
        let inbound = Arc::new(self.naming.inbound(parts, route, upstream));
        if upload.is_none() && !self.recovered.load(Acquire) {
            Box::pin(self.await_loading(inbound.key())).await;
        }
        match upload {
            None if let Some(key) = self.slice_key(&inbound, &specs) => {
                Box::pin(self.serve_slice(inbound, specs, key)).await
            }
            None if let Some(wishes) = wishes => {
                Box::pin(gateway::answer(self, inbound, specs, wishes)).await
            }
            None => self.serve(inbound, specs).await,
            upload => Box::pin(self.pass_on(inbound, upload, Forward::Method)).await,
        }
    }
}
