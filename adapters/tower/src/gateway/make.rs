//! Answers for a derived object as its origin would.

use std::sync::Arc;

use bytes::Bytes;
use http::response::Parts;
use http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use http_body_util::BodyExt;
use mocha_http_model::gateway::{self, Derived, Initialization, Media, Part, Segment};
use mocha_http_model::manifest;

use super::source::{self, Own};
use super::{Gateway, Made};
use crate::Body;
use crate::body::Source;
use crate::inbound::Inbound;
use crate::origin::InnerBody;
use crate::proxy::{Proxy, Response, refusal};
use crate::rules::conditional;

const MAX_SEGMENT_BYTES: u64 = 64 << 20;
pub(super) const MAX_INIT_BYTES: u64 = 1 << 20;

struct Making<'a> {
    gateway: &'a Gateway,
    proxy: &'a Proxy,
    key: &'a str,
    derived: &'a Derived,
    /// The fields that an origin would have been sent.
    request: &'a HeaderMap,
    source: Own<'a>,
}

pub(super) async fn answer(
    gateway: &Gateway,
    proxy: &Arc<Proxy>,
    inbound: &Inbound,
    request: &HeaderMap,
    derived: &Derived,
) -> http::Response<InnerBody> {
    let source = Own::like(proxy, inbound).other(&derived.source.uri, derived.source.bytes.clone());
    // An embedder's keys may leave out the query, and with it all that tells the two apart.
    let source = source.filter(|source| source.inbound.key() != inbound.key());
    let mut response = match source.filter(|_| gateway.rungs.contains(&derived.rung)) {
        Some(source) => {
            let making = Making {
                gateway,
                proxy,
                key: inbound.key(),
                derived,
                request,
                source,
            };
            match derived.part {
                Part::Playlist => making.playlist().await,
                _ => making.media().await,
            }
        }
        None => not_offered(),
    };
    response.extensions_mut().insert(Made);
    let has_body = inbound.method != Method::HEAD;
    let body = |source| Body::new(if has_body { source } else { Source::Text(None) }, None);
    response.map(|source| body(source).map_err(Into::into).boxed_unsync())
}

fn not_offered() -> Response {
    refusal::text(StatusCode::NOT_FOUND, "no such rendition is derived here")
}

fn with_body(mut head: Parts, body: Bytes) -> Response {
    head.status = StatusCode::OK;
    head.headers
        .insert(header::CONTENT_LENGTH, body.len().into());
    Response::from_parts(head, Source::Text(Some(body)))
}

