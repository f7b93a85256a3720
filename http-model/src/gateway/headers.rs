//! The fields of responses that the gateway makes from the origin's.

use http::{HeaderMap, HeaderValue, header};
use xxhash_rust::xxh3::xxh3_64;

use super::Rung;
use crate::rules::cache_status::CACHE_STATUS;
use crate::rules::conditional::has_strong_validator;
use crate::rules::fields;

/// Fields that describe the origin's bytes, and are wrong for any others.
const OF_THE_BYTES: [&str; 9] = [
    "accept-ranges",
    "content-digest",
    "content-encoding",
    "content-length",
    "content-md5",
    "content-range",
    "digest",
    "repr-digest",
    "x-goog-hash",
];

/// Whether a request or response forbids a proxy to change the content (RFC 9111, 5.2).
pub fn forbids_transform(headers: &HeaderMap) -> bool {
    fields::members(headers, header::CACHE_CONTROL)
        .any(|member| member.eq_ignore_ascii_case(b"no-transform"))
}

fn forget_bytes(headers: &mut HeaderMap) {
    OF_THE_BYTES
        .iter()
        .for_each(|&name| _ = headers.remove(name));
}

/// Turns the fields of a playlist into those of its rewritten `text`.
pub fn rewritten_headers(headers: &mut HeaderMap, text: &[u8]) {
    forget_bytes(headers);
    // The text can change while the origin's does not.
    headers.remove(header::LAST_MODIFIED);
    headers.insert(
        header::ETAG,
        fields::value(format!("\"{:016x}\"", xxh3_64(text))),
    );
}

/// The entity tag of what `rung` derives from a source with these fields. It is weak, since another
/// encoder gives other bytes. Without a `body`, the source needs a strong validator.
pub fn derived_tag(rung: Rung, source: &HeaderMap, body: Option<&[u8]>) -> Option<HeaderValue> {
    let validator = source
        .get(header::ETAG)
        .or(source.get(header::LAST_MODIFIED));
    let validator = validator.filter(|_| has_strong_validator(source));
    let version = xxh3_64(validator.map(HeaderValue::as_bytes).or(body)?);
    Some(fields::value(format!(
        "W/\"{version:016x}-{}\"",
        rung.name()
    )))
}

/// Turns the fields of a source into those of what is derived from it.
///
/// Lifetime, age, `Vary` and privacy stay, so a cache gives the derived object to those who could
/// have the source, and for as long.
pub fn derived_headers(headers: &mut HeaderMap, tag: HeaderValue) {
    forget_bytes(headers);
    headers.remove(&CACHE_STATUS);
    headers.insert(header::ETAG, tag);
}

/// Turns the fields of a source into those with which it stands in for a derived object, once.
pub fn stand_in_headers(headers: &mut HeaderMap) {
    forget_bytes(headers);
    for name in [
        "cache-status",
        "cdn-cache-control",
        "etag",
        "expires",
        "last-modified",
        "surrogate-control",
    ] {
        headers.remove(name);
    }
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
}
