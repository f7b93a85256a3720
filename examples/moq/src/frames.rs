//! A group as a chunk: each frame's timestamp and length, then its payload.

use bytes::{Buf, BufMut, Bytes};
use moq_net::frame::Frame;
use moq_net::{Timescale, Timestamp};

pub(crate) fn encode(frame: &Frame) -> Bytes {
    let mut bytes = Vec::with_capacity(16 + frame.payload.len());
    bytes.put_u64(frame.timestamp.value());
    bytes.put_u64(frame.payload.len() as u64);
    bytes.put_slice(&frame.payload);
    bytes.into()
}

/// Takes the first frame off `chunk`, without copying it.
pub(crate) fn take(chunk: &mut Bytes, scale: Timescale) -> Option<Frame> {
    let timestamp = Timestamp::new(chunk.try_get_u64().ok()?, scale).ok()?;
    let length = usize::try_from(chunk.try_get_u64().ok()?).ok()?;
    let payload = (length <= chunk.len()).then(|| chunk.split_to(length))?;
    Some(Frame { timestamp, payload })
}
