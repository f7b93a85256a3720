//! What the store tells its caller.

use std::io::ErrorKind;
use std::ops::Range;

use bytes::Bytes;

use super::FORMAT;

/// A stream on disk. The number is never used again, not even after a restart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DiskStream(pub(super) u64);

/// Where a chunk lies in its stream.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChunkPlace {
    /// The track within the stream.
    pub track: u16,
    /// The layer within the track.
    pub layer: u8,
    /// What the chunk covers on the track's axis.
    pub span: Range<u64>,
}

impl ChunkPlace {
    /// A span of one layer of one track.
    pub fn new(track: u16, layer: u8, span: Range<u64>) -> Self {
        Self { track, layer, span }
    }
}

/// A stream that was found at start. [`Disk::adopt`](super::Disk::adopt) hands over its chunks.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FoundStream {
    /// Its number.
    pub id: DiskStream,
    /// Its key.
    pub key: Bytes,
    /// Its version.
    pub version: Bytes,
    /// Its last description.
    pub description: Bytes,
}

/// Something that happened to what is stored.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DiskEvent {
    /// The state last given to [`Disk::save_state`](super::Disk::save_state). It precedes any stream.
    State(Bytes),
    /// A stream was found. Adopt it or remove it.
    Found(FoundStream),
    /// Every stream has been reported, and writes are taken from now on.
    Loaded,
    /// The files cannot be used, and will not be touched.
    Refused(DiskError),
    /// The chunk in this slot can be read back, so its payload may leave memory.
    Written(u32),
    /// The chunk in this slot was read and verified.
    Read(u32, Bytes),
    /// The chunk in this slot is damaged or could not be written or read. The slot is free.
    Lost(u32),
    /// This stream is no longer on disk. Remove its chunks.
    StreamLost(DiskStream),
    /// Everything was deleted, because a removed stream could not be erased in any other way.
    Cleared,
}

/// Why a store cannot be opened.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DiskError {
    /// The capacity leaves no room beside the files' own overhead.
    #[error("a capacity of {capacity} bytes is too small for a disk: the least is {least}")]
    TooSmall {
        /// What was asked for.
        capacity: u64,
        /// The smallest capacity that works.
        least: u64,
    },
    /// A later release wrote the files.
    #[error("the stored cache has format {0}, newer than format {FORMAT} of this release")]
    NewerFormat(u32),
}

/// Why a record was not taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum WriteError {
    /// The store is still loading, was refused, or is pausing after a failure.
    #[error("the disk takes no writes now")]
    Unavailable,
    /// Room is being rearranged. It may work after the next answers.
    #[error("the disk is busy making room")]
    Busy,
    /// Something must be removed first.
    #[error("the disk has no room for the record")]
    NoRoom,
    /// The record is larger than the whole store, or than 4 GiB.
    #[error("the record is too large for the disk")]
    TooLarge,
    /// The stream was removed.
    #[error("the stream is not on the disk")]
    UnknownStream,
}

/// A moment in the order of writes, from [`Disk::flush`](super::Disk::flush).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mark(pub(super) u64);

/// The state of a store, and its counters since it was opened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct DiskStats {
    /// Whether streams are still being found.
    pub loading: bool,
    /// Whether the index was missing or damaged, so that all records had to be read.
    pub rebuilt: bool,
    /// Whether a write or sync has failed and no chunk was written since.
    pub failing: bool,
    /// The length of the files, at most.
    pub file_bytes: u64,
    /// The pieces in which the records lie: one each, but for large chunks and where
    /// free space was scattered.
    pub frames: u64,
    /// Bytes that were read.
    pub read_bytes: u64,
    /// Bytes that were given to the host to write.
    pub written_bytes: u64,
    /// Requests that failed.
    pub errors: u64,
    /// Why the last of them failed.
    pub last_error: Option<ErrorKind>,
    /// Records that failed their checks.
    pub damaged: u64,
}

impl DiskStats {
    /// Adds the figures of another store. A flag is set if it is set in either.
    pub fn add(&mut self, other: &Self) {
        self.loading |= other.loading;
        self.rebuilt |= other.rebuilt;
        self.failing |= other.failing;
        self.file_bytes += other.file_bytes;
        self.frames += other.frames;
        self.read_bytes += other.read_bytes;
        self.written_bytes += other.written_bytes;
        self.errors += other.errors;
        self.last_error = other.last_error.or(self.last_error);
        self.damaged += other.damaged;
    }
}
