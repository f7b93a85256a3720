//! Reads objects through the cache, with a client's credentials.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderValue, Method, StatusCode, header};
use http_body_util::{BodyExt, Limited};
use mocha_http_model::gateway::{Derived, Reference, playlist_text};
use mocha_http_model::manifest::{self, Location};

use crate::Body;
use crate::body::Source;
use crate::inbound::Inbound;
use crate::proxy::{Proxy, Response};
use crate::rules::conditional::CONDITIONS;
use crate::rules::range::Spec;

/// A request that the cache makes for itself. The origin sees it as the client's.
#[derive(Clone)]
pub(super) struct Own<'a> {
    proxy: &'a Arc<Proxy>,
    pub(super) inbound: Inbound,
    bytes: Option<Range<u64>>,
}

impl<'a> Own<'a> {
    /// For all of what the client asks for, whatever it has already.
    pub(super) fn like(proxy: &'a Arc<Proxy>, client: &Inbound) -> Self {
        let mut inbound = client.clone();
        inbound.is_own = true;
        inbound.request.method = Method::GET;
        for name in CONDITIONS.iter().chain([&header::RANGE]) {
            inbound.request.headers.remove(name);
        }
        Self {
            proxy,
            inbound,
            bytes: None,
        }
    }

    /// For another path and query on the client's route. It borrows the client's tokens if it has
    /// none of its own.
    pub(super) fn other(&self, target: &str, bytes: Option<Range<u64>>) -> Option<Self> {
        let is_original = target.starts_with('/') && Derived::of(target).is_none();
        self.any(target, bytes).filter(|_| is_original)
    }

    fn any(&self, target: &str, bytes: Option<Range<u64>>) -> Option<Self> {
        let (naming, client) = (&self.proxy.naming, &self.inbound);
        let key = naming.key_of(client, target)?;
        let mut inbound = match target.split('?').next() == Some(client.target.path()) {
            true => client.clone(),
            false => naming
                .sibling(client, &key)
                .filter(|other| other.route.origin == client.route.origin)?,
        };
        if inbound.target == client.target || inbound.route.keys.of(target) != target {
            inbound.request.target = target.parse().ok()?;
        }
        inbound.request.set_key(key);
        inbound.is_own = true;
        Some(Self {
            proxy: self.proxy,
            inbound,
            bytes,
        })
    }

    /// For what the playlist that this request asks for refers to.
    pub(super) fn follow(&self, reference: &Reference) -> Option<Self> {
        self.other(
            &self.location().join(&reference.uri).target()?,
            reference.bytes.clone(),
        )
    }

    /// For what a playlist refers to, derived or not, if the cache holds it.
    #[cfg(feature = "research")]
    pub(super) fn held_only(&self, uri: &str) -> Option<Self> {
        let listed = self.location().join(uri).target()?;
        let (_, target) =
            mocha_http_model::gateway::Wishes::take(&listed, self.proxy.origin.gateway.is_some())
                .ok()?;
        let mut own = self.any(&target, None)?;
        let only = HeaderValue::from_static("only-if-cached");
        own.inbound
            .request
            .headers
            .insert(header::CACHE_CONTROL, only);
        Some(own)
    }

    pub(super) fn location(&self) -> Location {
        self.inbound.location()
    }

    /// For at most the first `length` bytes.
    pub(super) fn start(self, length: u64) -> Self {
        let span = self.bytes.clone().unwrap_or(0..u64::MAX);
        self.range(span.start..span.end.min(span.start.saturating_add(length)))
    }

    pub(super) fn range(mut self, bytes: Range<u64>) -> Self {
        self.bytes = Some(bytes);
        self
    }

    /// For the head alone.
    pub(super) fn head(mut self) -> Self {
        (self.inbound.request.method, self.bytes) = (Method::HEAD, None);
        self
    }

    /// For a body that is plain, or gzipped if the client takes that.
    pub(super) fn plain(mut self) -> Self {
        let headers = &mut self.inbound.request.headers;
        let takes_gzip = crate::rules::fields::members(headers, header::ACCEPT_ENCODING)
            .any(|coding| coding == b"gzip");
        headers.remove(header::ACCEPT_ENCODING);
        headers.extend(
            takes_gzip.then(|| (header::ACCEPT_ENCODING, HeaderValue::from_static("gzip"))),
        );
        self
    }

    pub(super) async fn send(&self) -> Response {
        let mut inbound = self.inbound.clone();
        if let Some(Range { start, end }) = self.bytes {
            let range = crate::rules::fields::value(format!("bytes={start}-{}", end - 1));
            inbound.request.headers.insert(header::RANGE, range);
        }
        let specs = self.bytes.clone().map(Spec::Span).into_iter().collect();
        Box::pin(self.proxy.serve(Arc::new(inbound), specs)).await
    }

    /// Whether `response` has what was asked for.
    pub(super) fn got(&self, response: &Response) -> bool {
        response.status()
            == if self.bytes.is_some() {
                StatusCode::PARTIAL_CONTENT
            } else {
                StatusCode::OK
            }
    }

    /// The response, if it is a success with at most `most` bytes.
    pub(super) async fn read(&self, most: u64) -> Option<http::Response<Bytes>> {
        let (head, body) = Some(self.send().await)
            .filter(|response| self.got(response))?
            .into_parts();
        Some(http::Response::from_parts(head, gather(body, most).await?))
    }

    /// The text of a playlist that may be changed.
    pub(super) async fn playlist(&self) -> Option<String> {
        let response = self.clone().plain().read(manifest::MAX_BYTES).await?;
        let is_open = !mocha_http_model::gateway::forbids_transform(response.headers());
        is_open.then(|| playlist_text(response.body()).into_owned())
    }
}

/// A whole body, unless it breaks off or has more than `most` bytes.
pub(super) async fn gather(body: Source, most: u64) -> Option<Bytes> {
    let body = Limited::new(Body::new(body, None), most as usize);
    Some(body.collect().await.ok()?.to_bytes())
}

/// Whether a response says that it has more than `most` bytes.
pub(super) fn exceeds(response: &Response, most: u64) -> bool {
    length(response.headers()).is_some_and(|length| length > most)
}

fn length(headers: &http::HeaderMap) -> Option<u64> {
    crate::rules::fields::number(headers.get(header::CONTENT_LENGTH)?.as_bytes())
}
