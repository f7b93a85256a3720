//! A client's request, and the way to the origin for it.

use std::ops::Deref;

use http::request::Parts;
use http::{Extensions, HeaderMap, Request, Uri, header, uri};
use mocha_http_model::ClientRequest;

use crate::origin::Upstream;
use crate::rules::hint::Hint;

/// A request without its body, kept for as long as anything is fetched on its behalf.
#[derive(Clone, Debug)]
pub(crate) struct Inbound {
    pub(crate) request: ClientRequest,
    pub(crate) upstream: Upstream,
    /// The URI as it came. Only its scheme and authority count.
    pub(crate) uri: Uri,
    pub(crate) extensions: Extensions,
    /// A router has chosen the upstream for this request's path, and left its marks.
    pub(crate) is_routed: bool,
    /// The embedder's name for the viewer.
    pub(crate) name: Option<String>,
    /// The cache reads for itself: no viewer is reported, nothing is read ahead or counted as served.
    pub(crate) is_own: bool,
}

impl Deref for Inbound {
    type Target = ClientRequest;

    fn deref(&self) -> &ClientRequest {
        &self.request
    }
}

impl Inbound {
    /// The same request for a fetch that all viewers share, and that `viewer` needs first.
    pub(crate) fn shared_with(&self, viewer: Option<Hint>) -> Self {
        self.with(self.request.shared_with(viewer), self.extensions.clone())
    }

    /// Another request of the same client.
    pub(crate) fn with(&self, request: ClientRequest, extensions: Extensions) -> Self {
        Self {
            request,
            extensions,
            upstream: self.upstream.clone(),
            uri: self.uri.clone(),
            is_routed: self.is_routed,
            name: self.name.clone(),
            is_own: false,
        }
    }

    /// The same client's request as it would come for another host, to which its cookies,
    /// credentials and tokens do not go.
    pub(crate) fn on_host(&self, host: &str) -> Option<Self> {
        let mut other = self.clone();
        let request = &mut other.request;
        request.headers.remove(header::COOKIE);
        request.headers.remove(header::AUTHORIZATION);
        request.headers.insert(header::HOST, host.parse().ok()?);
        request.target = self.target.path().parse().ok()?;
        let mut uri = uri::Parts::from(self.uri.clone());
        uri.authority = uri.authority.and(host.parse().ok());
        other.uri = Uri::from_parts(uri).ok()?;
        Some(other)
    }

    /// The head of a request for the same target, with these headers.
    pub(crate) fn to_parts(&self, headers: HeaderMap) -> Parts {
        let mut uri = uri::Parts::from(self.uri.clone());
        uri.path_and_query = Some(self.target_as_sent());
        let (mut parts, ()) = Request::new(()).into_parts();
        parts.uri = Uri::from_parts(uri).unwrap_or_else(|_| self.target.clone().into());
        (parts.method, parts.headers) = (self.method.clone(), headers);
        parts.extensions = self.extensions.clone();
        parts.extensions.insert(self.route.clone());
        parts
    }
}
