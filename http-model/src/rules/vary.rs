//! Which requests a stored response matches (RFC 9111, 4.1).

use http::{HeaderMap, HeaderName, header};
use ring::digest::{Context, SHA256};

use super::fields;

/// A digest of the request fields that a response varies on; zero if it varies on none.
///
/// It is cryptographic, so that no client can craft a request that stands for another's, and no
/// cookie is written to disk.
pub type Selector = u128;

/// Whether `Vary` holds `*`, or something that is no field name.
pub fn never_matches(response: &HeaderMap) -> bool {
    fields::members(response, header::VARY)
        .any(|name| name == b"*" || HeaderName::from_bytes(name).is_err())
}

/// The selector of `request` among responses that vary as `response` does.
pub fn selector(request: &HeaderMap, response: &HeaderMap) -> Selector {
    selector_with(request, response, None)
}

/// The fields that `Vary` names.
pub fn names(response: &HeaderMap) -> impl Iterator<Item = HeaderName> {
    fields::members(response, header::VARY).filter_map(|name| HeaderName::from_bytes(name).ok())
}

/// Adds a field to those that `Vary` names.
pub(crate) fn add(response: &mut HeaderMap, name: HeaderName) {
    if !names(response).any(|named| named == name) {
        fields::push_member(response, header::VARY, name.into());
    }
}

/// The same as [`selector`], for a response that also varies on a field that it does not name.
pub(crate) fn selector_with(
    request: &HeaderMap,
    response: &HeaderMap,
    unnamed: Option<HeaderName>,
) -> Selector {
    // A coded body never goes to a client that did not ask alike, even if `Vary` was forgotten.
    let coded = response.contains_key(header::CONTENT_ENCODING);
    if !coded && unnamed.is_none() && !response.contains_key(header::VARY) {
        return 0;
    }
    let names = names(response)
        .chain(coded.then_some(header::ACCEPT_ENCODING))
        .chain(unnamed);
    let mut digest = Context::new(&SHA256);
    // No field value holds a line feed or a NUL, so these separators are unambiguous.
    for name in names {
        digest.update(name.as_ref());
        digest.update(if request.contains_key(&name) {
            b":"
        } else {
            b"!"
        });
        let caseless = name == header::ACCEPT_ENCODING || name == header::ACCEPT_LANGUAGE;
        if caseless || name == header::ACCEPT {
            for member in fields::members(request, &name) {
                match caseless {
                    true => digest.update(&member.to_ascii_lowercase()),
                    false => digest.update(member),
                }
                digest.update(b"\0");
            }
        } else {
            for (index, line) in request.get_all(&name).into_iter().enumerate() {
                digest.update(if index == 0 { b"" } else { b", " });
                digest.update(line.as_bytes());
            }
        }
        digest.update(b"\n");
    }
    let digest = digest.finish();
    let half = digest.as_ref().first_chunk().expect("SHA-256 has 32 bytes");
    Selector::from_le_bytes(*half)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::fields::parse;

    #[test]
    fn requests_match_when_the_named_fields_mean_the_same() {
        let gzip = "accept-encoding: gzip, br";
        for (response, one, other, same) in [
            ("", "origin: a", "origin: b", true),
            ("vary: Origin", "origin: a\nx: 1", "origin: a\nx: 2", true),
            ("vary: Origin", "origin: a", "origin: b", false),
            ("vary: Origin", "origin:", "", false),
            ("vary: a\nvary: b", "a: 1\nb: 2", "a: 1\nb: 3", false),
            ("vary: a, b", "a: 1", "b: 1", false),
            ("vary: a", "a: 1\na: 2", "a: 1, 2", true),
            (
                "vary: accept-encoding",
                gzip,
                "accept-encoding: GZIP,br",
                true,
            ),
            ("content-encoding: gzip", gzip, "", false),
        ] {
            let of = |request| selector(&parse(request), &parse(response));
            assert_eq!(of(one) == of(other), same, "{response} / {one} / {other}");
        }
    }
}
