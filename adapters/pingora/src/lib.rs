#![doc = include_str!("../README.md")]

mod downstream;
mod peers;
mod upstream;

use std::fmt;

use bytes::Bytes;
use http_body_util::combinators::UnsyncBoxBody;
use mocha_tower::Cached;
pub use mocha_tower::{self, Builder, HttpCache};
use pingora_core::Result;
use pingora_core::connectors::http::Connector;
use pingora_proxy::Session;
use tower_layer::Layer;

pub use crate::peers::Peers;
use crate::upstream::Upstream;

type BoxError = Box<dyn std::error::Error + Send + Sync>;
type Body = UnsyncBoxBody<Bytes, BoxError>;

/// Answers Pingora's requests from an [`HttpCache`], which it fills from Pingora's peers.
#[derive(Clone)]
pub struct VideoCache(Cached<Upstream>);

impl VideoCache {
    /// Puts `cache` in front of `peers`, such as one `HttpPeer`. What the cache preloads comes from
    /// them too.
    pub fn new(cache: &HttpCache, peers: impl Peers) -> Self {
        Self::with_connector(cache, peers, Connector::new(None))
    }

    /// As [`new`](Self::new), with your own certificates, source addresses or size of pool.
    pub fn with_connector(cache: &HttpCache, peers: impl Peers, connector: Connector) -> Self {
        let upstream = Upstream::new(peers, connector);
        cache.fill_from(upstream.clone());
        Self(cache.layer(upstream))
    }

    /// Answers the request. Return the result from `ProxyHttp::request_filter`.
    ///
    /// Writes pass through it too, so that they drop what they change. It gives `false`, and leaves
    /// the request to Pingora, for a tunnel, an upgrade or a path that is not UTF-8.
    ///
    /// # Errors
    ///
    /// If the client leaves, or the body breaks off. Pingora then ends the connection or stream, so
    /// that no client takes a short body for whole.
    pub async fn serve(&self, session: &mut Session) -> Result<bool> {
        if !downstream::is_for_cache(session) {
            return Ok(false);
        }
        let response = downstream::ask(session, self.0.clone()).await?;
        downstream::answer(session, response).await?;
        Ok(true)
    }
}

impl fmt::Debug for VideoCache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("VideoCache").finish_non_exhaustive()
    }
}
