//! Where the cache's requests go.

use pingora_core::Result;
use pingora_core::upstreams::peer::HttpPeer;
use pingora_http::RequestHeader;

/// Chooses the peer for each request that the cache sends, and may change that request.
///
/// It does the work of `upstream_peer` and `upstream_request_filter`. It has no session, because a
/// fetch can be shared by many clients, or be for a segment that none has asked for yet.
///
/// An [`HttpPeer`] is one, and so is a closure:
///
/// ```
/// # use pingora_core::upstreams::peer::HttpPeer;
/// # use pingora_http::RequestHeader;
/// # fn add(cache: &mocha_pingora::HttpCache) {
/// let video = mocha_pingora::VideoCache::new(cache, |request: &mut RequestHeader| {
///     request.insert_header("host", "films.example")?;
///     let is_live = request.uri.path().starts_with("/live/");
///     let address = if is_live { "127.0.0.1:8001" } else { "127.0.0.1:8002" };
///     Ok(HttpPeer::new(address, false, String::new()))
/// });
/// # }
/// ```
///
/// To spread titles over parent caches, hash the request's `Mocha-Segment` header.
pub trait Peers: Send + Sync + 'static {
    /// The peer for `request`, which has the client's `Host`. An error is a 502 for the client.
    fn choose(&self, request: &mut RequestHeader) -> impl Future<Output = Result<HttpPeer>> + Send;
}

impl Peers for HttpPeer {
    async fn choose(&self, _: &mut RequestHeader) -> Result<HttpPeer> {
        Ok(self.clone())
    }
}

impl<F> Peers for F
where
    F: Fn(&mut RequestHeader) -> Result<HttpPeer> + Send + Sync + 'static,
{
    async fn choose(&self, request: &mut RequestHeader) -> Result<HttpPeer> {
        self(request)
    }
}
