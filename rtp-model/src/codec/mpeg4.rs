//! MPEG-4 Visual (RFC 6416). The payloads are the bit stream, cut anywhere.

use memchr::memmem;

use super::Traits;
use crate::Entry;

const START_CODE: [u8; 3] = [0, 0, 1];
const GROUP: [u8; 4] = [0, 0, 1, 0xb3];
const PICTURE: [u8; 4] = [0, 0, 1, 0xb6];
const CLOSED_GROUP: u8 = 0x20;
const INTRA: u8 = 0;
const BIDIRECTIONAL: u8 = 2;

pub(super) fn inspect(payload: &[u8]) -> Traits {
    let mut traits = Traits::NOTHING;
    traits.starts = payload.starts_with(&START_CODE);
    let Some(at) = memmem::find(payload, &PICTURE) else {
        return traits;
    };
    let kind = payload.get(at + PICTURE.len()).map(|byte| byte >> 6);
    traits.layer = Some(u8::from(kind == Some(BIDIRECTIONAL)));
    if kind == Some(INTRA) {
        // The flag follows the 18 bits of the group's time code.
        let flags = memmem::find(&payload[..at], &GROUP).and_then(|at| payload.get(at + 6));
        let closed = flags.is_some_and(|flags| flags & CLOSED_GROUP != 0);
        traits.entry = if closed { Entry::Closed } else { Entry::Open };
    }
    traits
}

/// Everything from the picture's start code on. Servers repeat the headers before it as they like.
pub(super) fn picture_data<'a>(
    payloads: impl Iterator<Item = &'a [u8]>,
    mut take: impl FnMut(&[u8]),
) {
    let mut found = false;
    for payload in payloads {
        let start = found
            .then_some(0)
            .or_else(|| memmem::find(payload, &PICTURE));
        found = start.is_some();
        start.inspect(|&start| take(&payload[start..]));
    }
}
