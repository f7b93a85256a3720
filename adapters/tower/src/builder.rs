//! The settings of a cache.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use http::request::Parts;
use mocha_host::{Settings, StartError};

use crate::naming::Naming;
use crate::origin::EmptyBodies;
use crate::proxy::Proxy;
use crate::{HttpCache, Keys, Route, Scope};

/// Sets up an [`HttpCache`]. Most need only [`dir`](Self::dir) and
/// [`ignore_query`](Self::ignore_query).
#[must_use = "it caches nothing until it is built"]
pub struct Builder {
    options: Options,
    naming: Naming,
    bodies: EmptyBodies,
}

/// The settings that hold for all routes.
#[derive(Debug)]
pub(crate) struct Options {
    pub(crate) host: Settings,
    pub(crate) run_size: u64,
    pub(crate) read_ahead: u64,
    pub(crate) prefetch_segments: u8,
    pub(crate) viewer_timeout: Duration,
    pub(crate) origin_timeout: Duration,
    pub(crate) failover_timeout: Duration,
    pub(crate) derive: Option<crate::Derive>,
    pub(crate) openings: Option<u64>,
}

/// Why a cache could not be built.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// A setting is outside its range. The text gives the range.
    #[error("{0}")]
    Setting(&'static str),
    /// The engine or its disk could not start.
    #[error(transparent)]
    Start(#[from] StartError),
}

impl Builder {
    pub(crate) fn new(capacity: u64) -> Self {
        Self {
            options: Options {
                host: Settings::new(capacity),
                run_size: 4 << 20,
                read_ahead: 2 << 20,
                prefetch_segments: 2,
                viewer_timeout: Duration::from_secs(15),
                origin_timeout: Duration::from_secs(30),
                failover_timeout: Duration::from_secs(10),
                derive: None,
                openings: None,
            },
            naming: Naming::default(),
            bodies: EmptyBodies::default(),
        }
    }

    /// Stores on disk in this folder, which is made if need be. Call it once for each disk.
    pub fn dir(mut self, folder: impl Into<PathBuf>) -> Self {
        self.options.host.dirs.push(folder.into());
        self
    }

    /// With a [`dir`](Self::dir), the bytes of memory in front of the disk. The default is 256 MiB.
    pub fn memory(mut self, bytes: u64) -> Self {
        self.options.host.memory = bytes;
        self
    }

    /// Leaves these query parameters out of keys, such as tokens. `CMCD` always is.
    ///
    /// A hit never reaches the inner service, so check such tokens outside this layer.
    pub fn ignore_query(mut self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let names = names.into_iter().map(|name| name.as_ref().to_owned());
        let keys = &mut self.route_mut().keys;
        *keys = Keys::new(keys.ignored().iter().cloned().chain(names).collect());
        self
    }

    /// Leaves the host out of keys, for an inner service that gives all hosts the same content.
    pub fn ignore_host(mut self) -> Self {
        self.route_mut().scope = Scope::Fixed(String::new());
        self
    }

    /// The least lifetime of a response that has a validator and states none. The default is a minute.
    pub fn default_ttl(mut self, lifetime: Duration) -> Self {
        self.route_mut().default_ttl = lifetime;
        self
    }

    /// How long a stale response may stand in for a failing origin that does not say. The default is 0.
    pub fn stale_if_error(mut self, allowance: Duration) -> Self {
        self.route_mut().stale_if_error = allowance;
        self
    }

    /// Supplies each request's key. Requests with one key get one object, so it has to hold all
    /// that chooses the content, the host too.
    ///
    /// It is also called for the segments that a manifest lists, with the headers of the request
    /// for that manifest. They are prefetched if their keys end with their path and query.
    pub fn key(mut self, key: impl Fn(&Parts) -> String + Send + Sync + 'static) -> Self {
        self.naming.key = Some(Box::new(key));
        self
    }

    /// Names the viewer behind a request, say by a session cookie. Without a name, a viewer is
    /// known by its CMCD session, or else by its [address](crate::Peer) and user agent.
    pub fn viewer(
        mut self,
        name: impl Fn(&Parts) -> Option<String> + Send + Sync + 'static,
    ) -> Self {
        self.naming.viewer = Some(Box::new(name));
        self
    }

    /// Chooses a [`Route`] by a request's host and path, in place of this builder's own settings
    /// for keys and lifetimes. A request without a route passes uncached.
    ///
    /// It is called for each request, so routes can change while the cache runs.
    pub fn routes(
        mut self,
        route: impl Fn(&str, &str) -> Option<Arc<Route>> + Send + Sync + 'static,
    ) -> Self {
        self.naming.routes = Some(Box::new(route));
        self
    }

    /// Says how to make an empty request body of type `B`, for the requests that the cache sends
    /// by itself. The bodies of axum, hyper and `http-body-util` are known already. Requests with
    /// a body of an unknown type pass uncached, with a warning in the log.
    pub fn empty_body<B: 'static>(mut self, make: fn() -> B) -> Self {
        self.bodies.add(make);
        self
    }

    /// Changes the engine's settings: the policy, the prefetch window, preloading and the rest.
    pub fn engine(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(&mut self.options.host);
        self
    }

    /// Each request to the origin stays within one run of this many bytes. The default is 4 MiB.
    pub fn run_size(mut self, bytes: u64) -> Self {
        self.options.run_size = bytes;
        self
    }

    /// How many bytes ahead of a client a file is fetched. The default is 2 MiB.
    pub fn read_ahead(mut self, bytes: u64) -> Self {
        self.options.read_ahead = bytes;
        self
    }

    /// The most HLS or DASH segments that are fetched ahead of a viewer. The default is 2.
    pub fn prefetch_segments(mut self, count: u8) -> Self {
        self.options.prefetch_segments = count;
        self
    }

    /// How long a viewer is expected back after a response. The default is 15 s.
    pub fn viewer_timeout(mut self, timeout: Duration) -> Self {
        self.options.viewer_timeout = timeout;
        self
    }

    /// How long the inner service may be silent. The default is 30 s.
    pub fn origin_timeout(mut self, timeout: Duration) -> Self {
        self.options.origin_timeout = timeout;
        self
    }

    /// How long a load balancer in front of parent caches may take to turn away from a dead one.
    /// The default is 10 s.
    pub fn failover_timeout(mut self, timeout: Duration) -> Self {
        self.options.failover_timeout = timeout;
        self
    }

    /// The most bytes in which the indexes and first frames of the MP4 files that were opened last
    /// are kept, whatever the policy. The default is an eighth of the capacity, and in a small cache
    /// 64 MiB or half of it.
    pub fn openings(mut self, bytes: u64) -> Self {
        self.options.openings = Some(bytes);
        self
    }

    /// Adds lower renditions to HLS titles. Each segment is made when it is first needed.
    pub fn derive(mut self, renditions: crate::Derive) -> Self {
        self.options.derive = Some(renditions);
        self
    }

    /// Opens the cache, and starts its tasks on the current tokio runtime.
    ///
    /// # Errors
    ///
    /// If a setting is impossible, or a folder cannot be used.
    pub async fn build(mut self) -> Result<HttpCache, BuildError> {
        /// Longer than any wait, and short enough for sums and deadlines not to overflow.
        const FOR_EVER: Duration = Duration::from_secs(1 << 30);
        let options = &mut self.options;
        if !(4096..=1 << 40).contains(&options.run_size) {
            return Err(BuildError::Setting("a run has from 4KiB to 1TiB"));
        } else if options.prefetch_segments > 32 {
            return Err(BuildError::Setting("at most 32 segments are fetched ahead"));
        } else if options.origin_timeout < Duration::from_millis(10) {
            return Err(BuildError::Setting(
                "the origin's time-out is at least 10ms",
            ));
        }
        options.read_ahead = options.read_ahead.min(1 << 40);
        for timeout in [
            &mut options.origin_timeout,
            &mut options.failover_timeout,
            &mut options.viewer_timeout,
        ] {
            *timeout = FOR_EVER.min(*timeout);
        }
        let proxy = Proxy::start(self.options, self.naming).await?;
        Ok(HttpCache::new(proxy, self.bodies))
    }

    fn route_mut(&mut self) -> &mut Route {
        Arc::make_mut(&mut self.naming.route)
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("options", &self.options)
            .finish_non_exhaustive()
    }
}
