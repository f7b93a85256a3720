//! The requests that the program refuses before the cache sees them.

use http::{HeaderValue, Method, Request, Response, StatusCode, Version, header};
use hyper::body::{Body, Incoming};

use crate::options::ProxyOptions;

/// The answer to a request that is refused.
pub(crate) fn refusal(
    options: &ProxyOptions,
    request: &Request<Incoming>,
) -> Option<Response<String>> {
    Some(if request.method() == Method::CONNECT {
        let mut response = text(
            StatusCode::METHOD_NOT_ALLOWED,
            "this proxy opens no tunnels",
        );
        let allowed = HeaderValue::from_static("GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS");
        response.headers_mut().insert(header::ALLOW, allowed);
        response
    } else if request.version() == Version::HTTP_11 && !request.headers().contains_key(header::HOST)
    {
        text(StatusCode::BAD_REQUEST, "a request needs exactly one Host")
    } else if options.origin.is_escaped_by(request.uri().path()) {
        text(StatusCode::BAD_REQUEST, "the path may not hold \"..\"")
    } else if request.body().size_hint().lower() > options.max_upload {
        text(
            StatusCode::PAYLOAD_TOO_LARGE,
            "the request's body is too large",
        )
    } else {
        return None;
    })
}

/// A response of one line.
pub(crate) fn text(status: StatusCode, line: &str) -> Response<String> {
    let mut response = Response::new(format!("{line}\n"));
    *response.status_mut() = status;
    response.headers_mut().extend([
        (
            header::CONTENT_TYPE,
            HeaderValue::from_static("text/plain; charset=utf-8"),
        ),
        (header::CONTENT_LENGTH, (line.len() + 1).into()),
        (header::CACHE_CONTROL, HeaderValue::from_static("no-store")),
    ]);
    response
}
