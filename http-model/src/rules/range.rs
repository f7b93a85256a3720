//! `Range` and `Content-Range` (RFC 9110, 14).

use std::ops::Range;

use http::{HeaderMap, HeaderValue, header};

use super::fields;

/// The most ranges in one request.
pub const MAX_RANGES: usize = 64;

/// One range as a client states it, before the length is known.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Spec {
    /// A half-open span, which may run past the end.
    Span(Range<u64>),
    /// So many bytes at the end.
    Suffix(u64),
}

/// A request with more than [`MAX_RANGES`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TooManyRanges;

/// The ranges that a request asks for. None, if the field is absent, malformed or in another unit.
pub fn requested(headers: &HeaderMap) -> Result<Vec<Spec>, TooManyRanges> {
    let list = headers
        .get(header::RANGE)
        .and_then(|field| fields::split_once(field.as_bytes(), b'='))
        .filter(|(unit, _)| unit.eq_ignore_ascii_case(b"bytes"));
    let Some((_, list)) = list else {
        return Ok(Vec::new());
    };
    if fields::split_list(list).nth(MAX_RANGES).is_some() {
        return Err(TooManyRanges);
    }
    let specs: Option<_> = fields::split_list(list).map(spec).collect();
    Ok(specs.unwrap_or_default())
}

fn spec(text: &[u8]) -> Option<Spec> {
    Some(match fields::split_once(text, b'-')? {
        (b"", count) => Spec::Suffix(fields::number(count)?),
        (first, b"") => Spec::Span(fields::number(first)?..u64::MAX),
        (first, last) => {
            let (first, last) = (fields::number(first)?, fields::number(last)?);
            (first <= last).then_some(Spec::Span(first..last.saturating_add(1)))?
        }
    })
}

/// The spans of an object of `length` bytes that `specs` select, in the order asked.
///
/// If any overlap, all are sorted and merged, so that no answer is larger than the object.
pub fn select(specs: &[Spec], length: u64) -> Vec<Range<u64>> {
    let mut spans: Vec<_> = specs
        .iter()
        .map(|spec| match spec {
            Spec::Span(span) => span.start..span.end.min(length),
            Spec::Suffix(count) => length.saturating_sub(*count)..length,
        })
        .filter(|span| !span.is_empty())
        .collect();
    let overlap = spans.iter().enumerate().any(|(index, one)| {
        let overlaps = |other: &Range<u64>| one.start < other.end && other.start < one.end;
        spans[..index].iter().any(overlaps)
    });
    if overlap {
        spans.sort_by_key(|span| span.start);
        spans.dedup_by(|next, kept| {
            let joins = next.start <= kept.end;
            if joins {
                kept.end = kept.end.max(next.end);
            }
            joins
        });
    }
    spans
}

/// Whether a response has a `Content-Range` with any position in it, valid or not.
pub(crate) fn names_part(response: &HeaderMap) -> bool {
    let mut lines = response.get_all(header::CONTENT_RANGE).into_iter();
    lines.any(|line| line.as_bytes().iter().any(u8::is_ascii_digit))
}

/// What a 206 says that it carries.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ContentRange {
    /// Never empty.
    pub span: Range<u64>,
    /// The length of the whole object.
    pub length: u64,
}

impl ContentRange {
    /// Reads the field, if there is exactly one and it states a span within a known length.
    pub fn of(headers: &HeaderMap) -> Option<Self> {
        let mut lines = headers.get_all(header::CONTENT_RANGE).into_iter();
        let (unit, rest) = fields::split_once(lines.next()?.as_bytes(), b' ')?;
        let (span, length) = fields::split_once(rest.trim_ascii(), b'/')?;
        let (Spec::Span(span), length) = (spec(span)?, fields::number(length)?) else {
            return None;
        };
        let valid = unit.eq_ignore_ascii_case(b"bytes") && span.end <= length && length < u64::MAX;
        (valid && lines.next().is_none()).then_some(Self { span, length })
    }

    /// Whether the span is all of the object.
    pub fn is_whole(&self) -> bool {
        self.span == (0..self.length)
    }

    /// The field's value.
    pub fn to_value(&self) -> HeaderValue {
        use std::fmt::Write;
        let mut text = String::with_capacity(48);
        let (first, last) = (self.span.start, self.span.end - 1);
        write!(text, "bytes {first}-{last}/{}", self.length).expect("a String takes any text");
        fields::value(text)
    }
}

#[cfg(test)]
#[allow(clippy::single_range_in_vec_init)]
mod tests {
    use super::*;

    fn of_100(field: &str) -> Option<Vec<Range<u64>>> {
        let specs = requested(&fields::parse(&format!("range: {field}"))).unwrap();
        (!specs.is_empty()).then(|| select(&specs, 100))
    }

    #[test]
    fn ranges_are_cut_to_the_object() {
        assert_eq!(of_100("bytes=0-0"), Some(vec![0..1]));
        assert_eq!(of_100("Bytes=90-"), Some(vec![90..100]));
        assert_eq!(of_100("bytes=-500"), Some(vec![0..100]));
        assert_eq!(
            of_100("bytes=5-99999999999999999999999"),
            Some(vec![5..100])
        );
        assert_eq!(
            of_100("bytes=-1, 200-300 ,,0-9"),
            Some(vec![99..100, 0..10])
        );
        assert_eq!(of_100("bytes=100-,-0"), Some(vec![]));
    }

    #[test]
    fn overlapping_ranges_merge() {
        assert_eq!(of_100("bytes=50-60,0-,0-"), Some(vec![0..100]));
        assert_eq!(of_100("bytes=80-89,5-20,0-9"), Some(vec![0..21, 80..90]));
    }

    #[test]
    fn a_malformed_field_is_ignored() {
        for field in [
            "bytes=",
            "bytes=-",
            "bytes=5-2",
            "bytes=0-1,x",
            "bytes=+1-2",
            "items=0-1",
        ] {
            assert_eq!(of_100(field), None, "{field}");
        }
    }

    #[test]
    fn an_impossible_content_range_is_refused() {
        let of = |field: &str| ContentRange::of(&fields::parse(&format!("content-range: {field}")));
        assert_eq!(
            of("bytes 5-9/10"),
            Some(ContentRange {
                span: 5..10,
                length: 10
            })
        );
        for field in [
            "bytes 5-10/10",
            "bytes 9-5/10",
            "bytes 5-/10",
            "bytes 0-9/*",
            "bytes */10",
        ] {
            assert_eq!(of(field), None, "{field}");
        }
    }
}
