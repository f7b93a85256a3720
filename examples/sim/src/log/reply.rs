//! What one log line says was sent.

use std::borrow::Cow;

use memchr::{memchr, memmem};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::format::{Cause, Field, Fields};
use super::time::Times;

/// No object is larger than 1 TiB, which bounds the work that one line can cause.
const LARGEST: u64 = 1 << 40;

/// Where in its object a body starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Offset {
    At(u64),
    /// So far before the end.
    FromEnd(u64),
    /// It is a part, and the log does not say which.
    Unknown,
}

/// A body that a cache could have served.
#[derive(Debug)]
pub(super) struct Reply<'a> {
    /// Microseconds since 1970.
    pub(super) time: u64,
    /// A hash of what tells this client from others.
    pub(super) client: u64,
    pub(super) host: &'a [u8],
    pub(super) path: &'a [u8],
    /// Without the parameters that do not choose the content.
    pub(super) query: Cow<'a, [u8]>,
    pub(super) offset: Offset,
    /// What was sent, which is less than `asked` if the client left.
    pub(super) bytes: u64,
    /// `None` for everything up to the end.
    pub(super) asked: Option<u64>,
    /// The length of the object, if the line gives it.
    pub(super) length: Option<u64>,
}

fn number(text: &[u8]) -> Option<u64> {
    str::from_utf8(text.trim_ascii()).ok()?.parse().ok()
}

fn split_once(text: &[u8], at: u8) -> (&[u8], &[u8]) {
    memchr(at, text).map_or((text, &[]), |at| (&text[..at], &text[at + 1..]))
}

impl<'a> Reply<'a> {
    /// `None` for a line that is readable, but no part of an object.
    pub(super) fn of(
        fields: &'a Fields<'_>,
        times: &mut Times,
        ignored: &[String],
    ) -> Result<Option<Self>, Cause> {
        let time = times.read(&fields[Field::Date], &fields[Field::Time]);
        let time = time.ok_or("its time is missing, or in no known form")?;
        let status = match &fields[Field::Status] {
            [] => None,
            text => Some(number(text).ok_or("its status is not a number")?),
        };
        let (method, target) = match &fields[Field::Request] {
            request if !request.contains(&b' ') => (&fields[Field::Method], &fields[Field::Path]),
            request => {
                let (method, rest) = split_once(request, b' ');
                let end =
                    memchr::memrchr(b' ', rest).filter(|&at| rest[at..].starts_with(b" HTTP/"));
                (method, &rest[..end.unwrap_or(rest.len())])
            }
        };
        if !matches!(method, b"GET" | b"")
            || !matches!(status, None | Some(200 | 206))
            || fields[Field::Protocol].starts_with(b"RTSP")
        {
            return Ok(None);
        }
        if target.is_empty() {
            return Err("it has no path");
        }
        let sent = number(&fields[Field::Bytes]).or(number(&fields[Field::BytesWithHead]));
        let sent = sent.ok_or("its size is missing, or not a number")?;

        let is_part = status.map_or(!fields[Field::Range].is_empty(), |status| status == 206);
        let stated = number(&fields[Field::ContentLength]);
        let (offset, asked, length) = match is_part {
            true => part(fields),
            false => (Offset::At(0), None, stated),
        };
        let asked = asked.or(stated.filter(|_| is_part));
        let bytes = sent.min(asked.or(stated).unwrap_or(u64::MAX));
        let start = if let Offset::At(start) = offset {
            start
        } else {
            0
        };
        if start.saturating_add(bytes).max(length.unwrap_or(0)) > LARGEST {
            return Err("its object would be larger than 1 TiB");
        }

        let (path, query) = split_once(target, b'?');
        let query = if query.is_empty() {
            &fields[Field::Query]
        } else {
            query
        };
        Ok((bytes > 0).then(|| Self {
            time,
            client: client(fields, query),
            host: &fields[Field::Host],
            path,
            query: without(query, ignored),
            offset,
            bytes,
            asked: asked.map(|asked| asked.min(LARGEST)),
            length,
        }))
    }
}

/// Where a 206 starts, how much was asked for, and the object's length.
fn part(fields: &Fields<'_>) -> (Offset, Option<u64>, Option<u64>) {
    let bounds = |spec| {
        let (first, last) = split_once(spec, b'-');
        (number(first), number(last))
    };
    let count = |first: u64, last: Option<u64>| Some(last?.checked_sub(first)?.saturating_add(1));
    let (span, length) = split_once(split_once(&fields[Field::ContentRange], b' ').1, b'/');
    if let (Some(first), last) = bounds(span) {
        return (Offset::At(first), count(first, last), number(length));
    }
    // Several ranges are taken as one that starts with the first.
    let (spec, others) = split_once(split_once(&fields[Field::Range], b'=').1, b',');
    match (number(&fields[Field::RangeStart]), bounds(spec)) {
        (Some(first), _) => (Offset::At(first), None, None),
        (_, (Some(first), last)) => (
            Offset::At(first),
            count(first, last.filter(|_| others.is_empty())),
            None,
        ),
        (_, (None, Some(count))) => (Offset::FromEnd(count.min(LARGEST)), Some(count), None),
        _ => (Offset::Unknown, None, None),
    }
}

fn parameters(query: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let each = query.split(|&byte| byte == b'&');
    each.map(|parameter| (split_once(parameter, b'=').0, parameter))
}

fn without<'a>(query: &'a [u8], ignored: &[String]) -> Cow<'a, [u8]> {
    let is_kept = |name: &[u8]| name != b"CMCD" && ignored.iter().all(|key| key.as_bytes() != name);
    if parameters(query).all(|(name, _)| is_kept(name)) {
        return query.into();
    }
    let kept: Vec<_> = parameters(query)
        .filter(|(name, _)| is_kept(name))
        .map(|(_, whole)| whole)
        .collect();
    kept.join(&b'&').into()
}

/// As in the proxy: the CMCD session, or else the addresses and the user agent.
fn client(fields: &Fields<'_>, query: &[u8]) -> u64 {
    let cmcd = parameters(query).find(|(name, _)| *name == b"CMCD");
    let in_query = cmcd.and_then(|(_, list)| {
        // CloudFront encodes the query a second time.
        let id = &list[memmem::find(list, b"sid%")?..];
        let end = [&b"%2C"[..], b"%2c", b"%252C"].map(|comma| memmem::find(id, comma));
        Some(&id[..end.into_iter().flatten().min().unwrap_or(id.len())])
    });
    let header = &fields[Field::Session];
    match in_query {
        Some(id) => xxh3_64(id),
        None if !header.is_empty() => {
            let id = &header[memmem::find(header, b"sid=").unwrap_or(0)..];
            xxh3_64(split_once(id, b',').0)
        }
        None => [Field::Client, Field::Forwarded, Field::Agent]
            .into_iter()
            .fold(0, |seed, field| xxh3_64_with_seed(&fields[field], seed)),
    }
}
