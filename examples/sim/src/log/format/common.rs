//! The common and combined formats of nginx and Apache, with any further fields.

use memchr::memchr;

use super::{Cause, Field, Fields, find_unescaped};

const UNKNOWN: Cause = "it is in no known format; describe it with --log-format";

/// `[host] client ident user [time] "request" status bytes ["referrer" "agent"] …`
pub(super) fn split<'a>(line: &'a [u8], fields: &mut Fields<'a>) -> Result<usize, Cause> {
    // An address or a syslog prefix may have brackets too, but no request follows those.
    let quote = memchr(b'"', line).ok_or(UNKNOWN)?;
    let open = memchr::memrchr(b'[', &line[..quote]).ok_or(UNKNOWN)?;
    let close = open + memchr(b']', &line[open..quote]).ok_or(UNKNOWN)?;
    fields.set(Field::Time, &line[open + 1..close]);
    let mut before = line[..open]
        .trim_ascii()
        .rsplit(|&byte| byte == b' ')
        .skip(2);
    fields.set(Field::Client, before.next().ok_or(UNKNOWN)?);
    if let (Some(host), None) = (before.next(), before.next()) {
        fields.set(Field::Host, host);
    }

    let (mut rest, mut count, mut quoted) = (&line[quote..], 0, 0);
    while !rest.is_empty() {
        let is_quoted = rest[0] == b'"';
        let end = match is_quoted {
            true => 1 + find_unescaped(&rest[1..], b"\"").ok_or("it ends inside a quoted field")?,
            false => memchr(b' ', rest).unwrap_or(rest.len()),
        };
        let text = &rest[usize::from(is_quoted)..end];
        rest = rest.get(end + 1..).unwrap_or_default().trim_ascii_start();
        let field = match count {
            0 => Some(Field::Request),
            1 => Some(Field::Status),
            2 => Some(Field::Bytes),
            _ => further(text, is_quoted.then_some(quoted)),
        };
        quoted += usize::from(is_quoted && count > 2);
        count += 1;
        match field {
            // Apache writes a body of no bytes so.
            Some(Field::Bytes) if text == b"-" => fields.set(Field::Bytes, &b"0"[..]),
            Some(field) => fields.set(field, text),
            None => {}
        }
    }
    Ok(count)
}

/// What a field after the size is, by its look and by its place among the quoted ones.
fn further(text: &[u8], place: Option<usize>) -> Option<Field> {
    let is_addresses = || {
        let first = text.split(|&byte| byte == b',').next().unwrap_or_default();
        str::from_utf8(first).is_ok_and(|first| first.parse::<std::net::IpAddr>().is_ok())
    };
    match place {
        _ if text.starts_with(b"bytes=") => Some(Field::Range),
        _ if text.starts_with(b"bytes ") => Some(Field::ContentRange),
        Some(1) => Some(Field::Agent),
        Some(2..) if is_addresses() => Some(Field::Forwarded),
        Some(2..) if memchr::memmem::find(text, b"sid=").is_some() => Some(Field::Session),
        _ => None,
    }
}
