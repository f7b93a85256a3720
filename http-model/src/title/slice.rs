//! Byte ranges that a live playlist lists.
//!
//! Their file grows, so its length and validators change with every request. A listed range never
//! does, and is cached as an object of its own.

use std::ops::Range;

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header, response};

use crate::rules::fields;

/// Holds, in a slice's stored head, the length that the origin gave for its file, or `*`.
static FILE_LENGTH: HeaderName = HeaderName::from_static("mocha-file-length");

/// A range of a file. It ends at `u64::MAX` if it takes the rest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Slice<'a> {
    /// The file's key.
    pub file: &'a str,
    /// The bytes.
    pub range: Range<u64>,
}

impl<'a> Slice<'a> {
    /// Its own key, such as `/live.mp4#100-200`.
    pub fn key(&self) -> String {
        format!("{}#{}-{}", self.file, self.range.start, self.range.end)
    }

    /// The slice that has this key.
    pub fn of(key: &'a str) -> Option<Self> {
        let (file, range) = key.split_once('#')?;
        let (start, end) = range.split_once('-')?;
        let range = start.parse().ok()?..end.parse().ok()?;
        Some(Self { file, range }).filter(|slice| !slice.range.is_empty())
    }

    /// Makes a request ask for exactly this range.
    pub fn ask(&self, request: &mut HeaderMap) {
        let Range { start, end } = self.range;
        let last = (end < u64::MAX).then(|| (end - 1).to_string());
        let range = format!("bytes={start}-{}", last.unwrap_or_default());
        request.insert(header::RANGE, fields::value(range));
        request.remove(header::IF_RANGE);
    }

    /// Turns a 206 with exactly this range into the 200 of an object. Returns whether it was one.
    pub fn make_whole(&self, reply: &mut response::Parts) -> bool {
        let sent = reply.headers.get(header::CONTENT_RANGE).and_then(|field| {
            let (span, length) = field
                .to_str()
                .ok()?
                .strip_prefix("bytes ")?
                .split_once('/')?;
            let (first, last) = span.trim().split_once('-')?;
            let end = last.parse::<u64>().ok()?.checked_add(1)?;
            let fits = first.parse() == Ok(self.range.start)
                && [end, u64::MAX].contains(&self.range.end)
                && (length == "*" || length.parse().is_ok_and(|length: u64| length >= end));
            HeaderValue::from_str(length).ok().filter(|_| fits)
        });
        let is_part = reply.status == StatusCode::PARTIAL_CONTENT
            && !reply.headers.contains_key(header::CONTENT_ENCODING);
        let Some(length) = sent.filter(|_| is_part) else {
            return false;
        };
        reply.status = StatusCode::OK;
        reply.headers.remove(header::CONTENT_RANGE);
        reply.headers.insert(&FILE_LENGTH, length);
        true
    }

    /// Turns that 200 back into a 206.
    pub fn make_part(&self, reply: &mut response::Parts) {
        /// The last byte that is named for a range whose end is not known yet (RFC 8673, 2.2).
        const FAR: u64 = (1 << 53) - 1;
        let Range { start, end } = self.range;
        let length = reply.headers.get(header::CONTENT_LENGTH);
        let length = length.and_then(|length| fields::number(length.as_bytes()));
        let end = length.map_or(end.min(FAR + 1), |length| start.saturating_add(length));
        let file = Self::take_file_length(&mut reply.headers).filter(|file| *file >= end);
        let file = file.map_or("*".to_owned(), |length| length.to_string());
        let range = format!("bytes {start}-{}/{file}", end.saturating_sub(1));
        reply.status = StatusCode::PARTIAL_CONTENT;
        reply
            .headers
            .insert(header::CONTENT_RANGE, fields::value(range));
    }

    /// Takes out of a slice's head how long its file was, if the origin said.
    pub fn take_file_length(headers: &mut HeaderMap) -> Option<u64> {
        fields::number(headers.remove(&FILE_LENGTH)?.as_bytes())
    }
}

/// A segment that has just been finished, whose parts are ranges of it from its first byte on.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Joint {
    /// The segment's key, which may be a slice's.
    pub segment: String,
    /// The key of the file that holds it.
    pub file: String,
    /// The ranges of that file that are its parts, end to end.
    pub parts: Vec<Range<u64>>,
}
