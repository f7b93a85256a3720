//! Which response a request's conditions and ranges call for (RFC 9110, 13.2.2).

use std::ops::Range;
use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header};

use crate::object::Head;
use crate::rules::directives::CDN_CACHE_CONTROL;
use crate::rules::range::{self, ContentRange, Spec};
use crate::rules::{conditional, fields};
use crate::{ClientRequest, Multipart};

/// A response's status, and the spans of the object that it carries.
#[derive(Debug)]
pub struct Plan {
    /// The status to answer with.
    pub status: StatusCode,
    /// None is empty. A body of unknown length is `0..u64::MAX`.
    pub spans: Vec<Range<u64>>,
}

impl Plan {
    /// The answer to `inbound`, which asks for the ranges `specs`, from the response `head`.
    pub fn new(inbound: &ClientRequest, specs: &[Spec], head: &Head) -> Self {
        let (request, bare) = (&inbound.headers, |status| Self {
            status,
            spans: Vec::new(),
        });
        if head.status.is_success() {
            if conditional::precondition_fails(request, &head.headers) {
                return bare(StatusCode::PRECONDITION_FAILED);
            } else if conditional::not_modified(request, &head.headers) {
                return bare(StatusCode::NOT_MODIFIED);
            }
        }
        let ranged = !specs.is_empty()
            && head.status == StatusCode::OK
            && conditional::range_applies(request, &head.headers);
        // The end of an empty object can be asked for, but no Content-Range can describe it.
        let wants_end = || specs.iter().any(|spec| matches!(spec, Spec::Suffix(1..)));
        match head.length {
            _ if inbound.method == Method::HEAD => bare(head.status),
            Some(0) if !ranged || wants_end() => bare(head.status),
            Some(length) if ranged => {
                let mut spans = range::select(specs, length);
                if head.indivisible {
                    spans.sort_by_key(|span| span.start);
                }
                match spans.is_empty() {
                    true => bare(StatusCode::RANGE_NOT_SATISFIABLE),
                    false => Self {
                        status: StatusCode::PARTIAL_CONTENT,
                        spans,
                    },
                }
            }
            length => {
                let whole = 0..length.unwrap_or(u64::MAX);
                Self {
                    status: head.status,
                    spans: vec![whole],
                }
            }
        }
    }

    /// Whether the ranges `specs` suggest that the client knows of more than `head` has, as the
    /// player of a live playlist does when its segments are ranges of one growing file.
    pub fn passes_end(&self, specs: &[Spec], head: &Head) -> bool {
        /// A file that had been left alone for this long is taken to be complete.
        const SETTLED: Duration = Duration::from_secs(600);
        let length = head.length.unwrap_or(u64::MAX);
        // A reader of blocks asks past the end without knowing anything, and so may a first request.
        let straddles = |span: &Range<u64>| {
            span.start > 0
                && (length + 1..u64::MAX).contains(&span.end)
                && !span.end.is_multiple_of(4096)
        };
        let may_grow = || {
            let dates = [header::LAST_MODIFIED, header::DATE];
            match dates.map(|name| fields::date(&head.headers, name)) {
                [Some(modified), Some(date)] => date < modified + SETTLED,
                _ => true,
            }
        };
        let mut spans = specs.iter().filter_map(|spec| match spec {
            Spec::Span(span) if length < u64::MAX => Some(span),
            _ => None,
        });
        match self.status {
            StatusCode::RANGE_NOT_SATISFIABLE => spans.any(|span| *span != (0..u64::MAX)),
            StatusCode::PARTIAL_CONTENT => spans.any(straddles) && may_grow(),
            _ => false,
        }
    }

    /// Removes the fields that are digests of one message's content, and not of the object.
    pub fn remove_digests(headers: &mut HeaderMap) {
        let is_digest = |name: &&HeaderName| {
            let name = name.as_str();
            matches!(
                name,
                "content-digest" | "content-md5" | "x-ms-content-crc64"
            )
        };
        while let Some(name) = headers.keys().find(is_digest).cloned() {
            headers.remove(name);
        }
    }

    /// Turns the headers of an object of `length` bytes into those of the planned message.
    /// `random` is an unforeseeable number, for the boundary between several ranges.
    pub fn describe(
        &self,
        headers: &mut HeaderMap,
        length: Option<u64>,
        random: impl FnOnce() -> u64,
    ) -> Option<Multipart> {
        let (mut multipart, total) = (None, length.unwrap_or_default());
        let sent = match (self.status, &*self.spans) {
            (StatusCode::PARTIAL_CONTENT, [span]) => {
                let range = ContentRange {
                    span: span.clone(),
                    length: total,
                };
                headers.insert(header::CONTENT_RANGE, range.to_value());
                Some(span.end - span.start)
            }
            (StatusCode::PARTIAL_CONTENT, spans) => {
                let framing = multipart
                    .insert(Multipart::new(headers, spans, total, random()))
                    .overhead();
                spans
                    .iter()
                    .try_fold(framing, |sum, span| sum.checked_add(span.end - span.start))
            }
            (StatusCode::NOT_MODIFIED, _) => {
                remove_content_fields(headers);
                None
            }
            (StatusCode::PRECONDITION_FAILED | StatusCode::RANGE_NOT_SATISFIABLE, _) => {
                // The object's lifetime is not the error's.
                remove_content_fields(headers);
                headers.remove(header::CACHE_CONTROL);
                headers.remove(&CDN_CACHE_CONTROL);
                headers.remove(header::EXPIRES);
                if self.status == StatusCode::RANGE_NOT_SATISFIABLE {
                    headers.insert(
                        header::CONTENT_RANGE,
                        fields::value(format!("bytes */{total}")),
                    );
                }
                Some(0)
            }
            (StatusCode::NO_CONTENT, _) => None,
            _ => length,
        };
        if self.status != StatusCode::OK {
            Self::remove_digests(headers);
        }
        if let Some(sent) = sent {
            headers.insert(header::CONTENT_LENGTH, sent.into());
        }
        if matches!(self.status, StatusCode::OK | StatusCode::PARTIAL_CONTENT) && length.is_some() {
            headers.insert(header::ACCEPT_RANGES, HeaderValue::from_static("bytes"));
        }
        multipart
    }
}

fn remove_content_fields(headers: &mut HeaderMap) {
    for name in [
        header::CONTENT_ENCODING,
        header::CONTENT_LANGUAGE,
        header::CONTENT_TYPE,
    ] {
        headers.remove(name);
    }
}
