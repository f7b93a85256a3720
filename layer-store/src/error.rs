//! Why the store refuses a change.

use std::ops::Range;

use crate::Slot;

/// Why a chunk was not stored.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InsertError {
    /// The stream was purged, or replaced by another version.
    #[error("the stream was purged or replaced")]
    Gone,
    /// The stream has no such track or layer.
    #[error("the stream has no layer {layer} in track {track}")]
    NoSuchLayer {
        /// The track asked for.
        track: u16,
        /// The layer asked for.
        layer: u8,
    },
    /// The span is empty, or passes the track's end.
    #[error("the span {span:?} is empty or passes the track's end at {length}")]
    OutsideTrack {
        /// The chunk's span.
        span: Range<u64>,
        /// The track's length.
        length: u64,
    },
    /// On an axis of bytes, the payload's size is not the span's.
    #[error("{bytes} bytes cannot cover the byte range {span:?}")]
    WrongSize {
        /// The chunk's span.
        span: Range<u64>,
        /// The payload's size.
        bytes: u64,
    },
    /// Part of the span is held already.
    #[error("the span {span:?} overlaps a held chunk")]
    Overlap {
        /// The chunk's span.
        span: Range<u64>,
    },
    /// The segment's writer was silent for too long, or something else has taken over its span.
    #[error("the segment {span:?} was abandoned")]
    Abandoned {
        /// The segment's span.
        span: Range<u64>,
    },
    /// A segment has no pieces, or its payloads cannot be [joined](crate::Payload::join).
    #[error("the {pieces} pieces of the segment {span:?} make no whole")]
    NoWhole {
        /// The segment's span.
        span: Range<u64>,
        /// How many pieces it has.
        pieces: usize,
    },
    /// There is too little room.
    #[error("a chunk of {bytes} bytes does not fit in the {free} that are free")]
    Full {
        /// The payload's size.
        bytes: u64,
        /// The room left.
        free: u64,
    },
}

/// Why a chunk was not removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RemoveError {
    /// No chunk has this slot.
    #[error("slot {0} is empty")]
    Empty(Slot),
    /// A pin holds the chunk.
    #[error("the chunk in slot {0} is pinned")]
    Pinned(Slot),
}
