//! The head of what an origin answers.

use std::ops::Range;
use std::time::Duration;

use http::{HeaderMap, HeaderValue, StatusCode, Version, header, response};

use crate::rules::fields;
use crate::rules::range::{self, ContentRange};

/// The most bytes of header fields in a reply.
const MAX_HEADER_BYTES: usize = 64 << 10;

/// A reply that a cache can neither use nor pass on. It says what the origin sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BadReply(pub &'static str);

/// The head of a response from the origin, without its hop-by-hop fields and with a valid `Date`.
#[derive(Debug)]
#[non_exhaustive]
pub struct ReplyHead {
    /// Its status.
    pub status: StatusCode,
    /// Its end-to-end fields.
    pub headers: HeaderMap,
    /// From sending the request to receiving the headers, since 1970.
    pub exchange: Range<Duration>,
    /// Only the connection's end marks the body's, so a body cut short would look whole.
    pub unframed: bool,
}

impl ReplyHead {
    /// The age that caches nearer the origin have given it.
    pub fn stated_age(&self) -> Duration {
        let age = self.headers.get(header::AGE);
        let seconds = age.and_then(|age| fields::number(age.as_bytes()));
        Duration::from_secs(seconds.unwrap_or(0))
    }

    /// Takes in a response whose body is known to have `body_length` bytes, or is not.
    ///
    /// # Errors
    ///
    /// If its headers pass 64 KiB, or it switches to a protocol or coding that was not asked for.
    pub fn new(
        parts: response::Parts,
        body_length: Option<u64>,
        exchange: Range<Duration>,
    ) -> Result<Self, BadReply> {
        let mut headers = parts.headers;
        let sizes = headers
            .iter()
            .map(|(name, value)| name.as_str().len() + value.len());
        if sizes.sum::<usize>() > MAX_HEADER_BYTES {
            return Err(BadReply("more than 64 KiB of headers"));
        }
        let coded = fields::members(&headers, header::TRANSFER_ENCODING)
            .any(|coding| !coding.eq_ignore_ascii_case(b"chunked"));
        if coded || parts.status.is_informational() {
            return Err(BadReply("a protocol or coding that was not asked for"));
        }
        // A response that was made in this process ends where its body does. One from the wire
        // shows by its version, its `Connection`, or what the client library attached to it.
        let from_wire = parts.version < Version::HTTP_11
            || headers.contains_key(header::CONNECTION)
            || !parts.extensions.is_empty();
        let unframed = from_wire
            && parts.version < Version::HTTP_2
            && body_length.is_none()
            && !headers.contains_key(header::TRANSFER_ENCODING);
        fields::remove_hop_by_hop(&mut headers);
        if let Some(length) = body_length {
            headers
                .entry(header::CONTENT_LENGTH)
                .or_insert(length.into());
        }
        if fields::date(&headers, header::DATE).is_none() {
            headers.insert(header::DATE, fields::date_value(exchange.end));
        }
        fields::push_member(
            &mut headers,
            header::VIA,
            HeaderValue::from_static("1.1 mocha"),
        );
        Ok(Self {
            status: parts.status,
            headers,
            exchange,
            unframed,
        })
    }

    /// The stated length of this message's body.
    pub fn content_length(&self) -> Option<u64> {
        let stated =
            || fields::number(fields::members(&self.headers, header::CONTENT_LENGTH).next()?);
        stated().or((self.status == StatusCode::NO_CONTENT).then_some(0))
    }

    /// Whether it carries the object or a part of it, rather than a redirect or an error.
    pub fn is_object(&self) -> bool {
        matches!(self.status, StatusCode::OK | StatusCode::PARTIAL_CONTENT)
    }

    /// The length of the body that this one is all or part of.
    pub fn object_length(&self) -> Option<u64> {
        let range = self.content_range().filter(|_| self.is_object());
        range.map(|range| range.length).or(self.content_length())
    }

    /// What a 206 carries, unless its fields contradict each other.
    pub fn content_range(&self) -> Option<ContentRange> {
        ContentRange::of(&self.headers).filter(|ContentRange { span, .. }| {
            self.content_length()
                .is_none_or(|length| length == span.end - span.start)
        })
    }

    /// Whether a 200 admits to carrying less than the whole object.
    pub fn is_mislabelled_part(&self) -> bool {
        self.status == StatusCode::OK
            && range::names_part(&self.headers)
            && !self.content_range().is_some_and(|range| range.is_whole())
    }

    /// Whether it is a part of an object that is still growing, as `bytes 0-999/*` is.
    pub fn is_part_of_unknown_length(&self) -> bool {
        let range = self.headers.get(header::CONTENT_RANGE);
        self.status == StatusCode::PARTIAL_CONTENT
            && range.is_some_and(|range| range.as_bytes().ends_with(b"/*"))
    }

    /// Whether it is a part that was compressed after it was cut. Its `Content-Range` then counts
    /// other bytes than those of its body, and no two such parts make a whole.
    pub fn is_coded_part(&self) -> bool {
        self.status == StatusCode::PARTIAL_CONTENT
            && self.headers.contains_key(header::CONTENT_ENCODING)
            && self.content_length().is_none()
    }

    /// Whether its media type is one in which broadcasts are sent as a response without an end.
    pub fn may_be_endless(headers: &HeaderMap) -> bool {
        let kind = headers.get(header::CONTENT_TYPE).map(HeaderValue::as_bytes);
        let kind = String::from_utf8_lossy(kind.unwrap_or_default()).to_ascii_lowercase();
        let endless = [
            "mp2t",
            "mpeg",
            "aac",
            "flv",
            "ogg",
            "webm",
            "matroska",
            "mixed-replace",
            "event-stream",
        ];
        endless.iter().any(|name| kind.contains(name))
    }
}
