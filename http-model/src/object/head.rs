//! Everything about a response but its body, and the form in which that is stored.

use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};

use crate::rules::freshness::Freshness;
use crate::rules::vary::{self, Selector};
use crate::rules::{cache_status, conditional, fields, range};

/// Room for the fields that each response adds, so that the map never grows.
const ADDED_FIELDS: usize = 5;

/// A response without its body. That of a 206 is kept as the 200 that it is part of.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Head {
    /// Its status.
    pub status: StatusCode,
    /// The end-to-end fields, less those that describe one message or belong to one client.
    pub headers: HeaderMap,
    /// The length of the whole body. A stored head always has one.
    pub length: Option<u64>,
    /// Its age and lifetime.
    pub freshness: Freshness,
    /// Which requests it answers.
    pub selector: Selector,
    /// The body has to come in one response: the origin ignores ranges, or gives no validator
    /// that would show two responses to be parts of one version.
    pub indivisible: bool,
    /// What its body is.
    pub kind: Kind,
}

/// What a body is to the proxy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Bytes that the cache does not read.
    Plain,
    /// An HLS or DASH manifest that has ended or never changes.
    Manifest,
    /// One that is still changing.
    LiveManifest,
}

/// Takes the fields that are not stored out of a response's headers, and returns its cookies.
pub fn strip(headers: &mut HeaderMap) -> Vec<HeaderValue> {
    let cookies = headers
        .get_all(header::SET_COOKIE)
        .into_iter()
        .cloned()
        .collect();
    for name in [header::AGE, header::CONTENT_LENGTH, header::SET_COOKIE] {
        headers.remove(name);
    }
    if range::names_part(headers) {
        headers.remove(header::CONTENT_RANGE);
    }
    cookies
}

impl Head {
    /// Whether this is the variant for a request with these headers.
    pub fn matches(&self, request: &HeaderMap) -> bool {
        vary::selector(request, &self.headers) == self.selector
    }

    /// Whether `later` provably has the same body.
    pub fn same_body(&self, later: &Self) -> bool {
        self.status == later.status
            && self.length == later.length
            && conditional::same_representation(&self.headers, &later.headers)
    }

    /// Whether a part that is lost can be fetched again.
    pub fn resumable(&self) -> bool {
        self.status == StatusCode::OK
            && self.length.is_some()
            && conditional::has_strong_validator(&self.headers)
    }

    /// The headers as a 304 with the fields `update` leaves them (RFC 9111, 3.2).
    pub fn updated_headers(&self, update: &HeaderMap) -> HeaderMap {
        let mut headers = self.headers.clone();
        headers.remove(&cache_status::CACHE_STATUS);
        // The stored bytes depend on their coding, and later parts are checked against their tag.
        let mut update = update.clone();
        update.remove(header::CONTENT_ENCODING);
        update.remove(header::ETAG);
        // The cache may have added these itself, for what it found in the body.
        let by_host = vary::names(&headers).filter(fields::tells_of_url);
        let by_host: Vec<_> = by_host.collect();
        headers.extend(update);
        by_host
            .into_iter()
            .for_each(|name| vary::add(&mut headers, name));
        headers
    }

    /// Appends the stored form. Integers are little-endian, and times are microseconds.
    pub fn encode(&self, out: &mut Vec<u8>) {
        let freshness = &self.freshness;
        let flags = [
            self.indivisible,
            freshness.guessed,
            freshness.never_stale,
            freshness.allow_authorized,
            freshness.stale_if_error.is_some(),
        ];
        out.put_u16_le(self.status.as_u16());
        out.put_u8(self.kind as u8);
        out.put_u8(
            flags
                .iter()
                .rev()
                .fold(0, |bits, &flag| bits << 1 | u8::from(flag)),
        );
        out.put_u64_le(self.length.unwrap_or_default());
        out.put_u128_le(self.selector);
        for time in [
            freshness.born,
            freshness.lifetime,
            freshness.stale_if_error.unwrap_or_default(),
            freshness.stale_while_revalidate,
        ] {
            out.put_u64_le(time.as_micros().try_into().unwrap_or(u64::MAX));
        }
        out.put_u16_le(self.headers.len() as u16);
        for (name, value) in &self.headers {
            put_field(out, name.as_ref());
            put_field(out, value.as_bytes());
        }
    }

