//! An origin, and how its streams are cached.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::BuildError;
use crate::client::{self, Client, Options, Protocol, Trust};
use crate::server::{Server, Settings, Source};
use crate::wire::{Socket, Url};

/// Time-outs beyond this are mistakes, and would overflow the clock.
pub(crate) const MAX_TIMEOUT: Duration = Duration::from_secs(24 * 3600);
const MAX_TIME_SHIFT: Duration = Duration::from_secs(30 * 24 * 3600);
/// The bytes that a source in this process may be ahead of the cache.
const PIPE_BYTES: usize = 64 << 10;

/// An origin, and how its streams are cached.
#[derive(Clone)]
#[must_use]
pub struct Route {
    pub(crate) url: Url,
    /// Opens a connection to a source in this process.
    local: Option<Arc<dyn Fn() -> Socket + Send + Sync>>,
    pub(crate) options: Options,
    pub(crate) revalidate_after: Duration,
    pub(crate) time_shift: Duration,
    /// The query's keys for the start and the end of a recording.
    pub(crate) time_keys: Option<(String, String)>,
    pub(crate) ignored_keys: Vec<String>,
    pub(crate) redirects: Vec<Url>,
    trust: Trust,
}

impl Route {
    /// A route to the server of `url`. A request's path and query are appended to it. With
    /// credentials in it, players need none of the origin's.
    pub fn to(url: Url) -> Self {
        Self {
            url,
            local: None,
            options: Options::default(),
            revalidate_after: Duration::from_secs(3600),
            time_shift: Duration::ZERO,
            time_keys: None,
            ignored_keys: Vec::new(),
            redirects: Vec::new(),
            trust: Trust::default(),
        }
    }

    /// A route to a source in this process. No socket lies between it and the cache.
    pub fn over(source: impl Source) -> Self {
        let server = Server::new(Arc::new(source), Settings::default());
        let connect = move || {
            let (near, far) = tokio::io::duplex(PIPE_BYTES);
            tokio::spawn(server.clone().serve_stream(far));
            Socket::over(near)
        };
        let url = "rtsp://source.invalid".parse().expect("it is a URL");
        Self {
            local: Some(Arc::new(connect)),
            ..Self::to(url)
        }
    }

    /// How packets come from the origin. The default is TCP.
    pub fn transport(mut self, protocol: Protocol) -> Self {
        self.options.protocol = protocol;
        self
    }

    /// How long the origin may take to answer, be silent or be away. The default is 10 s.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.options.timeout = timeout;
        self
    }

    /// How long a stream is played before it is compared with the origin's again, unless the
    /// origin asks for less. The default is an hour.
    pub fn revalidate_after(mut self, time: Duration) -> Self {
        self.revalidate_after = time;
        self
    }

    /// Keeps this much of each live stream's past, and stays connected to it for as long after its
    /// last viewer. The default is none.
    pub fn time_shift(mut self, window: Duration) -> Self {
        self.time_shift = window;
        self
    }

    /// Names the query's keys by which a recorder takes the start and the end of what it plays.
    /// URLs that differ only in them share what is stored.
    pub fn time_query(mut self, start: impl Into<String>, end: impl Into<String>) -> Self {
        self.time_keys = Some((start.into(), end.into()));
        self
    }

    /// Leaves these keys of the query, such as tokens, out of a stream's name. They still reach the
    /// origin, which is asked about each player: a hit needs its consent.
    pub fn ignore_query(mut self, keys: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.ignored_keys.extend(keys.into_iter().map(Into::into));
        self
    }

    /// Follows redirects to the host and port of `server`, as well as to those of all routes.
    pub fn redirect_to(mut self, server: Url) -> Self {
        self.redirects.push(server);
        self
    }

    /// The authorities for an `rtsps://` origin's certificate. The default is the system's.
    #[cfg(feature = "tls")]
    pub fn trust(mut self, trust: Trust) -> Self {
        self.trust = trust;
        self
    }

    /// The server, unless the source is in this process.
    pub(crate) fn server(&self) -> Option<&Url> {
        self.local.is_none().then_some(&self.url)
    }

    pub(crate) fn check(&self) -> Result<(), BuildError> {
        if self.time_shift > MAX_TIME_SHIFT {
            return Err(BuildError::TimeShift);
        }
        check_timeout("origin", self.options.timeout)
    }

    pub(crate) async fn connect(&self, url: &Url) -> Result<Client, client::Error> {
        match &self.local {
            Some(connect) => Ok(Client::over(connect(), url, self.options)),
            None => Client::dial(url, self.options, &self.trust).await,
        }
    }
}

pub(crate) fn check_timeout(of: &'static str, timeout: Duration) -> Result<(), BuildError> {
    match timeout.is_zero() || timeout > MAX_TIMEOUT {
        true => Err(BuildError::Timeout(of)),
        false => Ok(()),
    }
}

impl fmt::Debug for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Route({})", self.url)
    }
}
