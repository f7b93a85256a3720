//! A reply as it is spooled.

use super::reply::Offset;

#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    pub(super) time: u64,
    pub(super) client: u64,
    pub(super) object: u32,
    /// For a segment, the number in its name.
    pub(super) offset: Offset,
    pub(super) bytes: u64,
    /// `None` for everything up to the end.
    pub(super) asked: Option<u64>,
}

impl From<Entry> for [u64; 6] {
    fn from(entry: Entry) -> Self {
        let (kind, offset) = match entry.offset {
            Offset::At(offset) => (0, offset),
            Offset::FromEnd(offset) => (1, offset),
            Offset::Unknown => (2, 0),
        };
        let object = kind << 32 | u64::from(entry.object);
        [
            entry.time,
            entry.client,
            object,
            offset,
            entry.bytes,
            entry.asked.unwrap_or(0),
        ]
    }
}

impl From<[u64; 6]> for Entry {
    fn from([time, client, object, offset, bytes, asked]: [u64; 6]) -> Self {
        Self {
            time,
            client,
            object: object as u32,
            offset: match object >> 32 {
                0 => Offset::At(offset),
                1 => Offset::FromEnd(offset),
                _ => Offset::Unknown,
            },
            bytes,
            asked: (asked > 0).then_some(asked),
        }
    }
}
