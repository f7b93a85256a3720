//! Validators and conditional requests (RFC 9110, 8.8 and 13).

use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue, header};

use super::fields;

/// The fields that make a request conditional or partial.
pub const CONDITIONS: [HeaderName; 6] = [
    header::IF_MATCH,
    header::IF_MODIFIED_SINCE,
    header::IF_NONE_MATCH,
    header::IF_RANGE,
    header::IF_UNMODIFIED_SINCE,
    header::RANGE,
];

fn etag(response: &HeaderMap) -> Option<&[u8]> {
    let tag = response.get(header::ETAG).map(HeaderValue::as_bytes);
    tag.filter(|tag| !tag.is_empty())
}

fn is_weak(tag: &[u8]) -> bool {
    opaque(tag).len() < tag.len()
}

fn opaque(tag: &[u8]) -> &[u8] {
    match tag {
        [b'W' | b'w', b'/', rest @ ..] => rest,
        _ => tag,
    }
}

/// `Last-Modified`, if the second that it names was over when the response was made.
fn strong_date(response: &HeaderMap) -> Option<Duration> {
    let modified = fields::date(response, header::LAST_MODIFIED)?;
    (fields::date(response, header::DATE)? > modified).then_some(modified)
}

/// Whether equal validators promise equal bytes, so that parts may be combined (RFC 9111, 3.4).
pub fn has_strong_validator(response: &HeaderMap) -> bool {
    etag(response).map_or_else(|| strong_date(response).is_some(), |tag| !is_weak(tag))
}

/// Whether `later` provably carries the same bytes as `first`, given equal lengths.
pub fn same_representation(first: &HeaderMap, later: &HeaderMap) -> bool {
    let same = |name: HeaderName| first.get(&name) == later.get(&name);
    has_strong_validator(first)
        && same(header::ETAG)
        && same(header::CONTENT_ENCODING)
        && (etag(first).is_some() || same(header::LAST_MODIFIED))
}

/// Whether a 304 with the fields `update` speaks of the response `stored` (RFC 9111, 4.3.4).
pub fn confirms(stored: &HeaderMap, update: &HeaderMap) -> bool {
    match (etag(stored), etag(update)) {
        (Some(old), Some(new)) => opaque(old) == opaque(new) && (is_weak(new) || !is_weak(old)),
        _ => {
            let modified = |headers| fields::date(headers, header::LAST_MODIFIED);
            modified(update).is_none_or(|new| modified(stored).is_none_or(|old| old == new))
        }
    }
}

/// Whether `If-Match`, or else `If-Unmodified-Since`, calls for a 412.
pub fn precondition_fails(request: &HeaderMap, response: &HeaderMap) -> bool {
    if request.contains_key(header::IF_MATCH) {
        return !fields::members(request, header::IF_MATCH)
            .any(|tag| tag == b"*" || (!is_weak(tag) && Some(tag) == etag(response)));
    }
    fields::date(request, header::IF_UNMODIFIED_SINCE).is_some_and(|since| {
        fields::date(response, header::LAST_MODIFIED).is_some_and(|modified| modified > since)
    })
}

/// Whether `If-None-Match`, or else `If-Modified-Since`, calls for a 304.
pub fn not_modified(request: &HeaderMap, response: &HeaderMap) -> bool {
    if request.contains_key(header::IF_NONE_MATCH) {
        return fields::members(request, header::IF_NONE_MATCH)
            .any(|tag| tag == b"*" || Some(opaque(tag)) == etag(response).map(opaque));
    }
    fields::date(request, header::IF_MODIFIED_SINCE).is_some_and(|since| {
        fields::date(response, header::LAST_MODIFIED)
            .or_else(|| fields::date(response, header::DATE))
            .is_some_and(|modified| modified <= since)
    })
}

/// Whether `If-Range` is absent or names this very representation.
pub fn range_applies(request: &HeaderMap, response: &HeaderMap) -> bool {
    let Some(condition) = request.get(header::IF_RANGE) else {
        return true;
    };
    match fields::date(request, header::IF_RANGE) {
        Some(date) => strong_date(response) == Some(date),
        None => !is_weak(condition.as_bytes()) && Some(condition.as_bytes()) == etag(response),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::fields::parse;

    const EARLY: &str = "Mon, 01 Jan 2024 00:00:00 GMT";
    const MODIFIED: &str = "Tue, 02 Jan 2024 00:00:00 GMT";
    const LATE: &str = "Wed, 03 Jan 2024 00:00:00 GMT";

    fn response(tag: &str) -> HeaderMap {
        parse(&format!(
            "etag: {tag}\nlast-modified: {MODIFIED}\ndate: {LATE}"
        ))
    }

    /// The table of RFC 9110, 8.8.3.2.
    #[test]
    fn tags_compare_strongly_or_weakly_as_each_field_requires() {
        for (held, asked, strong, weak) in [
            ("W/\"1\"", "W/\"1\"", false, true),
            ("W/\"1\"", "W/\"2\"", false, false),
            ("W/\"1\"", "\"1\"", false, true),
            ("\"1\"", "\"1\"", true, true),
        ] {
            let (held, with) = (response(held), |name| parse(&format!("{name}: {asked}")));
            assert_eq!(!precondition_fails(&with("if-match"), &held), strong);
            assert_eq!(range_applies(&with("if-range"), &held), strong);
            assert_eq!(same_representation(&held, &with("etag")), strong);
            assert_eq!(not_modified(&with("if-none-match"), &held), weak);
        }
    }

    #[test]
    fn dates_count_only_without_tags() {
        let held = response("\"1\"");
        let since = |date| format!("if-modified-since: {date}");
        assert!(not_modified(&parse(&since(MODIFIED)), &held));
        assert!(!not_modified(&parse(&since(EARLY)), &held));
        assert!(!not_modified(&parse(&since("soon")), &held));
        assert!(!not_modified(
            &parse(&(since(LATE) + "\nif-none-match: \"2\"")),
            &held
        ));
        let unmodified = format!("if-unmodified-since: {EARLY}");
        assert!(precondition_fails(&parse(&unmodified), &held));
        assert!(!precondition_fails(
            &parse(&(unmodified + "\nif-match: *")),
            &held
        ));
    }

    #[test]
    fn a_date_from_the_current_second_proves_nothing() {
        let at = |date| parse(&format!("last-modified: {MODIFIED}\ndate: {date}"));
        let resume = parse(&format!("if-range: {MODIFIED}"));
        assert!(has_strong_validator(&at(LATE)) && range_applies(&resume, &at(LATE)));
        assert!(!has_strong_validator(&at(MODIFIED)) && !range_applies(&resume, &at(MODIFIED)));
    }
}
