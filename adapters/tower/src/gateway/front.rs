//! Stands between clients and the cache, and rewrites the playlists that they ask for.

use std::borrow::Cow;
use std::sync::Arc;

use bytes::Bytes;
use http::request::Parts;
use http::{HeaderMap, HeaderValue, Method, StatusCode, Uri, header};
use mocha_http_model::gateway::{self, Wishes};
use mocha_http_model::{Plan, manifest};

use super::offer;
use super::source::{self, Own};
use crate::body::Source;
use crate::inbound::Inbound;
use crate::object::{Head, Kind};
use crate::proxy::{Proxy, Response, refusal};
use crate::rules::cache_status::CACHE_STATUS;
use crate::rules::fields;
use crate::rules::freshness::Freshness;
use crate::rules::range::Spec;

/// Takes the gateway's parameters out of a request. Gives the wishes if a playlist in answer to it
/// may need rewriting.
pub(crate) fn take_wishes(
    proxy: &Proxy,
    request: &mut Parts,
) -> Result<Option<Wishes>, Box<Response>> {
    let (derives, mut wishes) = (proxy.origin.gateway.is_some(), Wishes::default());
    let mut is_derived = false;
    if request
        .uri
        .query()
        .is_some_and(|query| query.contains("mocha-"))
    {
        let target = request
            .uri
            .path_and_query()
            .map_or("", |target| target.as_str());
        let rest;
        (wishes, rest) = Wishes::take(target, derives)
            .map_err(|error| refusal::text(StatusCode::BAD_REQUEST, &error.to_string()))?;
        is_derived = gateway::Derived::of(&rest).is_some();
        if let Cow::Owned(rest) = rest {
            let mut uri = request.uri.clone().into_parts();
            uri.path_and_query = rest.parse().ok();
            request.uri =
                Uri::from_parts(uri).map_err(|_| refusal::bare(StatusCode::BAD_REQUEST))?;
        }
    }
    Ok(Some(wishes)
        .filter(|wishes| (derives || wishes.narrows()) && !wishes.is_listed && !is_derived))
}

fn is_hls_type(headers: &HeaderMap) -> bool {
    let media_type = headers
        .get(header::CONTENT_TYPE)
        .map_or(&[][..], HeaderValue::as_bytes);
    media_type
        .windows(7)
        .any(|word| word.eq_ignore_ascii_case(b"mpegurl"))
}

/// Answers a GET or HEAD that may be for a master playlist, or for a title that has none.
pub(crate) async fn answer(
    proxy: &Arc<Proxy>,
    inbound: Arc<Inbound>,
    specs: Vec<Spec>,
    wishes: Wishes,
) -> Response {
    let path = inbound.target.path();
    let is_named = manifest::is_named(path) && !path.ends_with(['d', 'D']);
    if !is_named {
        let response = proxy.serve(inbound.clone(), specs.clone()).await;
        // A 304 does not say what it is about.
        let unknown = response.status() == StatusCode::NOT_MODIFIED && wishes.narrows();
        if !is_hls_type(response.headers()) && !unknown {
            return response;
        }
    }
    let own = Own::like(proxy, &inbound).plain();
    let response = own.send().await;
    if source::exceeds(&response, manifest::MAX_BYTES) {
        drop(response);
        return proxy.serve(inbound, specs).await;
    } else if !own.got(&response) {
        return response.map(|body| {
            if inbound.method == Method::HEAD {
                Source::Text(None)
            } else {
                body
            }
        });
    }
    let (mut head, body) = response.into_parts();
    let Some(mut body) = source::gather(body, manifest::MAX_BYTES).await else {
        return proxy.serve(inbound, specs).await;
    };
    let may_add =
        !gateway::forbids_transform(&head.headers) && !gateway::forbids_transform(&inbound.headers);
    let text = gateway::playlist_text(&body).into_owned();
    if let Some(offer) = offer::make(proxy, &own, &text, &wishes, may_add).await {
        body = offer.master.to_string().into();
        gateway::rewritten_headers(&mut head.headers, &body);
        if offer.is_passing {
            let no_cache = HeaderValue::from_static("no-cache");
            fields::push_member(&mut head.headers, header::CACHE_CONTROL, no_cache);
        }
    }
    respond(proxy, &inbound, &specs, head.headers, body)
}

/// Applies the request's conditions and range to `body`.
fn respond(
    proxy: &Proxy,
    inbound: &Inbound,
    specs: &[Spec],
    headers: HeaderMap,
    body: Bytes,
) -> Response {
    let mut head = Head {
        status: StatusCode::OK,
        headers,
        length: Some(body.len() as u64),
        freshness: Freshness::default(),
        selector: 0,
        indivisible: true,
        kind: Kind::Manifest,
    };
    head.headers.remove(header::CONTENT_LENGTH);
    let plan = Plan::new(inbound, if specs.len() == 1 { specs } else { &[] }, &head);
    plan.describe(&mut head.headers, head.length, crate::random);
    let body = plan
        .spans
        .first()
        .map(|span| body.slice(span.start as usize..span.end as usize));
    let is_hit = fields::members(&head.headers, &CACHE_STATUS).last() == Some(b"mocha; hit");
    proxy
        .counters
        .served(body.as_ref().map_or(0, |body| body.len() as u64), is_hit);
    let mut response = Response::new(Source::Text(body));
    (*response.status_mut(), *response.headers_mut()) = (plan.status, head.headers);
    response
}
