//! What a chunk carries.

use std::ops::Range;

use bytes::Bytes;

/// The content of a chunk: real [`Bytes`], or only their [`Size`] in a simulation.
pub trait Payload: Sized + Send + Sync + 'static {
    /// The bytes that count against the capacity.
    fn size(&self) -> u64;

    /// The parts, one after another. Payloads that give `None` are never consolidated.
    fn concat(_parts: &[&Self]) -> Option<Self> {
        None
    }

    /// The pieces of one segment as a whole. Payloads that give `None` can only be inserted whole.
    fn join(pieces: &[&Self]) -> Option<Self> {
        Self::concat(pieces)
    }

    /// The bytes in `range`. Only chunks on an axis of bytes are ever cut.
    fn cut(&self, _range: Range<u64>) -> Option<Self> {
        None
    }
}

/// A `Bytes` that is a slice of a larger buffer keeps all of that buffer alive, uncounted.
/// [`concat`](Payload::concat) copies, so assembled chunks never do.
impl Payload for Bytes {
    fn size(&self) -> u64 {
        self.len() as u64
    }

    fn concat(parts: &[&Self]) -> Option<Self> {
        let mut whole = Vec::with_capacity(parts.iter().map(|part| part.len()).sum());
        parts.iter().for_each(|part| whole.extend_from_slice(part));
        Some(whole.into())
    }

    fn cut(&self, range: Range<u64>) -> Option<Self> {
        let range = usize::try_from(range.start).ok()?..usize::try_from(range.end).ok()?;
        self.get(range.clone()).map(|_| self.slice(range))
    }
}

/// A payload that is only a number of bytes. It is never consolidated, so that a simulation's
/// chunks stay as its trace defines them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size(pub u64);

impl Payload for Size {
    fn size(&self) -> u64 {
        self.0
    }

    fn join(pieces: &[&Self]) -> Option<Self> {
        let mut sizes = pieces.iter().map(|piece| piece.0);
        sizes.try_fold(0, u64::checked_add).map(Self)
    }

    fn cut(&self, range: Range<u64>) -> Option<Self> {
        range
            .end
            .checked_sub(range.start)
            .filter(|_| range.end <= self.0)
            .map(Self)
    }
}
