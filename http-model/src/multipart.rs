//! The framing of `multipart/byteranges` (RFC 9110, 14.6).

use std::ops::Range;

use bytes::Bytes;
use http::{HeaderMap, header};

use crate::rules::fields;
use crate::rules::range::ContentRange;

/// What stands between and around the parts of one response.
#[derive(Debug)]
pub struct Multipart {
    /// What comes before each part, and at last the closing line.
    frames: std::vec::IntoIter<Bytes>,
}

impl Multipart {
    /// Frames `spans` of an object of `length` bytes, and moves its media type into the parts.
    pub(crate) fn new(
        headers: &mut HeaderMap,
        spans: &[Range<u64>],
        length: u64,
        random: u64,
    ) -> Self {
        // Nobody can foresee the boundary, so no body holds it.
        let boundary = format!("{random:016x}");
        let outer = fields::value(format!("multipart/byteranges; boundary={boundary}"));
        let media_type = headers.insert(header::CONTENT_TYPE, outer);
        let before = spans.iter().enumerate().map(|(index, span)| {
            let line_end = if index == 0 { "" } else { "\r\n" };
            let mut frame = format!("{line_end}--{boundary}\r\n").into_bytes();
            let range = ContentRange {
                span: span.clone(),
                length,
            }
            .to_value();
            for (name, value) in [
                ("Content-Type: ", media_type.as_ref()),
                ("Content-Range: ", Some(&range)),
            ] {
                if let Some(value) = value {
                    frame.extend([name.as_bytes(), value.as_bytes(), b"\r\n"].concat());
                }
            }
            frame.extend(b"\r\n");
            Bytes::from(frame)
        });
        let frames: Vec<_> = before
            .chain([format!("\r\n--{boundary}--\r\n").into()])
            .collect();
        Self {
            frames: frames.into_iter(),
        }
    }

    /// The bytes of framing that are still to be sent.
    pub(crate) fn overhead(&self) -> u64 {
        self.frames
            .as_slice()
            .iter()
            .map(|frame| frame.len() as u64)
            .sum()
    }

    /// What comes before the next part, or after the last.
    pub fn next_frame(&mut self) -> Option<Bytes> {
        self.frames.next()
    }
}
