//! One request as a line of JSON. It is written by hand, since it is on the path of every hit.

use std::cell::Cell;
use std::io::Write;
use std::net::IpAddr;
use std::time::{Duration, UNIX_EPOCH};

use crate::redact;

/// The most bytes of one value that are logged.
const VALUE_BYTES: usize = 2048;

/// Which bytes stand for themselves in a JSON string.
static PLAIN: [bool; 256] = {
    let (mut plain, mut byte) = ([false; 256], b' ');
    while byte < 0x7f {
        plain[byte as usize] = byte != b'"' && byte != b'\\';
        byte += 1;
    }
    plain
};

/// A request that has ended. Start from `Access::default()`. Empty texts are left out of the log.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Access<'a> {
    /// When it began, since the Unix epoch.
    pub time: Duration,
    /// Who sent it.
    pub client: Option<IpAddr>,
    /// Such as `HTTP/1.1`.
    pub protocol: &'a str,
    /// Such as `GET`.
    pub method: &'a str,
    /// The host that it named.
    pub host: &'a str,
    /// Its path and query, which the log [redacts](redact).
    pub path: &'a str,
    /// Its `Range`.
    pub range: &'a str,
    /// The response's status.
    pub status: u16,
    /// The response's `Content-Range`.
    pub content_range: &'a str,
    /// The bytes of the body that were sent.
    pub bytes: u64,
    /// What the cache did, such as `hit` or `miss`.
    pub cache: &'static str,
    /// The name of its route.
    pub route: &'a str,
    /// The time until the response began.
    pub first_byte: Duration,
    /// The time until the response ended.
    pub duration: Duration,
    /// Its `User-Agent`.
    pub user_agent: &'a str,
}

impl Access<'_> {
    pub(super) fn write(&self, line: &mut Vec<u8>) {
        line.extend_from_slice(b"{\"time\":\"");
        line.extend_from_slice(&date(self.time.as_secs()));
        fraction(line, self.time.subsec_millis());
        line.extend_from_slice(b"Z\"");
        if let Some(client) = self.client {
            line.extend_from_slice(b",\"client\":\"");
            address(line, client);
            line.push(b'"');
        }
        text(line, b",\"protocol\":\"", self.protocol);
        text(line, b",\"method\":\"", self.method);
        let user_end = self.host.bytes().rposition(|byte| byte == b'@');
        text(
            line,
            b",\"host\":\"",
            &self.host[user_end.map_or(0, |at| at + 1)..],
        );
        text(line, b",\"path\":\"", &redact(self.path));
        text(line, b",\"range\":\"", self.range);
        number(line, b",\"status\":", self.status.into());
        text(line, b",\"content_range\":\"", self.content_range);
        number(line, b",\"bytes\":", self.bytes);
        text(line, b",\"cache\":\"", self.cache);
        text(line, b",\"route\":\"", self.route);
        milliseconds(line, b",\"first_byte_ms\":", self.first_byte);
        milliseconds(line, b",\"duration_ms\":", self.duration);
        text(line, b",\"user_agent\":\"", self.user_agent);
        line.extend_from_slice(b"}\n");
    }
}

/// RFC 3339, up to the seconds.
fn date(seconds: u64) -> [u8; 19] {
    thread_local!(static LAST: Cell<(u64, [u8; 19])> = const { Cell::new((0, *b"1970-01-01T00:00:00")) });
    let (known, mut date) = LAST.get();
    if known != seconds {
        // The last second of the year 9999.
        let time = UNIX_EPOCH + Duration::from_secs(seconds.min(253_402_300_799));
        date.copy_from_slice(
            &humantime::format_rfc3339_seconds(time)
                .to_string()
                .as_bytes()[..19],
        );
        LAST.set((seconds, date));
    }
    date
}

fn address(line: &mut Vec<u8>, address: IpAddr) {
    match address.to_canonical() {
        IpAddr::V4(address) => {
            for (before, octet) in [&b""[..], b".", b".", b"."]
                .into_iter()
                .zip(address.octets())
            {
                number(line, before, octet.into());
            }
        }
        address => _ = write!(line, "{address}"),
    }
}

#[inline]
fn number(line: &mut Vec<u8>, before: &[u8], value: u64) {
    line.extend_from_slice(before);
    line.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
}

#[inline]
fn milliseconds(line: &mut Vec<u8>, before: &[u8], time: Duration) {
    number(line, before, time.as_millis() as u64);
    fraction(line, time.subsec_micros() % 1000);
}

fn fraction(line: &mut Vec<u8>, thousandths: u32) {
    let digit = |unit: u32| b'0' + (thousandths / unit % 10) as u8;
    line.extend_from_slice(&[b'.', digit(100), digit(10), digit(1)]);
}

#[inline]
fn text(line: &mut Vec<u8>, before: &[u8], value: &str) {
    if value.is_empty() {
        return;
    }
    let value = &value[..value.floor_char_boundary(VALUE_BYTES)];
    let is_plain = |unit: u16| PLAIN.get(usize::from(unit)) == Some(&true);
    line.extend_from_slice(before);
    if value
        .bytes()
        .fold(true, |all, byte| all & is_plain(byte.into()))
    {
        line.extend_from_slice(value.as_bytes());
    } else {
        // Only ASCII is written, so that nothing can drive a terminal.
        for unit in value.encode_utf16() {
            match is_plain(unit) {
                true => line.push(unit as u8),
                false => _ = write!(line, "\\u{unit:04x}"),
            }
        }
    }
    line.push(b'"');
}
