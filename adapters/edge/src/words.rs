//! The responses that the edge words itself.

use http::{HeaderValue, Response, StatusCode, header};

/// A response of one line.
pub(crate) fn text(status: StatusCode, line: &str) -> Response<String> {
    let mut response = Response::new(format!("{line}\n"));
    *response.status_mut() = status;
    let plain = HeaderValue::from_static("text/plain; charset=utf-8");
    response.headers_mut().extend([
        (header::CONTENT_TYPE, plain),
        (header::CONTENT_LENGTH, (line.len() + 1).into()),
        (header::CACHE_CONTROL, HeaderValue::from_static("no-store")),
    ]);
    response
}

/// A response that says no more than its status.
pub(crate) fn bare(status: StatusCode) -> Response<String> {
    text(status, status.canonical_reason().unwrap_or_default())
}