    /// Takes one stored head off the front of `input`, without copying its values.
    pub fn decode(input: &mut Bytes) -> Option<Self> {
        let status = StatusCode::from_u16(input.try_get_u16_le().ok()?).ok()?;
        let kinds = [Kind::Plain, Kind::Manifest, Kind::LiveManifest];
        let kind = *kinds.get(usize::from(input.try_get_u8().ok()?))?;
        let flags = input.try_get_u8().ok()?;
        let flag = |bit: u8| flags >> bit & 1 == 1;
        let length = input.try_get_u64_le().ok()?;
        let selector = input.try_get_u128_le().ok()?;
        let mut time = || input.try_get_u64_le().ok().map(Duration::from_micros);
        let freshness = Freshness {
            born: time()?,
            lifetime: time()?,
            stale_if_error: flag(4).then_some(time()?),
            stale_while_revalidate: time()?,
            guessed: flag(1),
            never_stale: flag(2),
            allow_authorized: flag(3),
        };
        let count = usize::from(input.try_get_u16_le().ok()?);
        let mut headers = HeaderMap::try_with_capacity(count + ADDED_FIELDS).ok()?;
        for _ in 0..count {
            let name_length = input.try_get_u32_le().ok()? as usize;
            let name = HeaderName::from_bytes(input.get(..name_length)?).ok()?;
            input.advance(name_length);
            let value = HeaderValue::from_maybe_shared(take_field(input)?).ok()?;
            headers.try_append(name, value).ok()?;
        }
        Some(Self {
            status,
            headers,
            length: Some(length),
            freshness,
            selector,
            indivisible: flag(0),
            kind,
        })
    }
}

/// Appends bytes behind their length.
pub fn put_field(out: &mut Vec<u8>, field: &[u8]) {
    out.put_u32_le(field.len() as u32);
    out.put_slice(field);
}

/// Takes what [`put_field`] wrote off the front of `input`.
pub fn take_field(input: &mut Bytes) -> Option<Bytes> {
    let length = input.try_get_u32_le().ok()? as usize;
    (length <= input.len()).then(|| input.split_to(length))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn head(lines: &str) -> Head {
        let (headers, now) = (fields::parse(lines), Duration::from_secs(1_700_000_000));
        Head {
            status: StatusCode::OK,
            freshness: Freshness::of(&headers, now..now, Duration::from_secs(3)),
            headers,
            length: Some(1 << 40),
            selector: u128::MAX - 1,
            indivisible: true,
            kind: Kind::LiveManifest,
        }
    }

    #[test]
    fn a_head_survives_storage_and_no_prefix_of_it_decodes() {
        for head in [
            head("etag: \"a\"\nlink: 1\nlink: 2"),
            head("cache-control: s-maxage=5, stale-if-error=0, stale-while-revalidate=9"),
        ] {
            let mut stored = Vec::new();
            head.encode(&mut stored);
            let stored = Bytes::from(stored);
            assert_eq!(Head::decode(&mut stored.clone()), Some(head));
            assert!((0..stored.len()).all(|end| Head::decode(&mut stored.slice(..end)).is_none()));
        }
    }

    #[test]
    fn a_304_replaces_fields_whole_but_not_the_coding() {
        let stored = head("content-encoding: gzip\nlink: 1\nlink: 2\nx-kept: 1");
        let updated = stored.updated_headers(&fields::parse("content-encoding: br\nlink: 3"));
        assert_eq!(
            updated,
            fields::parse("content-encoding: gzip\nlink: 3\nx-kept: 1")
        );
    }
}
