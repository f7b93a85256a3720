//! Asks the origin for a slice, or for a segment whose parts are held, as if for a whole object.

use std::sync::Arc;

use bytes::Bytes;
use http::request::Parts;
use http::{Method, Response, StatusCode, header};
use http_body_util::{BodyExt, Full};
use mocha_http_model::title::Slice;

use super::{Exchange, InnerBody};
use crate::inbound::Inbound;

/// What stands in for a reply that is not the slice. The request then goes the usual way.
const NO_SLICE: StatusCode = StatusCode::NOT_ACCEPTABLE;

/// A request extension that answers in place of the inner service.
#[derive(Clone)]
pub(crate) struct Detour(pub(crate) Arc<dyn Fn(Parts) -> Exchange + Send + Sync>);

/// Sends the request that the cache makes for `inbound`.
pub(crate) fn send(inbound: &Inbound, mut parts: Parts) -> Exchange {
    if let Some(Detour(detour)) = parts.extensions.remove() {
        return detour(parts);
    }
    let Some(Slice { range, .. }) = Slice::of(inbound.key()) else {
        return inbound.upstream.send(parts);
    };
    let slice = Slice { file: "", range };
    slice.ask(&mut parts.headers);
    parts.method = Method::GET;
    let exchange = inbound.upstream.send(parts);
    Box::pin(async move {
        let (mut head, body) = exchange.await?.into_parts();
        if !head.status.is_success() || slice.make_whole(&mut head) {
            return Ok(Response::from_parts(head, body));
        }
        let refusal = Response::builder().status(NO_SLICE);
        Ok((refusal.header(header::CACHE_CONTROL, "no-store")).body(full(Bytes::new()))?)
    })
}

pub(crate) fn full(body: Bytes) -> InnerBody {
    Full::new(body).map_err(Into::into).boxed_unsync()
}