impl Making<'_> {
    async fn playlist(&self) -> Response {
        let response = self.source.clone().plain().send().await;
        if !self.source.got(&response) {
            return response;
        }
        let (mut head, body) = response.into_parts();
        let Some(body) = source::gather(body, manifest::MAX_BYTES).await else {
            return refusal::bare(StatusCode::BAD_GATEWAY);
        };
        let (location, keys) = (
            self.source.location(),
            self.source.inbound.route.keys.clone(),
        );
        // Tokens stay out of the keys of segments. A request for one brings its own.
        let resolve = move |uri: &str| Some(keys.of(&location.join(uri).target()?).into_owned());
        let rung = self.derived.rung;
        let derive = move || Media::read(&gateway::playlist_text(&body))?.derive(rung, resolve);
        let text = tokio::task::spawn_blocking(derive).await.ok().flatten();
        let text = text.filter(|_| !gateway::forbids_transform(&head.headers));
        let tagged =
            |text: &String| gateway::derived_tag(rung, &HeaderMap::new(), Some(text.as_bytes()));
        let Some((tag, text)) = text.as_ref().and_then(tagged).zip(text) else {
            return not_offered();
        };
        gateway::derived_headers(&mut head.headers, tag);
        with_body(head, text.into())
    }

    /// A 304, if the cache holds what is derived from this version of the source.
    fn unchanged(&self, source: &HeaderMap, tag: HeaderValue) -> Option<Response> {
        let mut response = Response::new(Source::Text(None));
        (*response.status_mut(), *response.headers_mut()) =
            (StatusCode::NOT_MODIFIED, source.clone());
        gateway::derived_headers(response.headers_mut(), tag);
        let by_tag = self.request.contains_key(header::IF_NONE_MATCH);
        (by_tag && conditional::not_modified(self.request, response.headers())).then_some(response)
    }

    /// Asks for the head alone, since the source may have made room for its smaller version.
    async fn confirm(&self) -> Option<Response> {
        self.request.get(header::IF_NONE_MATCH)?;
        let response = self.source.clone().head().send().await;
        let source = Some(response.headers()).filter(|_| response.status() == StatusCode::OK)?;
        self.unchanged(
            source,
            gateway::derived_tag(self.derived.rung, source, None)?,
        )
    }

    async fn media(&self) -> Response {
        if let Some(response) = self.confirm().await {
            return response;
        }
        let place = self.gateway.workshop.place();
        let response = self.source.send().await;
        if !self.source.got(&response) {
            return response;
        } else if place.is_none()
            || source::exceeds(&response, MAX_SEGMENT_BYTES)
            || gateway::forbids_transform(response.headers())
        {
            return self.fall_back(response);
        }
        let (mut head, body) = response.into_parts();
        let body = source::gather(body, MAX_SEGMENT_BYTES).await;
        let tag = gateway::derived_tag(self.derived.rung, &head.headers, body.as_deref());
        let Some((body, tag)) = body.zip(tag) else {
            return refusal::bare(StatusCode::BAD_GATEWAY);
        };
        if let Some(response) = self.unchanged(&head.headers, tag.clone()) {
            return response;
        }
        let Some(made) = self.encode(&body).await else {
            return self.fall_back(with_body(head, body));
        };
        gateway::derived_headers(&mut head.headers, tag);
        with_body(head, made.into())
    }

    async fn encode(&self, body: &[u8]) -> Option<Vec<u8>> {
        let (workshop, rung) = (&self.gateway.workshop, self.derived.rung);
        let path = self.source.inbound.target.path();
        let unfit = |error: &_| tracing::debug!(path, "cannot derive: {error}");
        let Part::Segment(map) = &self.derived.part else {
            let init = Initialization::read(body).inspect_err(unfit).ok()?;
            let made = workshop
                .run(path, &init.job(rung), |encoded| init.finish(rung, encoded))
                .await?;
            return Some(made.0);
        };
        let init = match map {
            Some(map) => Some(
                self.source
                    .other(&map.uri, map.bytes.clone())?
                    .read(MAX_INIT_BYTES)
                    .await?,
            ),
            None => None,
        };
        let init = init.as_ref().map(|init| &init.body()[..]);
        let segment = Segment::read(body, init).inspect_err(unfit).ok()?;
        let (made, took) = workshop
            .run(path, &segment.job(rung), |encoded| segment.finish(encoded))
            .await?;
        if let Some(place) = self.proxy.titles.locate(self.key) {
            place.stream.report_work(
                place.track,
                place.span.clone(),
                took,
                self.proxy.clock.now(),
            );
        }
        Some(made)
    }

    /// A transport stream describes itself, so the source can stand in. A fragment of MP4 would not
    /// match the initialization segment that the player has, so the player has to switch.
    fn fall_back(&self, source: Response) -> Response {
        self.gateway.workshop.fallbacks.add(1);
        let (mut head, body) = source.into_parts();
        let length = head.headers.remove(header::CONTENT_LENGTH);
        let coding = head.headers.remove(header::CONTENT_ENCODING);
        gateway::stand_in_headers(&mut head.headers);
        if self.derived.part == Part::Segment(None) {
            head.status = StatusCode::OK;
            head.headers
                .extend(length.map(|length| (header::CONTENT_LENGTH, length)));
            head.headers
                .extend(coding.map(|coding| (header::CONTENT_ENCODING, coding)));
            return Response::from_parts(head, body);
        }
        // With the source's fields, so that a page of another site may see the status.
        let (error, text) = refusal::bare(StatusCode::SERVICE_UNAVAILABLE).into_parts();
        head.status = error.status;
        head.headers.extend(error.headers);
        Response::from_parts(head, text)
    }
}
