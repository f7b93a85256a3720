//! The syntax that header fields share, and the fields that end at the next hop.

use std::time::{Duration, UNIX_EPOCH};

use http::header::{self, AsHeaderName};
use http::{HeaderMap, HeaderName, HeaderValue};

/// The addresses that a request has come through, the client's first.
pub static FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
/// The host that the client asked.
pub static FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
/// The scheme that the client used.
pub static FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

/// Whether proxies tell an origin, in a field of this name, what URL the client asked for.
pub fn tells_of_url(name: &HeaderName) -> bool {
    let name = name.as_str();
    matches!(
        name,
        "forwarded" | "x-host" | "x-original-uri" | "x-original-url" | "x-rewrite-url"
    ) || (name.starts_with("x-forwarded-") && name != "x-forwarded-for")
}

/// The members of a comma-separated field, over all its lines. Commas inside quotes do not split.
pub fn members(headers: &HeaderMap, name: impl AsHeaderName) -> impl Iterator<Item = &[u8]> {
    let lines = headers.get_all(name).into_iter();
    lines.flat_map(|line| split_list(line.as_bytes()))
}

/// The members of one comma-separated list, trimmed, without the empty ones.
pub fn split_list(list: &[u8]) -> impl Iterator<Item = &[u8]> {
    let (mut quoted, mut escaped) = (false, false);
    list.split(move |&byte| {
        quoted ^= byte == b'"' && !escaped;
        escaped = quoted && byte == b'\\' && !escaped;
        byte == b',' && !quoted
    })
    .map(<[u8]>::trim_ascii)
    .filter(|member| !member.is_empty())
}

/// Splits at the first `separator`.
pub fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let at = text.iter().position(|&byte| byte == separator)?;
    Some((&text[..at], &text[at + 1..]))
}

/// Strips one pair of quotes, if there is one.
pub fn unquoted(text: &[u8]) -> &[u8] {
    match text {
        [b'"', inner @ .., b'"'] => inner,
        _ => text,
    }
}

/// Reads a run of digits. A number too large to hold becomes the largest.
pub fn number(digits: &[u8]) -> Option<u64> {
    let valid = !digits.is_empty() && digits.iter().all(u8::is_ascii_digit);
    valid.then(|| {
        digits.iter().fold(0u64, |sum, digit| {
            sum.saturating_mul(10).saturating_add((digit - b'0').into())
        })
    })
}

/// Reads a count of seconds, capped at 2³¹ (RFC 9111, 1.2.2).
pub fn seconds(digits: &[u8]) -> Option<Duration> {
    number(digits).map(|count| Duration::from_secs(count.min(1 << 31)))
}

/// Reads a date in any of HTTP's three formats, as the time since 1970.
pub fn date(headers: &HeaderMap, name: impl AsHeaderName) -> Option<Duration> {
    let text = headers.get(name)?.to_str().ok()?;
    exact_date(text).or_else(|| careless_date(text))
}

fn exact_date(text: &str) -> Option<Duration> {
    let time = httpdate::parse_http_date(text).ok()?;
    time.duration_since(UNIX_EPOCH).ok()
}

/// Reads a date whose letters are in the wrong case, or whose weekday is wrong (RFC 9111, 4.2).
fn careless_date(text: &str) -> Option<Duration> {
    let mut starts_word = true;
    let recased = text.chars().map(|each| {
        match std::mem::replace(&mut starts_word, !each.is_ascii_alphabetic()) {
            true => each.to_ascii_uppercase(),
            false => each.to_ascii_lowercase(),
        }
    });
    let text = recased.collect::<String>().replace("Gmt", "GMT");
    let rest = text.get(3..)?;
    ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
        .iter()
        .find_map(|day| exact_date(&format!("{day}{rest}")))
}

/// How long `Retry-After` asks a client to wait.
pub fn retry_after(response: &HeaderMap) -> Option<Duration> {
    let until = || date(response, header::RETRY_AFTER)?.checked_sub(date(response, header::DATE)?);
    seconds(response.get(header::RETRY_AFTER)?.as_bytes()).or_else(until)
}

/// Writes a time since 1970 as a date, up to the last that has four digits for its year.
pub fn date_value(time: Duration) -> HeaderValue {
    const LAST: Duration = Duration::from_secs(253_402_300_799);
    value(httpdate::fmt_http_date(UNIX_EPOCH + time.min(LAST)))
}

