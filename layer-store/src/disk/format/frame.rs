//! Frames: the checksummed pieces in which a record lies in the records file.
//!
//! A record is several frames where no hole is large enough, or so that parts can be read alone.

use bytes::{Buf, BufMut, Bytes};
use xxhash_rust::xxh3::{Xxh3Default, xxh3_64};

use super::{FORMAT, Salt, UNIT, split_checksum};

const MAGIC: &[u8; 4] = b"MoFr";

/// The size of a frame's header.
pub(in crate::disk) const HEADER: u64 = 44;

/// The size of the largest frame, with its header.
pub(in crate::disk) const MAX_FRAME: u64 = 8 << 20;

/// What a frame starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::disk) enum Kind {
    Chunk = 1,
    Stream = 2,
    /// Nothing: it goes on with a record.
    Continuation = 3,
}

impl Kind {
    pub(super) fn from_byte(byte: u8) -> Option<Self> {
        [Self::Chunk, Self::Stream, Self::Continuation]
            .into_iter()
            .find(|kind| *kind as u8 == byte)
    }
}

/// Which part of which record a frame holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::disk) struct Frame {
    pub(in crate::disk) kind: Kind,
    /// The same in all frames of one record, and in no other.
    pub(in crate::disk) record: u64,
    pub(in crate::disk) offset: u32,
    pub(in crate::disk) length: u32,
    /// The length of the whole record.
    pub(in crate::disk) total: u32,
}

/// What is to be written. A frame's checksum is computed only when it goes to the host.
#[derive(Clone, Debug)]
pub(in crate::disk) enum Content {
    Plain(Bytes),
    Frame {
        frame: Frame,
        salt: Salt,
        address: u64,
        body: [Bytes; 2],
    },
}

impl Content {
    pub(in crate::disk) fn len(&self) -> u64 {
        match self {
            Self::Plain(bytes) => bytes.len() as u64,
            Self::Frame { frame, .. } => frame.size(),
        }
    }

    pub(in crate::disk) fn encode(self) -> Vec<Bytes> {
        match self {
            Self::Plain(bytes) => vec![bytes],
            Self::Frame {
                frame,
                salt,
                address,
                body,
            } => frame.encode(salt, address, body),
        }
    }
}

/// The checksum of a frame's body.
pub(in crate::disk) fn checksum(body: &[u8]) -> u64 {
    xxh3_64(body)
}

/// The room that a frame takes with a body of `length` bytes.
pub(in crate::disk) fn size(length: u64) -> u64 {
    length.saturating_add(HEADER + UNIT - 1) / UNIT * UNIT
}

impl Frame {
    pub(in crate::disk) fn size(&self) -> u64 {
        size(self.length.into())
    }

    pub(super) fn is_possible(&self) -> bool {
        self.size() <= MAX_FRAME
            && self.length > 0
            && u64::from(self.offset) + u64::from(self.length) <= self.total.into()
            && (self.kind == Kind::Continuation) == (self.offset > 0)
    }

    /// The frame as it is written at `address`: header, body and padding. The body is not copied.
    fn encode(&self, salt: Salt, address: u64, body: [Bytes; 2]) -> Vec<Bytes> {
        let mut hasher = Xxh3Default::new();
        body.iter().for_each(|part| hasher.update(part));
        let mut header = Vec::with_capacity(HEADER as usize);
        header.put_slice(MAGIC);
        header.put_u16_le(FORMAT as u16);
        header.put_u8(self.kind as u8);
        header.put_u8(0);
        header.put_u64_le(self.record);
        header.put_u32_le(self.offset);
        header.put_u32_le(self.length);
        header.put_u32_le(self.total);
        header.put_u64_le(hasher.digest());
        header.put_u64_le(salt.seal(address, &header));
        let [first, second] = body;
        let padding = zeros(self.size() - HEADER - u64::from(self.length));
        let mut parts = vec![header.into(), first, second, padding];
        parts.retain(|part| !part.is_empty());
        parts
    }

    /// Reads the header at the start of `bytes`, which lie at `address`, and its body's checksum.
    pub(in crate::disk) fn header(salt: Salt, address: u64, bytes: &[u8]) -> Option<(Self, u64)> {
        let (sealed, seal) = split_checksum(bytes.get(..HEADER as usize)?)?;
        let mut fields = sealed.strip_prefix(MAGIC)?;
        if salt.seal(address, sealed) != seal || u32::from(fields.get_u16_le()) != FORMAT {
            return None;
        }
        let kind = Kind::from_byte(fields.get_u8())?;
        fields.advance(1);
        let frame = Self {
            kind,
            record: fields.get_u64_le(),
            offset: fields.get_u32_le(),
            length: fields.get_u32_le(),
            total: fields.get_u32_le(),
        };
        frame.is_possible().then(|| (frame, fields.get_u64_le()))
    }

    /// Reads and verifies the whole frame at the start of `bytes`.
    pub(in crate::disk) fn decode(salt: Salt, address: u64, bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (frame, expected) = Self::header(salt, address, bytes)?;
        let body = bytes.get(HEADER as usize..)?.get(..frame.length as usize)?;
        (checksum(body) == expected).then_some((frame, body))
    }
}

/// Whether `frames`, in this order, are one whole record.
pub(in crate::disk) fn are_whole(frames: impl IntoIterator<Item = Frame>) -> bool {
    let mut record = None;
    let mut end = 0;
    for frame in frames {
        let name = (frame.record, frame.total);
        if *record.get_or_insert(name) != name || frame.offset != end {
            return false;
        }
        end += frame.length;
    }
    record.is_some_and(|(_, total)| total == end)
}

/// Up to a unit of zeros.
pub(in crate::disk) fn zeros(length: u64) -> Bytes {
    Bytes::from_static(&[0; UNIT as usize][..length as usize])
}
