//! All that a reload replaces.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use http::header;
use http::request::Parts;
use mocha_host::{Routes, Tls};

use crate::origin::Pools;
use crate::route::Route;
use crate::{RouteError, RouteSettings, UrlSigner};

/// How long each side may take, and how much a client may send.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// How long a connection to an origin may take to open, with its handshake: 5 s.
    pub connect_timeout: Duration,
    /// How long an origin may be silent: 30 s. Give the cache the same.
    pub origin_timeout: Duration,
    /// How long a client may take over a request's head, or pause in its body: 10 s.
    pub request_timeout: Duration,
    /// How long a client may neither read nor ask: a minute.
    pub idle_timeout: Duration,
    /// How long responses under way may take after the stop: 10 s.
    pub drain: Duration,
    /// The largest request body that is passed on: 1 GiB.
    pub max_upload: u64,
    /// The most open connections from clients: 10,000. It is read once, when serving begins.
    pub max_connections: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connect_timeout: Duration::from_secs(5),
            origin_timeout: Duration::from_secs(30),
            request_timeout: Duration::from_secs(10),
            idle_timeout: Duration::from_secs(60),
            drain: Duration::from_secs(10),
            max_upload: 1 << 30,
            max_connections: 10_000,
        }
    }
}

/// The routes, certificate and log of an [`Edge`](crate::Edge). Making one contacts nobody.
#[derive(Debug)]
pub struct Site {
    /// The certificate, if clients speak TLS. Load it with [`PROTOCOLS`](Self::PROTOCOLS).
    pub tls: Option<Tls>,
    /// The file of the access log. `-` is standard output.
    pub access_log: Option<PathBuf>,
    /// What the routes that are added from now on start from.
    pub defaults: mocha_tower::Route,
    /// Where their relative paths start.
    pub folder: PathBuf,
    pub(crate) limits: Limits,
    pub(crate) routes: Routes<Arc<Route>>,
    pub(crate) pools: Pools,
}

impl Site {
    /// What ALPN offers to clients.
    pub const PROTOCOLS: &[&str] = &["h2", "http/1.1", "http/1.0"];

    /// A site without routes.
    pub fn new(limits: Limits) -> Self {
        Self {
            tls: None,
            access_log: None,
            defaults: mocha_tower::Route::default(),
            folder: PathBuf::new(),
            limits,
            routes: Routes::default(),
            pools: Pools::default(),
        }
    }

    /// Adds a route for the paths that start with `prefix`, on `host` or on any.
    ///
    /// # Errors
    ///
    /// If that route is there already, its settings contradict each other, or a secret or a
    /// certificate that they name cannot be read.
    pub fn route(
        &mut self,
        host: Option<&str>,
        prefix: &str,
        settings: RouteSettings,
    ) -> Result<(), RouteError> {
        let route = Arc::new(Route::new(self, host, prefix, settings)?);
        (self.routes.insert(host, prefix, route)).map_err(RouteError::of)
    }

    /// The signer of the route for this host and path, if it checks signatures.
    pub fn signer(&self, host: Option<&str>, path: &str) -> Option<&UrlSigner> {
        self.routes.find(host, path).ok()?.signer.as_ref()
    }
}

/// The host that a request names. Where its URI has one too, the gate has made them agree.
pub(crate) fn host_of(request: &Parts) -> Option<&str> {
    match request.headers.get(header::HOST) {
        Some(host) => host.to_str().ok(),
        None => request.uri.authority().map(|host| host.as_str()),
    }
}
