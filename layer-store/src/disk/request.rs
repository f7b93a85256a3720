//! The I/O that the store asks of its host.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use bytes::Bytes;

use super::format::frame::Content;
use super::reader::Goal;

/// One of the files of a store. A file that does not exist counts as empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum DiskFile {
    /// The streams and their chunks.
    Records,
    /// Where each record is. It is rebuilt if it is lost or damaged.
    Index,
}

impl DiskFile {
    pub(super) const BOTH: [Self; 2] = [Self::Records, Self::Index];

    /// The file's name within the store's folder.
    pub fn name(self) -> &'static str {
        match self {
            Self::Records => "mocha.records",
            Self::Index => "mocha.index",
        }
    }
}

/// Pairs an answer with its [`Request`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RequestId(u64);

/// Work for the host. Requests may run side by side and be answered in any order.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Request {
    /// What to quote in the answer.
    pub id: RequestId,
    /// The file to work on.
    pub file: DiskFile,
    /// What to do.
    pub operation: Operation,
}

/// What to do to a file. All but a read are answered with empty bytes.
///
/// A host cannot skip an operation, so the list is closed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Operation {
    /// Answer with the bytes at `offset`: fewer than `length` only where the file ends.
    Read {
        /// Where to start.
        offset: u64,
        /// How much to read.
        length: usize,
    },
    /// Write all of `parts`, one after another, creating or extending the file if need be.
    Write {
        /// Where to start.
        offset: u64,
        /// The bytes.
        parts: Vec<Bytes>,
    },
    /// Make every write and truncation that has been answered survive a power cut.
    Sync,
    /// Delete what lies past `length`. A shorter file stays as it is.
    Truncate {
        /// How much to keep.
        length: u64,
    },
}

/// A [`Request`] whose checksums have yet to be computed, which needs no access to the store.
#[derive(Debug)]
pub struct Unsealed {
    request: Request,
    contents: Vec<Content>,
}

impl Unsealed {
    /// Computes the checksums.
    pub fn seal(mut self) -> Request {
        if let Operation::Write { parts, .. } = &mut self.request.operation {
            parts.extend(self.contents.into_iter().flat_map(Content::encode));
        }
        self.request
    }
}

/// Why a request was made.
#[derive(Debug)]
pub(super) enum Purpose {
    /// A step of recovery that reads labels, the index or raw records.
    Recover,
    /// Adjoining frames of the read numbered `serial`.
    Frames {
        goal: Goal,
        serial: u64,
        parts: Range<usize>,
    },
    /// A look at a frame that could not be erased.
    Check {
        head: u32,
    },
    /// A write of a round, with the records that it carries.
    Write {
        heads: Vec<u32>,
    },
    Sync,
    Truncate,
}

/// Requests on their way to the host and back.
#[derive(Debug, Default)]
pub(super) struct Outbox {
    next: u64,
    /// Reads go first: a viewer may be waiting.
    reads: VecDeque<Unsealed>,
    others: VecDeque<Unsealed>,
    unanswered: BTreeMap<RequestId, (DiskFile, Purpose)>,
}

impl Outbox {
    pub(super) fn push(&mut self, file: DiskFile, operation: Operation, purpose: Purpose) {
        self.add(file, operation, Vec::new(), purpose);
    }

    pub(super) fn write(
        &mut self,
        file: DiskFile,
        offset: u64,
        contents: Vec<Content>,
        purpose: Purpose,
    ) {
        let parts = Vec::new();
        self.add(file, Operation::Write { offset, parts }, contents, purpose);
    }

    fn add(
        &mut self,
        file: DiskFile,
        operation: Operation,
        contents: Vec<Content>,
        purpose: Purpose,
    ) {
        let id = RequestId(self.next);
        self.next += 1;
        self.unanswered.insert(id, (file, purpose));
        let queue = match operation {
            Operation::Read { .. } => &mut self.reads,
            _ => &mut self.others,
        };
        let request = Request {
            id,
            file,
            operation,
        };
        queue.push_back(Unsealed { request, contents });
    }

    pub(super) fn read(&mut self, file: DiskFile, offset: u64, length: u64, purpose: Purpose) {
        let length = length as usize;
        self.push(file, Operation::Read { offset, length }, purpose);
    }

    pub(super) fn pop(&mut self) -> Option<Unsealed> {
        self.reads.pop_front().or_else(|| self.others.pop_front())
    }

    /// What an answer is for, unless it is a repeat.
    pub(super) fn answer(&mut self, id: RequestId) -> Option<(DiskFile, Purpose)> {
        self.unanswered.remove(&id)
    }
}
