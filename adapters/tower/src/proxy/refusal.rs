//! The limits on requests, and the responses that the proxy words itself.

use http::request::Parts;
use http::uri::Authority;
use http::{HeaderValue, Method, StatusCode, header};

use super::{Proxy, Response};
use crate::body::Source;
use crate::inbound::Inbound;
use crate::origin::{OriginError, PROXY_STATUS};
use crate::rules::range::{self, Spec, TooManyRanges};
use crate::{Route, Scope, naming};

/// The longest path and query.
const MAX_TARGET_BYTES: usize = 8 << 10;

impl Proxy {
    /// The ranges that a request asks for, or why it is refused.
    pub(super) fn admit(
        &self,
        request: &Parts,
        route: &Route,
    ) -> Result<Vec<Spec>, (StatusCode, &'static str)> {
        let target = request
            .uri
            .path_and_query()
            .map_or("", |target| target.as_str());
        let hosts = request.headers.get_all(header::HOST).iter().count();
        let is_path = request.uri.path().starts_with('/');
        let host = naming::authority(request);
        // A host with a path in it could stand for another object's key.
        let is_host = || {
            host.parse::<Authority>().is_ok()
                || (host.is_empty()
                    && request
                        .headers
                        .get(header::HOST)
                        .is_none_or(HeaderValue::is_empty))
        };
        Err(if target.len() > MAX_TARGET_BYTES {
            (
                StatusCode::URI_TOO_LONG,
                "the path and query may have 8 KiB",
            )
        } else if !is_path && (target != "*" || request.method != Method::OPTIONS) {
            (StatusCode::BAD_REQUEST, "the target is no path")
        } else if hosts > 1 || (route.scope == Scope::Authority && !is_host()) {
            (StatusCode::BAD_REQUEST, "a request needs exactly one Host")
        } else if self.origin.is_loop(&request.headers) {
            (
                StatusCode::LOOP_DETECTED,
                "the request is going round in a loop",
            )
        } else if request.method != Method::GET {
            return Ok(Vec::new());
        } else {
            let refusal = (
                StatusCode::RANGE_NOT_SATISFIABLE,
                "a request may have 64 ranges",
            );
            return range::requested(&request.headers).map_err(|TooManyRanges| refusal);
        })
    }

    /// Logs why the origin failed a request, and tells the client only that it did.
    pub(super) fn failure(
        &self,
        inbound: &Inbound,
        status: StatusCode,
        error: &OriginError,
    ) -> Response {
        self.origin.warn(inbound, format_args!("{error}"));
        bare(status)
    }
}

/// A response of one line.
pub(crate) fn text(status: StatusCode, line: &str) -> Response {
    let mut response = Response::new(Source::Text(Some(format!("{line}\n").into())));
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers.insert(
        header::CONTENT_TYPE,
        HeaderValue::from_static("text/plain; charset=utf-8"),
    );
    headers.insert(header::CONTENT_LENGTH, (line.len() + 1).into());
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    if status == StatusCode::METHOD_NOT_ALLOWED {
        let allowed = "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS";
        headers.insert(header::ALLOW, HeaderValue::from_static(allowed));
    }
    response
}

/// An error for a failing origin.
pub(crate) fn bare(status: StatusCode) -> Response {
    let mut response = text(status, status.canonical_reason().unwrap_or_default());
    // So that an edge does not take it for a balancer's error, and wait.
    let name = HeaderValue::from_static("mocha");
    response.headers_mut().insert(&PROXY_STATUS, name);
    response
}
