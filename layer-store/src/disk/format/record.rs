//! Records: what the frames hold. Each names its stream by number, full key and version.

use bytes::{Buf, BufMut, Bytes};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::Salt;
use super::frame::{self, Kind, MAX_FRAME};
use crate::disk::ChunkPlace;

/// The size of the fields before a record's name.
pub(in crate::disk) const SUBJECT: usize = 27;

/// The stream number and key hash of the record that holds the caller's saved state.
pub(in crate::disk) const STATE: u64 = 0;

/// A large chunk is verified in frames that end at multiples of this: in its file if it is a range
/// of one, and else in its payload.
const SECTION: u64 = 64 << 10;

/// The fields that start a record, which its index entry repeats.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::disk) struct Subject {
    pub(in crate::disk) stream: u64,
    pub(in crate::disk) track: u16,
    pub(in crate::disk) layer: u8,
    /// The start of a chunk, or the hash of a stream's key.
    pub(in crate::disk) start: u64,
    /// The end of a chunk, or the revision of a stream's description.
    pub(in crate::disk) end: u64,
}

impl Subject {
    pub(in crate::disk) fn chunk(stream: u64, place: &ChunkPlace) -> Self {
        Self {
            stream,
            track: place.track,
            layer: place.layer,
            start: place.span.start,
            end: place.span.end,
        }
    }

    pub(in crate::disk) fn stream(salt: Salt, stream: u64, name: &Name, revision: u64) -> Self {
        let key_hash = match stream {
            STATE => STATE,
            _ => xxh3_64_with_seed(&name.key(), !salt.0).max(1),
        };
        Self {
            stream,
            start: key_hash,
            end: revision,
            ..Self::default()
        }
    }

    pub(super) fn put(&self, out: &mut impl BufMut) {
        out.put_u64_le(self.stream);
        out.put_u64_le(self.start);
        out.put_u64_le(self.end);
        out.put_u16_le(self.track);
        out.put_u8(self.layer);
    }

    pub(in crate::disk) fn decode(bytes: &[u8]) -> Option<Self> {
        let mut fields = bytes.get(..SUBJECT)?;
        Some(Self {
            stream: fields.get_u64_le(),
            start: fields.get_u64_le(),
            end: fields.get_u64_le(),
            track: fields.get_u16_le(),
            layer: fields.get_u8(),
        })
    }
}

/// A stream's key and version, as its records spell them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::disk) struct Name(Bytes);

impl Name {
    /// The size of the two lengths.
    pub(in crate::disk) const FIELDS: usize = 8;

    pub(in crate::disk) fn new(key: &[u8], version: &[u8]) -> Option<Self> {
        let mut out = Vec::with_capacity(Self::FIELDS + key.len() + version.len());
        out.put_u32_le(key.len().try_into().ok()?);
        out.put_u32_le(version.len().try_into().ok()?);
        out.put_slice(key);
        out.put_slice(version);
        Some(Self(out.into()))
    }

    fn take(bytes: &mut Bytes) -> Option<Self> {
        let mut lengths = bytes.get(..Self::FIELDS)?;
        let length = u64::from(lengths.get_u32_le()) + u64::from(lengths.get_u32_le());
        let length = usize::try_from(length + Self::FIELDS as u64).ok()?;
        (length <= bytes.len()).then(|| Self(bytes.split_to(length)))
    }

    /// A copy that does not keep the rest of its record in memory.
    pub(in crate::disk) fn detached(&self) -> Self {
        Self(Bytes::copy_from_slice(&self.0))
    }

    pub(in crate::disk) fn len(&self) -> usize {
        self.0.len()
    }

    pub(in crate::disk) fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    fn key_end(&self) -> usize {
        Self::FIELDS + (&self.0[..]).get_u32_le() as usize
    }

    pub(in crate::disk) fn key(&self) -> Bytes {
        self.0.slice(Self::FIELDS..self.key_end())
    }

    pub(in crate::disk) fn version(&self) -> Bytes {
        self.0.slice(self.key_end()..)
    }
}

/// A chunk with its payload, or a stream with its description.
#[derive(Clone, Debug)]
pub(in crate::disk) struct Record {
    pub(in crate::disk) kind: Kind,
    pub(in crate::disk) subject: Subject,
    pub(in crate::disk) name: Name,
    pub(in crate::disk) payload: Bytes,
}

impl Record {
    pub(in crate::disk) fn len(&self) -> u64 {
        (SUBJECT + self.name.len()) as u64 + self.payload.len() as u64
    }

    /// The lengths of the parts that are to be readable alone.
    pub(in crate::disk) fn sections(&self) -> Vec<u64> {
        let (Subject { start, end, .. }, bytes) = (self.subject, self.payload.len() as u64);
        let first = match self.kind {
            Kind::Chunk if bytes > SECTION && end.checked_sub(start) == Some(bytes) => {
                SECTION - start % SECTION
            }
            Kind::Chunk if bytes > 2 * SECTION => SECTION,
            _ => return vec![self.len()],
        };
        let rest = (first..bytes).step_by(SECTION as usize);
        let head = self.len() - bytes + first;
        match frame::size(head) <= MAX_FRAME {
            true => std::iter::once(head)
                .chain(rest.map(|at| SECTION.min(bytes - at)))
                .collect(),
            false => vec![self.len()],
        }
    }

    /// What comes before the payload, and the payload.
    pub(in crate::disk) fn encode(&self) -> [Bytes; 2] {
        let mut head = Vec::with_capacity(SUBJECT + self.name.len());
        self.subject.put(&mut head);
        head.put_slice(&self.name.0);
        [head.into(), self.payload.clone()]
    }

    pub(in crate::disk) fn decode(kind: Kind, mut bytes: Bytes) -> Option<Self> {
        let subject = Subject::decode(&bytes)?;
        bytes.advance(SUBJECT);
        Some(Self {
            kind,
            subject,
            name: Name::take(&mut bytes)?,
            payload: bytes,
        })
    }
}
