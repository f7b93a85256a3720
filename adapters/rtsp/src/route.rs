//! An origin, and how its streams are cached.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::BuildError;
use crate::client::{self, Client, Options, Protocol};
use crate::server::{Server, Source};
use crate::wire::{Socket, Url};

/// Time-outs beyond this are mistakes, and would overflow the clock.
pub(crate) const MAX_TIMEOUT: Duration = Duration::from_secs(24 * 3600);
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
        }
    }

    /// A route to a source in this process. No socket lies between it and the cache.
    pub fn over(source: impl Source) -> Self {
        let server = Server::new(Arc::new(source));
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

    pub(crate) fn check(&self) -> Result<(), BuildError> {
        check_timeout("origin", self.options.timeout)
    }

    pub(crate) async fn connect(&self, url: &Url) -> Result<Client, client::Error> {
        match &self.local {
            Some(connect) => Ok(Client::over(connect(), url, self.options)),
            None => Client::connect(url, self.options).await,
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
