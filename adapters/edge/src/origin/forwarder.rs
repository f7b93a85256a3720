//! The cache's inner service, which sends each request to its route's origin.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use http::request::Parts;
use http::{Request, StatusCode};
use http_body_util::Either;
use tower_service::Service;

use super::Upload;
use super::exchange::Reply;
use crate::edge::Live;
use crate::route::Route;
use crate::site::host_of;
use crate::{BoxError, Site, words};

#[derive(Clone, Debug)]
pub(crate) struct Forwarder {
    /// The site under which the client's request came.
    site: Arc<Site>,
    live: Live,
}

impl Forwarder {
    pub(crate) fn new(site: Arc<Site>, live: Live) -> Self {
        Self { site, live }
    }

    /// A download that outlasts a reload takes up its route's new origin and credentials. If the
    /// route is gone, it ends on the old one.
    fn route(&self, request: &Parts) -> Option<Arc<Route>> {
        let live = self.live.read().clone();
        let find = |site: &Site| {
            site.routes
                .find(host_of(request), request.uri.path())
                .ok()
                .cloned()
        };
        let rules = request.extensions.get::<Arc<mocha_tower::Route>>();
        let is_gone = |old: &Arc<Route>| {
            rules.is_some_and(|rules| Arc::ptr_eq(rules, &old.rules))
                && live.routes.values().all(|route| route.place != old.place)
        };
        find(&self.site).filter(is_gone).or_else(|| find(&live))
    }
}

impl Service<Request<Upload>> for Forwarder {
    type Response = Reply;
    type Error = BoxError;
    type Future = Pin<Box<dyn Future<Output = Result<Reply, BoxError>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Upload>) -> Self::Future {
        let (request, body) = request.into_parts();
        let route = self.route(&request);
        Box::pin(async move {
            // A manifest can lead a prefetch where no client's request may go.
            let Some(route) = route else {
                return Ok(words::bare(StatusCode::NOT_FOUND).map(Either::Right));
            };
            match route.origin.refusal(request.uri.path()) {
                Some(refusal) => Ok(refusal.map(Either::Right)),
                None => route.origin.send(request, body).await,
            }
        })
    }
}
