//! A media segment as a chunk: its key, its head and its body.
//!
//! A record names its segment, so a manifest that changes can make it a miss but never a wrong hit.

use bytes::Bytes;

use crate::object::{Head, put_field, take_field};

/// The payload for the segment `key`, whose body is `pieces`.
pub fn encode(key: &str, head: &Head, pieces: &[Bytes]) -> Bytes {
    let mut record = Vec::new();
    put_field(&mut record, key.as_bytes());
    head.encode(&mut record);
    record.reserve_exact(pieces.iter().map(Bytes::len).sum());
    pieces
        .iter()
        .for_each(|piece| record.extend_from_slice(piece));
    record.into_boxed_slice().into()
}

/// The head and body in `record`, if it is that of the segment `key`.
pub fn decode(record: Bytes, key: &str) -> Option<(Head, Bytes)> {
    decode_start(record, 0, key)
}

/// As [`decode`], for a record of which `unread` more bytes follow. The body is as far as it goes.
pub fn decode_start(mut record: Bytes, unread: u64, key: &str) -> Option<(Head, Bytes)> {
    take_field(&mut record).filter(|stored| stored == key)?;
    let head = Head::decode(&mut record)?;
    (head.length? == unread.checked_add(record.len() as u64)?).then_some((head, record))
}