/// How many more hops a TRACE or OPTIONS may go.
pub fn max_forwards(request: &HeaderMap) -> Option<u64> {
    number(request.get(header::MAX_FORWARDS)?.as_bytes())
}

/// Makes a field value from text that the proxy composed of numbers, tokens and parts of URIs.
pub fn value(text: String) -> HeaderValue {
    // As bytes, since a path may hold raw UTF-8, which a value made from text may not.
    HeaderValue::try_from(text.into_bytes())
        .expect("numbers, tokens and URIs hold no control characters")
}

/// Adds `member` to the end of a list field, leaving the field on one line.
pub fn push_member(headers: &mut HeaderMap, name: HeaderName, member: HeaderValue) {
    if !headers.contains_key(&name) {
        headers.insert(name, member);
        return;
    }
    let lines = headers.get_all(&name).into_iter().chain([&member]);
    let lines: Vec<_> = lines.map(HeaderValue::as_bytes).collect();
    let list = HeaderValue::from_bytes(&lines.join(&b", "[..]));
    headers.insert(name, list.expect("valid values stay valid when joined"));
}

/// Removes the fields that describe one connection (RFC 9110, 7.6.1; RFC 9111, 3.1).
pub fn remove_hop_by_hop(headers: &mut HeaderMap) {
    let named =
        members(headers, header::CONNECTION).filter_map(|name| HeaderName::from_bytes(name).ok());
    let fixed = headers.keys().filter(|name| is_hop_by_hop(name)).cloned();
    let names: Vec<_> = named.chain(fixed).collect();
    for name in names {
        // Transfer-Encoding overrides a length sent beside it (RFC 9112, 6.3).
        if headers.remove(&name).is_some() && name == header::TRANSFER_ENCODING {
            headers.remove(header::CONTENT_LENGTH);
        }
    }
}

fn is_hop_by_hop(name: &HeaderName) -> bool {
    matches!(
        name.as_str(),
        "connection"
            | "http2-settings"
            | "keep-alive"
            | "proxy-authenticate"
            | "proxy-authentication-info"
            | "proxy-authorization"
            | "proxy-connection"
            | "te"
            | "trailer"
            | "transfer-encoding"
            | "upgrade"
    )
}

/// Builds headers from `name: value` lines.
/// Whether a request asks for a tunnel or another protocol, which no cache can give. `Upgrade`
/// counts only if `Connection` names it (RFC 9110, 7.8), and an offer of `h2c` may be ignored.
pub fn opens_tunnel(method: &http::Method, headers: &HeaderMap) -> bool {
    let is_named =
        || members(headers, header::CONNECTION).any(|name| name.eq_ignore_ascii_case(b"upgrade"));
    method == http::Method::CONNECT
        || (headers.get(header::UPGRADE).is_some_and(|to| to != "h2c") && is_named())
}

#[cfg(test)]
pub(crate) fn parse(lines: &str) -> HeaderMap {
    let field = |line: &str| {
        let (name, value) = line.split_once(':').unwrap();
        (name.parse().unwrap(), value.trim().parse().unwrap())
    };
    lines.lines().map(field).collect::<HeaderMap<HeaderValue>>()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commas_in_quotes_do_not_split() {
        let headers = parse("a: x=\"1,\\\"2\", ,y\na: z");
        let found: Vec<_> = members(&headers, "a").collect();
        assert_eq!(found, [&b"x=\"1,\\\"2\""[..], b"y", b"z"]);
    }

    #[test]
    fn a_date_is_read_in_any_case_but_in_no_other_form() {
        let of = |text: &str| date(&parse(&format!("date: {text}")), "date");
        for text in [
            "FRI, 02 JAN 1970 00:00:00 gmt",
            "friday, 02-jan-70 00:00:00 GMT",
            "Mon Jan  2 00:00:00 1970",
        ] {
            assert_eq!(of(text), Some(Duration::from_secs(86_400)), "{text}");
        }
        for text in [
            "0",
            "Fri, 02 Jan 1970 00:00:00 UTC",
            "Fri, 2 Jan 1970 00:00:00 GMT",
        ] {
            assert_eq!(of(text), None, "{text}");
        }
    }

    #[test]
    fn fields_named_by_connection_go_with_it() {
        let mut headers = parse("connection: close, X-A\nx-a: 1\nx-b: 2\nkeep-alive: timeout=5");
        remove_hop_by_hop(&mut headers);
        assert_eq!(headers, parse("x-b: 2"));
    }
}
