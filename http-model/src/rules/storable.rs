//! Which responses a shared cache may keep (RFC 9111, 3).

use http::{HeaderMap, StatusCode, header};

use super::directives::{Directives, must_understand};
use super::freshness::has_expires;
use super::vary;

/// Whether the response to a GET with the headers `request` may be kept and given to others.
pub fn storable(request: &HeaderMap, status: StatusCode, response: &HeaderMap) -> bool {
    let directives = Directives::of_response(response);
    let has = |name| response.contains_key(name);
    let stated =
        directives.max_age.is_some() || directives.s_maxage.is_some() || has_expires(response);
    let reusable = match status.as_u16() {
        200 | 206 => stated || directives.public || has(header::ETAG) || has(header::LAST_MODIFIED),
        // These answer one request's own conditions, ranges, credentials or pace.
        ..200 | 304 | 401 | 407 | 408 | 412 | 416 | 428 | 429 | 431 | 511 => false,
        _ if must_understand(response) && status.canonical_reason().is_none() => false,
        // A lifetime may be guessed for these (RFC 9110, 15.1).
        203 | 204 | 300 | 301 | 308 | 404 | 405 | 410 | 414 | 501 => {
            stated || has(header::LAST_MODIFIED)
        }
        _ => stated || (directives.public && has(header::LAST_MODIFIED)),
    };
    // A cookie is never stored. It also suggests a personal body, unless the origin says not.
    let meant_for_all =
        directives.public || directives.s_maxage.is_some() || directives.cookie_apart;
    reusable && (meant_for_all || !has(header::SET_COOKIE)) && shareable(request, response)
}

/// Whether neither side forbids it. This is enough for more of a body that is already stored.
pub fn shareable(request: &HeaderMap, response: &HeaderMap) -> bool {
    let directives = Directives::of_response(response);
    !directives.no_store
        && !directives.private
        && !Directives::of(request).no_store
        && (directives.allow_authorized() || !request.contains_key(header::AUTHORIZATION))
        && !vary::never_matches(response)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::fields::parse;

    #[test]
    fn only_responses_meant_for_everyone_are_kept() {
        let (fresh, token) = ("cache-control: max-age=9", "authorization: Bearer x");
        for (request, status, response, kept) in [
            ("", 200, fresh, true),
            ("", 200, "etag: \"a\"", true),
            ("", 200, "content-type: text/html", false),
            ("", 200, "cache-control: max-age=9, private", false),
            (
                "",
                200,
                "cache-control: max-age=9\ncache-control: No-Store",
                false,
            ),
            ("cache-control: no-store", 200, fresh, false),
            (token, 200, fresh, false),
            (token, 200, "cache-control: max-age=9, public", true),
            (token, 200, "cache-control: s-maxage=9", true),
            ("", 200, "cache-control: max-age=9\nset-cookie: a=1", false),
            (
                "",
                200,
                "cache-control: max-age=9, public\nset-cookie: a=1",
                true,
            ),
            ("", 200, "cache-control: max-age=9\nvary: origin, *", false),
            ("", 404, fresh, true),
            ("", 404, "etag: \"a\"", false),
            ("", 302, fresh, true),
            (
                "",
                302,
                "last-modified: Thu, 01 Jan 1970 00:00:00 GMT",
                false,
            ),
            ("", 503, fresh, true),
            ("", 429, fresh, false),
            (
                "",
                200,
                "cache-control: max-age=9\ncdn-cache-control: private",
                false,
            ),
            (
                "",
                200,
                "cache-control: max-age=9, no-store, must-understand",
                true,
            ),
            (
                "",
                599,
                "cache-control: max-age=9, no-store, must-understand",
                false,
            ),
        ] {
            let status = StatusCode::from_u16(status).unwrap();
            let found = storable(&parse(request), status, &parse(response));
            assert_eq!(found, kept, "{request} / {status} / {response}");
        }
    }
}
