//! The HTTP proxy's readers of ranges, caching fields, stored heads and manifests.

use std::time::Duration;

use ::http::header::CONTENT_RANGE;
use ::http::uri::PathAndQuery;
use ::http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, Version};
use bytes::Bytes;
use mocha_http::manifest::{Location, MAX_SEGMENTS, Manifest};
use mocha_http::object::{Head, Kind};
use mocha_http::rules::cmcd::Cmcd;
use mocha_http::rules::directives::Directives;
use mocha_http::rules::freshness::Freshness;
use mocha_http::rules::hint::{Hint, MOCHA_VIEWER};
use mocha_http::rules::key::Keys;
use mocha_http::rules::range::{self, ContentRange};
use mocha_http::rules::{conditional, fields, storable, vary};
use mocha_http::title::record;
use mocha_http_model::rules::signed;
use mocha_http_model::sharing::{self, Echoes, Outage};
use mocha_http_model::{ClientRequest, Route};

const NOW: Duration = Duration::from_secs(1_800_000_000);

/// `input` is a request's head, the reply's header fields, and its body. Or it is a stored record.
pub fn run(input: &[u8]) {
    let _ = record::decode(Bytes::copy_from_slice(input), "/");
    if let Some(head) = Head::decode(&mut Bytes::copy_from_slice(input)) {
        judge(&head.freshness, &Directives::of(&head.headers));
    }
    let Some((target, request, response, body)) = split(input) else {
        return;
    };
    ranges(&request, &response, body.len() as u64);
    sharing(&target, &request, &response, body);
    caching(&request, response);
    let _ = Cmcd::of(target.as_str(), &request);
    if let Some(hint) = Hint::take(&mut request.clone()) {
        let mut passed_on = HeaderMap::from_iter([(MOCHA_VIEWER.clone(), hint.to_value())]);
        assert_eq!(Hint::take(&mut passed_on), Some(hint));
    }
    let keys = Keys::new(vec!["token".to_owned()]);
    let key = keys.of(target.as_str());
    assert_eq!(keys.of(&key), key);
    assert_eq!(keys.of(&keys.with_tokens_of(&key, target.as_str())), key);
    manifest(target.as_str(), body);
}

fn split(input: &[u8]) -> Option<(PathAndQuery, HeaderMap, HeaderMap, &[u8])> {
    let map = |fields: &[httparse::Header]| -> Option<HeaderMap> {
        let pair = |field: &httparse::Header| {
            let name = HeaderName::from_bytes(field.name.as_bytes()).ok()?;
            Some((name, HeaderValue::from_bytes(field.value).ok()?))
        };
        fields.iter().map(pair).collect()
    };
    let [mut first, mut second] = [[httparse::EMPTY_HEADER; 32]; 2];
    let mut request = httparse::Request::new(&mut first);
    let httparse::Status::Complete(length) = request.parse(input).ok()? else {
        return None;
    };
    let rest = &input[length..];
    let httparse::Status::Complete((length, response)) =
        httparse::parse_headers(rest, &mut second).ok()?
    else {
        return None;
    };
    let target = request
        .path
        .filter(|path| path.starts_with('/'))?
        .parse()
        .ok()?;
    Some((
        target,
        map(request.headers)?,
        map(response)?,
        &rest[length..],
    ))
}

fn ranges(request: &HeaderMap, response: &HeaderMap, body_length: u64) {
    let specs = range::requested(request).unwrap_or_default();
    for length in [body_length, 1 << 40, u64::MAX] {
        let mut spans = range::select(&specs, length);
        spans.sort_by_key(|span| span.start);
        assert!(
            spans
                .iter()
                .all(|span| !span.is_empty() && span.end <= length)
        );
        assert!(
            spans.is_sorted_by(|one, next| one.end <= next.start),
            "a byte is sent twice"
        );
    }
    if let Some(sent) = ContentRange::of(response) {
        assert!(!sent.span.is_empty() && sent.span.end <= sent.length);
        assert_eq!(
            ContentRange::of(&HeaderMap::from_iter([(CONTENT_RANGE, sent.to_value())])),
            Some(sent)
        );
    }
}

fn caching(request: &HeaderMap, mut response: HeaderMap) {
    fields::remove_hop_by_hop(&mut response);
    if storable::storable(request, StatusCode::OK, &response) {
        assert!(!Directives::of_response(&response).no_store && !vary::never_matches(&response));
    }
    let _ = (
        conditional::precondition_fails(request, &response),
        conditional::not_modified(request, &response),
        conditional::range_applies(request, &response),
        conditional::same_representation(request, &response),
        conditional::confirms(&response, request),
        fields::max_forwards(request),
    );
    let head = Head {
        status: StatusCode::OK,
        length: Some(4),
        freshness: Freshness::of(
            &response,
            NOW..NOW + Duration::from_secs(1),
            Duration::from_secs(60),
        ),
        selector: vary::selector(request, &response),
        indivisible: false,
        kind: Kind::Plain,
        headers: response,
    };
    judge(&head.freshness, &Directives::of(request));
    let _ = head.updated_headers(request);
    let (again, body) = record::decode(record::encode("/", &head, &["body".into()]), "/").unwrap();
    assert_eq!(
        (&again.headers, again.selector, &body[..]),
        (&head.headers, head.selector, &b"body"[..])
    );
}

/// What the rules keep of a reply is for its own client, and has no cookie.
fn sharing(target: &PathAndQuery, request: &HeaderMap, response: &HeaderMap, body: &[u8]) {
    let _ = signed::expiry(target.as_str());
    let _ = signed::covers_range(target.as_str(), request);
    let _ = fields::retry_after(response);
    let mut route = Route::default();
    route.keys = Keys::new(vec!["token".to_owned()]);
    let line = (Method::GET, &target.clone().into(), Version::HTTP_11);
    let request = ClientRequest::new(line, request.clone(), None, route.into(), 1);
    Echoes::of(&request).key_body(&mut response.clone(), body);
    let reply = (StatusCode::OK, response.clone());
    let (head, _) = sharing::head_for(&request, reply, NOW..NOW, true);
    assert!(request.selects(&head) && !head.headers.contains_key("set-cookie"));
    let _ = sharing::may_store(&request, StatusCode::OK, response);
    let _ = sharing::stands_in(&request, &head, Outage::Unreachable, NOW * 2);
}

fn judge(freshness: &Freshness, request: &Directives) {
    for now in [Duration::ZERO, NOW, NOW * 2] {
        let _ = (
            freshness.verdict(request, now),
            freshness.covers_error(request, Duration::from_secs(60), now),
        );
    }
}

fn manifest(target: &str, body: &[u8]) {
    let Some(manifest) = Manifest::read(body, &Location::new("proxy", target), NOW) else {
        return;
    };
    let segments = || {
        manifest
            .renditions
            .iter()
            .flat_map(|rendition| &rendition.segments)
    };
    assert!(segments().count() <= MAX_SEGMENTS);
    let playlists = manifest.playlists.iter().map(|(target, _)| target);
    for target in segments().map(|segment| &segment.target).chain(playlists) {
        assert!(
            target.starts_with('/') && target.parse::<PathAndQuery>().is_ok(),
            "{target:?} is no path"
        );
    }
}
