//! The headers of every request that goes to the origin.

use std::ops::Range;

use http::{HeaderMap, HeaderName, HeaderValue, Method, Version, header};

use crate::rules::conditional::CONDITIONS;
use crate::rules::hint::MOCHA_VIEWER;
use crate::rules::{cmcd, fields};
use crate::{ClientRequest, manifest};

/// Names the run of an object that a request falls in, for a load balancer to hash.
pub static MOCHA_SEGMENT: HeaderName = HeaderName::from_static("mocha-segment");

/// What the proxy wants from the origin on a client's behalf.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Ask<'a> {
    /// Whatever the client asked, with its own conditions and ranges.
    Verbatim,
    /// The current version: a span of it, or all.
    Current {
        /// The bytes to ask for.
        span: Option<Range<u64>>,
        /// The headers of a stored version, which a 304 can confirm.
        unless: Option<&'a HeaderMap>,
    },
    /// More of a version that is already being served.
    ///
    /// There is no `If-Range`: a changed object would then come whole, across every run. The
    /// reply's validators are compared instead.
    More {
        /// The bytes to ask for.
        span: Range<u64>,
        /// A cache on the way gave another version, and has to check its copy.
        revalidate: bool,
    },
    /// The client's own range without its conditions, for an origin that refuses any other.
    OwnRange,
}

/// The cache that asks.
#[derive(Clone, Copy)]
pub struct Hop<'a> {
    /// Its name in `Via`.
    pub name: &'a str,
    /// Gives `Mocha-Segment` for a byte of the object and a viewer's id.
    pub place: &'a dyn Fn(u64, u64) -> String,
}

impl std::fmt::Debug for Hop<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Hop")
            .field("name", &self.name)
            .finish_non_exhaustive()
    }
}

impl Ask<'_> {
    /// The headers of this request, made on behalf of `inbound`.
    pub fn headers(&self, inbound: &ClientRequest, hop: Hop<'_>) -> HeaderMap {
        let ask = self;
        let mut headers = inbound.headers.clone();
        headers.remove(header::EXPECT);
        join_cookies(&mut headers);

        let span = match ask {
            Ask::Verbatim | Ask::OwnRange => None,
            Ask::Current { span, .. } => span.as_ref(),
            Ask::More { span, .. } => Some(span),
        };
        // The body of a GET is no part of the key, so it must not reach the origin.
        if inbound.is_read() {
            headers.remove(header::CONTENT_LENGTH);
        }
        if matches!(ask, Ask::OwnRange) {
            for name in CONDITIONS.iter().filter(|name| *name != header::RANGE) {
                headers.remove(name);
            }
        } else if !matches!(ask, Ask::Verbatim) {
            for name in &CONDITIONS {
                headers.remove(name);
            }
            let start = span.map_or(0, |span| span.start);
            let viewer = inbound.viewer_or_newcomer(start);
            let place = (hop.place)(start, viewer.id);
            headers.insert(&MOCHA_SEGMENT, fields::value(place));
            headers.insert(&MOCHA_VIEWER, viewer.to_value());
            if manifest::is_named(inbound.target.path()) {
                accept_readable_codings(&mut headers);
                cmcd::remove_fields(&mut headers);
            }
        }
        if let Some(span) = span {
            let range = match span.end {
                u64::MAX => format!("bytes={}-", span.start),
                end => format!("bytes={}-{}", span.start, end - 1),
            };
            headers.insert(header::RANGE, fields::value(range));
        }
        match ask {
            Ask::Current {
                unless: Some(stored),
                ..
            } => {
                for (validator, condition) in [
                    (header::ETAG, header::IF_NONE_MATCH),
                    (header::LAST_MODIFIED, header::IF_MODIFIED_SINCE),
                ] {
                    headers.extend(
                        stored
                            .get(validator)
                            .map(|value| (condition, value.clone())),
                    );
                }
            }
            Ask::More { revalidate, .. } => {
                headers.remove(header::PRAGMA);
                headers.remove(header::CACHE_CONTROL);
                let no_cache = (header::CACHE_CONTROL, HeaderValue::from_static("no-cache"));
                headers.extend(revalidate.then_some(no_cache));
            }
            _ => {}
        }

        let traces = inbound.method == Method::OPTIONS || inbound.method == Method::TRACE;
        if let Some(hops) = fields::max_forwards(&headers).filter(|_| traces) {
            headers.insert(header::MAX_FORWARDS, hops.saturating_sub(1).into());
        }
        let protocol = match inbound.version {
            Version::HTTP_10 => "1.0",
            Version::HTTP_2 => "2",
            _ => "1.1",
        };
        fields::push_member(
            &mut headers,
            header::VIA,
            fields::value(format!("{protocol} {}", hop.name)),
        );
        inbound.add_forwarded(&mut headers);
        headers
    }
}

/// HTTP/2 may split `Cookie` into lines, which HTTP/1.1 must not (RFC 9113, 8.2.3).
pub fn join_cookies(headers: &mut HeaderMap) {
    let lines = headers.get_all(header::COOKIE).into_iter();
    let lines: Vec<_> = lines.map(HeaderValue::as_bytes).collect();
    if lines.len() > 1
        && let Ok(joined) = HeaderValue::from_bytes(&lines.join(&b"; "[..]))
    {
        headers.insert(header::COOKIE, joined);
    }
}

/// Narrows `Accept-Encoding` to gzip or nothing, so that the proxy can read the manifest too.
fn accept_readable_codings(headers: &mut HeaderMap) {
    let gzip = fields::members(headers, header::ACCEPT_ENCODING)
        .find(|member| {
            member
                .get(..4)
                .is_some_and(|name| name.eq_ignore_ascii_case(b"gzip"))
        })
        .and_then(|member| HeaderValue::from_bytes(member).ok());
    if headers.contains_key(header::ACCEPT_ENCODING) {
        let readable = gzip.unwrap_or(HeaderValue::from_static("identity"));
        headers.insert(header::ACCEPT_ENCODING, readable);
    }
}
