//! The way of one request: its route, its checks, and the cache.

use http::request::Parts;
use http::{Request, Response, StatusCode, header};
use http_body_util::Either;
use hyper::body::{Body, Incoming};
use mocha_tower::{Cached, Peer, ResponseFuture};
use tower_service::Service;

use super::record::Record;
use crate::origin::{Bucket, Forwarder, Upload};
use crate::route::Route;
use crate::{Edge, guard, words};

type Answer = Response<Either<mocha_tower::Body, String>>;

enum Step {
    Refused(Box<Response<String>>),
    Asked(ResponseFuture),
    /// It waits for an outside service.
    Pending(std::pin::Pin<Box<dyn Future<Output = Answer> + Send>>),
}

/// The response, and its record, which is logged when it is dropped.
pub(super) fn answer(
    edge: &Edge,
    peer: Peer,
    request: Request<Incoming>,
) -> impl Future<Output = (Answer, Record)> + use<> {
    let ((mut request, body), current) = (request.into_parts(), edge.current());
    let found = guard::route_of(&current.site, &mut request);
    let mut record = Record::begin(edge, found.as_ref().ok().copied(), peer, &request);
    let admitted = found.and_then(|route| {
        guard::admit(route, &mut request, body.size_hint().lower()).map(|()| route)
    });
    let step = match admitted {
        Err(refusal) => Step::Refused(refusal),
        Ok(route) if route.authorizer.is_none() => {
            Step::Asked(ask(&current.cached, route, peer, request, body))
        }
        Ok(route) => {
            let (route, cached) = (route.clone(), current.cached.clone());
            Step::Pending(Box::pin(async move {
                match authorize(&route, peer, &request).await {
                    Some(refusal) => refusal.map(Either::Right),
                    None => settle(ask(&cached, &route, peer, request, body)).await,
                }
            }))
        }
    };
    async move {
        let mut response = match step {
            Step::Refused(refusal) => refusal.map(Either::Right),
            Step::Asked(response) => settle(response).await,
            Step::Pending(response) => response.await,
        };
        if let Some(route) = record
            .route()
            .filter(|route| !route.response_headers.is_empty())
        {
            response
                .headers_mut()
                .extend(route.response_headers.clone());
        }
        record.respond(response.status(), response.headers());
        (response, record)
    }
}

/// A service that fails allows nothing.
async fn authorize(route: &Route, peer: Peer, request: &Parts) -> Option<Response<String>> {
    let patience = route.origin.limits.origin_timeout;
    let outcome = route
        .authorizer
        .as_ref()?
        .refusal(request, peer, patience)
        .await;
    outcome.unwrap_or_else(|cause| {
        tracing::warn!(route = route.name, "the auth request failed: {cause}");
        Some(words::bare(StatusCode::INTERNAL_SERVER_ERROR))
    })
}

fn ask(
    cached: &Cached<Forwarder>,
    route: &Route,
    peer: Peer,
    mut request: Parts,
    body: Incoming,
) -> ResponseFuture {
    request.extensions.insert(peer);
    for name in route.removed.iter().chain([&header::UPGRADE]) {
        request.headers.remove(name);
    }
    if route.origin.bucket.is_some() {
        // The bucket never sees a client's credentials, so they make no reply private.
        Bucket::clean(&mut request.headers);
    }
    let body = Upload::new(body, route.origin.limits.max_upload);
    cached.clone().call(Request::from_parts(request, body))
}

async fn settle(response: ResponseFuture) -> Answer {
    let Ok(response) = response.await;
    response.map(Either::Left)
}
