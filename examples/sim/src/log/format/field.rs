//! The fields of a log line that matter, under the names that servers give them.

use std::borrow::Cow;
use std::ops::Index;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::log) enum Field {
    Time,
    /// Where the time of day is a field of its own.
    Date,
    Client,
    Forwarded,
    Agent,
    /// Names a viewer outright, as CMCD's session does.
    Session,
    /// The method, the target and the protocol.
    Request,
    Method,
    Protocol,
    Host,
    Path,
    Query,
    Status,
    Bytes,
    BytesWithHead,
    ContentLength,
    Range,
    ContentRange,
    RangeStart,
}

const FIELDS: usize = Field::RangeStart as usize + 1;

/// Our own name comes first, then those of nginx, CloudFront and common JSON logs.
#[rustfmt::skip]
const NAMES: [(Field, &[&str]); FIELDS] = [
    (Field::Time, &["time", "time_local", "time_iso8601", "msec", "timestamp", "@timestamp", "ts"]),
    (Field::Date, &["date"]),
    (Field::Client, &["client", "remote_addr", "realip_remote_addr", "c-ip", "client_ip"]),
    (Field::Forwarded, &["forwarded", "http_x_forwarded_for", "x-forwarded-for"]),
    (Field::Agent, &["user_agent", "http_user_agent", "cs(user-agent)"]),
    (Field::Session, &["session", "http_cmcd_session", "http_x_playback_session_id", "cmcd-session-id"]),
    (Field::Request, &["request"]),
    (Field::Method, &["method", "request_method", "cs-method"]),
    (Field::Protocol, &["protocol", "server_protocol"]),
    (Field::Host, &["host", "http_host", "server_name", "cs(host)"]),
    (Field::Path, &["path", "request_uri", "uri", "url", "cs-uri-stem"]),
    (Field::Query, &["query", "args", "query_string", "cs-uri-query"]),
    (Field::Status, &["status", "sc-status"]),
    (Field::Bytes, &["bytes", "body_bytes_sent", "size"]),
    (Field::BytesWithHead, &["bytes_sent", "sc-bytes"]),
    (Field::ContentLength, &["content_length", "sent_http_content_length", "sc-content-len"]),
    (Field::Range, &["range", "http_range", "cs(range)"]),
    (Field::ContentRange, &["content_range", "sent_http_content_range"]),
    (Field::RangeStart, &["range_start", "sc-range-start"]),
];

impl Field {
    pub(super) fn named(name: &str) -> Option<Self> {
        let has = |names: &[&str]| names.iter().any(|known| known.eq_ignore_ascii_case(name));
        NAMES.iter().find(|(_, names)| has(names)).map(|row| row.0)
    }

    /// Our own names, for a message.
    pub(super) fn listed() -> String {
        NAMES.map(|(_, names)| names[0]).join(", ")
    }
}

/// The text of each field of one line; empty where the line has none.
#[derive(Debug, Default)]
pub(in crate::log) struct Fields<'a>([Cow<'a, [u8]>; FIELDS]);

impl<'a> Fields<'a> {
    /// Of two values for one field, the longer counts: a time with milliseconds, or a target with
    /// its query.
    #[inline]
    pub(super) fn set(&mut self, field: Field, text: impl Into<Cow<'a, [u8]>>) {
        let (text, held) = (text.into(), &mut self.0[field as usize]);
        if text.len() > held.len() && *text != *b"-" {
            *held = text;
        }
    }
}

impl Index<Field> for Fields<'_> {
    type Output = [u8];

    #[inline]
    fn index(&self, field: Field) -> &[u8] {
        &self.0[field as usize]
    }
}
