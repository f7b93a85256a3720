//! Cuts messages off the front of a buffer.
//!
//! `httparse` reads the header fields. The start line is read here because real peers end lines
//! with a bare LF and leave out the reason phrase, which the RTSP crates refuse.

use bytes::{Buf, BytesMut};

use super::{Headers, Message, Request, Response};

/// The most bytes in a start line and its header fields.
pub const MAX_HEAD: usize = 16 * 1024;
/// The most header fields in a message.
pub const MAX_HEADERS: usize = 64;
/// The most bytes in a body.
pub const MAX_BODY: usize = 64 * 1024;

/// Why the bytes on a connection are no RTSP message. The connection cannot go on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ParseError {
    /// The head passes [`MAX_HEAD`] or [`MAX_HEADERS`].
    #[error("the message has more than {MAX_HEAD} bytes or {MAX_HEADERS} fields of headers")]
    HeadTooLarge,
    /// The body passes [`MAX_BODY`].
    #[error("a body of {0} bytes is over the limit of {MAX_BODY}")]
    BodyTooLarge(u64),
    /// The first line is neither a request nor a status line.
    #[error("{0:?} does not start an RTSP message")]
    StartLine(String),
    /// The peer speaks another version.
    #[error("{0:?} is not RTSP/1.0")]
    Version(String),
    /// A header field is malformed.
    #[error("malformed header: {0}")]
    Header(String),
}

impl ParseError {
    /// The status with which a server answers.
    pub fn status(&self) -> u16 {
        match self {
            Self::HeadTooLarge | Self::BodyTooLarge(_) => 413,
            Self::Version(_) => 505,
            Self::StartLine(_) | Self::Header(_) => 400,
        }
    }
}

/// Takes the first message from `buffer`, or returns `None` while it is incomplete.
pub fn parse(buffer: &mut BytesMut) -> Result<Option<Message>, ParseError> {
    let blank = buffer.iter().take_while(|b| matches!(b, b'\r' | b'\n'));
    buffer.advance(blank.count());
    match **buffer {
        [b'$', channel, high, low, ref rest @ ..] => {
            let length = usize::from(u16::from_be_bytes([high, low]));
            if rest.len() < length {
                return Ok(None);
            }
            buffer.advance(4);
            let payload = buffer.split_to(length).freeze();
            Ok(Some(Message::Data { channel, payload }))
        }
        [] | [b'$', ..] => Ok(None),
        _ => parse_text(buffer),
    }
}

fn parse_text(buffer: &mut BytesMut) -> Result<Option<Message>, ParseError> {
    let window = &buffer[..buffer.len().min(MAX_HEAD)];
    let incomplete = match window.len() {
        MAX_HEAD => Err(ParseError::HeadTooLarge),
        _ => Ok(None),
    };
    let line_end = window.iter().position(|&b| b == b'\n');
    let line = String::from_utf8_lossy(&window[..line_end.unwrap_or(window.len())]);
    let line = line.trim_end();
    // Binary input is refused at once, not after a line feed that may never come.
    if line.contains(char::is_control) {
        return Err(ParseError::StartLine(excerpt(line)));
    }
    let Some(line_end) = line_end else {
        return incomplete;
    };
    let mut message = start_line(line)?;
    let Some(head_end) = head_end(window, line_end) else {
        return incomplete;
    };
    let mut fields = header_fields(&window[line_end + 1..head_end])?;
    let length = body_length(&fields)?;
    if buffer.len() < head_end + length {
        return Ok(None);
    }
    fields.remove("Content-Length");
    buffer.advance(head_end);
    if let Message::Request(Request { headers, body, .. })
    | Message::Response(Response { headers, body, .. }) = &mut message
    {
        *headers = fields;
        *body = buffer.split_to(length).freeze();
    }
    Ok(Some(message))
}

/// The offset just past the first empty line.
fn head_end(bytes: &[u8], from: usize) -> Option<usize> {
    (from..bytes.len()).find_map(|at| match bytes[at..] {
        [b'\n', b'\n', ..] => Some(at + 2),
        [b'\n', b'\r', b'\n', ..] => Some(at + 3),
        _ => None,
    })
}

fn start_line(line: &str) -> Result<Message, ParseError> {
    let malformed = || ParseError::StartLine(excerpt(line));
    let (first, rest) = line.split_once(' ').ok_or_else(malformed)?;
    let rest = rest.trim_start();
    let (version, message) = if first.starts_with("RTSP/") {
        let (status, reason) = rest.split_once(' ').unwrap_or((rest, ""));
        let status = status.parse().ok().filter(|s| (100..1000).contains(s));
        let mut response = Response::new(status.ok_or_else(malformed)?);
        response.reason = reason.trim().to_owned();
        (first, Message::Response(response))
    } else {
        // From the right, as some players leave the spaces of a file name unescaped.
        let (url, version) = rest.rsplit_once(' ').ok_or_else(malformed)?;
        let token = |b: u8| b.is_ascii_alphanumeric() || b == b'_' || b == b'-';
        if first.is_empty() || !first.bytes().all(token) || !version.starts_with("RTSP/") {
            return Err(malformed());
        }
        (version, Message::Request(Request::new(first, url)))
    };
    if version != "RTSP/1.0" {
        return Err(ParseError::Version(excerpt(version)));
    }
    Ok(message)
}

fn header_fields(bytes: &[u8]) -> Result<Headers, ParseError> {
    let mut unfolded = bytes.to_vec();
    for at in 1..unfolded.len() {
        if unfolded[at - 1] == b'\n' && matches!(unfolded[at], b' ' | b'\t') {
            let start = at - if bytes[..at].ends_with(b"\r\n") { 2 } else { 1 };
            unfolded[start..at].fill(b' ');
        }
    }
    let mut slots = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let fields = match httparse::parse_headers(&unfolded, &mut slots) {
        Ok(httparse::Status::Complete((_, fields))) => fields,
        Ok(httparse::Status::Partial) => return Err(ParseError::Header("cut short".into())),
        Err(httparse::Error::TooManyHeaders) => return Err(ParseError::HeadTooLarge),
        Err(error) => return Err(ParseError::Header(error.to_string())),
    };
    let mut headers = Headers::default();
    for field in fields {
        headers.append(field.name, String::from_utf8_lossy(field.value));
    }
    Ok(headers)
}

fn body_length(headers: &Headers) -> Result<usize, ParseError> {
    let Some(text) = headers.get("Content-Length") else {
        return Ok(0);
    };
    let agreed = headers.all("Content-Length").all(|other| other == text);
    match text.parse::<u64>() {
        Ok(length) if length > MAX_BODY as u64 => Err(ParseError::BodyTooLarge(length)),
        Ok(length) if agreed => Ok(length as usize),
        _ => Err(ParseError::Header(format!(
            "Content-Length {:?}",
            excerpt(text)
        ))),
    }
}

fn excerpt(text: &str) -> String {
    text.chars().take(60).collect()
}
