//! The service that the layer makes.

use std::convert::Infallible;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Buf;
use http::{Method, Request, Response};
use tower_service::Service;

use crate::body::Source;
use crate::origin::{Exchange, Inner, OriginError, Upload, Upstream};
use crate::proxy::refusal;
use crate::router::Mount;
use crate::rules::fields;
use crate::{Body, BoxError, HttpCache};

/// A service behind an [`HttpCache`].
///
/// It never fails: the inner service's error becomes a 502, or a 504 if it was caused by an
/// [`io::ErrorKind::TimedOut`](std::io::ErrorKind::TimedOut).
///
/// The inner service gets `GET` and `HEAD` requests that the cache makes, with the client's
/// headers. Those for the client's own URL carry its extensions, and prefetches of other URLs do
/// not. In a nested axum router, keys have the whole path. Other methods pass through with their bodies. `CONNECT` and upgrades pass untouched.
pub struct Cached<S> {
    pub(crate) cache: HttpCache,
    pub(crate) inner: Arc<Inner<S>>,
}

/// The response of a [`Cached`] service.
pub type ResponseFuture = Pin<Box<dyn Future<Output = Result<Response<Body>, Infallible>> + Send>>;

impl<S, B, R> Service<Request<B>> for Cached<S>
where
    S: Service<Request<B>, Response = Response<R>> + Clone + Send + 'static,
    S::Error: Into<BoxError>,
    S::Future: Send,
    B: Send + 'static,
    R: http_body::Body<Data: Buf, Error: Into<BoxError>> + Send + 'static,
{
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = ResponseFuture;

    /// A hit needs nothing of the inner service, so a miss waits for it later.
    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> ResponseFuture {
        let (cache, (mut parts, body)) = (self.cache.clone(), request.into_parts());
        let proxy = &cache.0.proxy;
        let mount = Mount::restore(&mut parts);
        let is_for_cache = !fields::opens_tunnel(&parts.method, &parts.headers)
            && !proxy.is_closed()
            && self.inner.can_ask::<B>();
        let Some(route) = is_for_cache
            .then(|| proxy.naming.route_of(&parts))
            .flatten()
        else {
            return untouched(
                self.inner
                    .call(Request::from_parts(mount.strip(parts), body)),
            );
        };
        let is_read = parts.method == Method::GET || parts.method == Method::HEAD;
        let upload = (!is_read).then(|| -> Upload {
            let (inner, mount) = (self.inner.clone(), mount.clone());
            Box::new(move |parts| inner.call(Request::from_parts(mount.strip(parts), body)))
        });
        let mut upstream = Upstream::new(&self.inner);
        upstream.mount = mount;
        Box::pin(async move {
            let response = cache.0.proxy.handle(parts, route, upstream, upload).await;
            Ok(response.map(|source| Body::new(source, Some(cache))))
        })
    }
}

fn untouched(exchange: Exchange) -> ResponseFuture {
    Box::pin(async move {
        let response = match exchange.await {
            Ok(response) => response.map(Source::Untouched),
            Err(error) => {
                let error = OriginError::of_service(&*error);
                tracing::warn!("{error}");
                refusal::bare(error.status())
            }
        };
        Ok(response.map(|source| Body::new(source, None)))
    })
}

impl<S> Clone for Cached<S> {
    fn clone(&self) -> Self {
        Self {
            cache: self.cache.clone(),
            inner: self.inner.clone(),
        }
    }
}

impl<S> fmt::Debug for Cached<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cached").finish_non_exhaustive()
    }
}
