//! The admin routes as a service.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::{Request, Response};
use http_body_util::Full;
use mocha_host::Admin;
use tower_service::Service;

use crate::Key;
use crate::proxy::Proxy;
use crate::title::description;

/// Serves `/`, `/stats`, `/streams` and `/metrics`. Mount it where only operators can reach it:
///
/// ```
/// # async fn mount(cache: mocha_tower::HttpCache) {
/// let operators: axum::Router = axum::Router::new().nest_service("/cache", cache.admin());
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct AdminRoutes(pub(crate) Admin<Key>);

impl AdminRoutes {
    /// The same routes as `mocha-host` has them, which can serve them on a port of their own.
    pub fn into_inner(self) -> Admin<Arc<str>> {
        self.0
    }
}

impl<B> Service<Request<B>> for AdminRoutes {
    type Response = Response<Full<Bytes>>;
    type Error = Infallible;
    type Future = Pin<Box<dyn Future<Output = Result<Self::Response, Infallible>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let (admin, (request, _)) = (self.0.clone(), request.into_parts());
        Box::pin(async move { Ok(admin.answer(&request).await.map(Full::new)) })
    }
}

pub(crate) fn of(proxy: &Arc<Proxy>) -> Admin<Key> {
    let (by_key, by_prefix) = (proxy.clone(), proxy.clone());
    Admin::new(&proxy.host)
        .track_names(description::track_name)
        .minor_streams(crate::object::is_manifest)
        .on_purge(move |key| by_key.purge(key))
        .on_purge_prefix(move |prefix| by_prefix.purge_prefix(prefix))
}
