//! Requests, responses and interleaved packets, and how they are written.

use std::fmt::Display;

use bytes::{BufMut, Bytes, BytesMut};

/// Anything that travels on an RTSP connection.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// A request.
    Request(Request),
    /// A response.
    Response(Response),
    /// An interleaved RTP or RTCP packet.
    Data {
        /// The channel agreed in SETUP.
        channel: u8,
        /// The packet.
        payload: Bytes,
    },
}

/// Header fields in order. Names compare without case.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Headers(Vec<(String, String)>);

impl Headers {
    /// The first value of a field.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.all(name).next()
    }

    /// Every value of a field.
    pub fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        let named = move |(key, _): &&(String, String)| key.eq_ignore_ascii_case(name);
        self.0.iter().filter(named).map(|(_, value)| &**value)
    }

    /// Every name and value.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (&**name, &**value))
    }

    /// Whether a comma-separated field lists `token`.
    pub fn lists(&self, name: &str, token: &str) -> bool {
        let mut items = self.all(name).flat_map(|value| value.split(','));
        items.any(|item| item.trim().eq_ignore_ascii_case(token))
    }

    /// Replaces a field.
    pub fn set(&mut self, name: &str, value: impl Display) {
        self.remove(name);
        self.append(name, value);
    }

    /// Adds a field. Control characters become spaces, so no value can start a line of its own.
    pub fn append(&mut self, name: &str, value: impl Display) {
        self.0.push((name.to_owned(), one_line(&value.to_string())));
    }

    /// Removes every value of a field.
    pub fn remove(&mut self, name: &str) {
        self.0.retain(|(key, _)| !key.eq_ignore_ascii_case(name));
    }

    /// The `CSeq` field.
    pub fn cseq(&self) -> Option<u32> {
        self.get("CSeq")?.parse().ok()
    }

    /// The `Session` field without its parameters.
    pub fn session(&self) -> Option<&str> {
        self.get("Session")?.split(';').next().map(str::trim)
    }

    fn encode(&self, body: &[u8], out: &mut BytesMut) {
        for (name, value) in &self.0 {
            for part in [name, ": ", value, "\r\n"] {
                out.put_slice(part.as_bytes());
            }
        }
        if !body.is_empty() {
            out.put_slice(format!("Content-Length: {}\r\n", body.len()).as_bytes());
        }
        out.put_slice(b"\r\n");
        out.put_slice(body);
    }
}

fn one_line(text: &str) -> String {
    text.replace(char::is_control, " ").trim().to_owned()
}

/// A request. `Content-Length` follows from the body and is not among the headers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    /// Such as `PLAY`.
    pub method: String,
    /// The target as written: an absolute URL or `*`.
    pub url: String,
    /// The header fields.
    pub headers: Headers,
    /// The body.
    pub body: Bytes,
}

impl Request {
    /// A request without headers or body.
    pub fn new(method: &str, url: impl Display) -> Self {
        Self {
            method: method.to_owned(),
            url: one_line(&url.to_string()).replace(' ', "%20"),
            headers: Headers::default(),
            body: Bytes::new(),
        }
    }

    /// Sets a header.
    #[must_use]
    pub fn with(mut self, name: &str, value: impl Display) -> Self {
        self.headers.set(name, value);
        self
    }

    /// Appends the request to `out`.
    pub fn encode(&self, out: &mut BytesMut) {
        out.put_slice(format!("{} {} RTSP/1.0\r\n", self.method, self.url).as_bytes());
        self.headers.encode(&self.body, out);
    }
}

/// A response. `Content-Length` follows from the body and is not among the headers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Response {
    /// Such as 200.
    pub status: u16,
    /// The reason phrase, which may be empty.
    pub reason: String,
    /// The header fields.
    pub headers: Headers,
    /// The body.
    pub body: Bytes,
}

impl Response {
    /// A response with the standard reason phrase.
    pub fn new(status: u16) -> Self {
        Self {
            status,
            reason: reason(status).to_owned(),
            headers: Headers::default(),
            body: Bytes::new(),
        }
    }

    /// Sets a header.
    #[must_use]
    pub fn with(mut self, name: &str, value: impl Display) -> Self {
        self.headers.set(name, value);
        self
    }

    /// Sets the body and its type.
    #[must_use]
    pub fn with_body(mut self, content_type: &str, body: impl Into<Bytes>) -> Self {
        self.body = body.into();
        self.with("Content-Type", content_type)
    }

    /// Whether the status is 2xx.
    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    /// Appends the response to `out`.
    pub fn encode(&self, out: &mut BytesMut) {
        let line = format!("RTSP/1.0 {} {}\r\n", self.status, one_line(&self.reason));
        out.put_slice(line.as_bytes());
        self.headers.encode(&self.body, out);
    }
}

/// Appends an interleaved packet made of `parts`, such as a header and a payload.
///
/// Returns false, having written nothing, if they pass the 65,535 bytes that the framing can say.
pub fn encode_data(channel: u8, parts: &[&[u8]], out: &mut BytesMut) -> bool {
    let Ok(length) = u16::try_from(parts.iter().map(|part| part.len()).sum::<usize>()) else {
        return false;
    };
    out.put_slice(&[b'$', channel]);
    out.put_u16(length);
    parts.iter().for_each(|part| out.put_slice(part));
    true
}

fn reason(status: u16) -> &'static str {
    match status {
        200 => "OK",
        302 => "Moved Temporarily",
        400 => "Bad Request",
        401 => "Unauthorized",
        403 => "Forbidden",
        404 => "Not Found",
        405 => "Method Not Allowed",
        408 => "Request Timeout",
        410 => "Gone",
        412 => "Precondition Failed",
        413 => "Request Entity Too Large",
        414 => "Request-URI Too Large",
        415 => "Unsupported Media Type",
        451 => "Parameter Not Understood",
        453 => "Not Enough Bandwidth",
        454 => "Session Not Found",
        455 => "Method Not Valid in This State",
        457 => "Invalid Range",
        459 => "Aggregate Operation Not Allowed",
        461 => "Unsupported Transport",
        500 => "Internal Server Error",
        501 => "Not Implemented",
        502 => "Bad Gateway",
        503 => "Service Unavailable",
        504 => "Gateway Timeout",
        505 => "RTSP Version Not Supported",
        508 => "Loop Detected",
        551 => "Option Not Supported",
        _ => "Error",
    }
}
