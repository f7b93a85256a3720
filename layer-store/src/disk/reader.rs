//! Reads records back and verifies them.

use std::collections::BTreeMap;
use std::ops::Range;

use bytes::Bytes;

use super::format::Salt;
use super::format::frame::{self, Frame, Kind};
use super::format::record::{Record, Subject};
use super::request::{DiskFile, Purpose};
use super::space::Extent;
use super::stages::Step;
use super::{Disk, DiskEvent};

/// What a record is read for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Goal {
    /// The caller wants the chunk in this slot.
    Deliver(u32),
    /// The chunk in this slot has to move.
    MoveChunk(u32),
    /// This stream's record has to move.
    MoveStream(u64),
    /// The stream record with this head was found at start.
    Load(u32),
}

/// Why a read gave no record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    Failed,
    /// The file ends before the record begins.
    Absent,
    Damaged,
}

#[derive(Debug)]
struct Read {
    serial: u64,
    head: u32,
    /// What the chunk must turn out to be.
    expected: Subject,
    /// Each frame's place and, once read, its bytes. Empty while the chunk is being written.
    frames: Vec<(Extent, Bytes)>,
    unanswered: usize,
    failed: bool,
}

#[derive(Debug, Default)]
pub(super) struct Reader {
    serial: u64,
    reads: BTreeMap<Goal, Read>,
}

impl Reader {
    pub(super) fn is_reading(&self, goal: Goal) -> bool {
        self.reads.contains_key(&goal)
    }

    pub(super) fn cancel(&mut self, goal: Goal) {
        self.reads.remove(&goal);
    }

    pub(super) fn cancel_all(&mut self) {
        self.reads.clear();
    }

    pub(super) fn is_moving(&self) -> bool {
        (self.reads.range(Goal::MoveChunk(0)..).next()).is_some()
    }
}

/// A record that has been read, from [`Disk::accept`].
#[derive(Debug)]
pub struct Unverified {
    goal: Goal,
    serial: u64,
    salt: Salt,
    frames: Vec<(Extent, Bytes)>,
    failed: bool,
}

/// The outcome of a record's checks, for [`Disk::settle`].
#[derive(Debug)]
pub struct Verified {
    goal: Goal,
    serial: u64,
    record: Result<Record, Fault>,
}

impl Unverified {
    /// Computes the checksums, which needs no access to the store.
    pub fn verify(self) -> Verified {
        Verified {
            goal: self.goal,
            serial: self.serial,
            record: self.record(),
        }
    }

    fn record(&self) -> Result<Record, Fault> {
        if self.failed {
            return Err(Fault::Failed);
        }
        if self.frames[0].1.is_empty() {
            return Err(Fault::Absent);
        }
        let frames = self.frames.iter();
        let frames: Option<Vec<_>> = frames
            .map(|(at, bytes)| Frame::decode(self.salt, at.address(), bytes))
            .collect();
        let frames =
            frames.filter(|frames| frame::are_whole(frames.iter().map(|(frame, _)| *frame)));
        let frames = frames.ok_or(Fault::Damaged)?;
        let bytes = match frames[..] {
            [(_, body)] => self.frames[0].1.slice_ref(body),
            _ => frames
                .iter()
                .map(|(_, body)| *body)
                .collect::<Vec<_>>()
                .concat()
                .into(),
        };
        Record::decode(frames[0].0.kind, bytes).ok_or(Fault::Damaged)
    }
}

impl Disk {
    pub(super) fn start_read(&mut self, goal: Goal, head: u32, expected: Subject) {
        self.reader.serial += 1;
        let serial = self.reader.serial;
        let step = self.staged.get(&head).map(|staged| &staged.step);
        let (mut frames, mut unanswered) = (Vec::new(), 0);
        if !matches!(step, Some(Step::Chunk { written: false, .. })) {
            frames.extend((self.table.frames(head)).map(|(_, extent)| (extent, Bytes::new())));
            let mut first = 0;
            for run in frames.chunk_by(|a, b| a.0.end() == b.0.address()) {
                let (address, end) = (run[0].0.address(), run[run.len() - 1].0.end());
                let parts = first..first + run.len();
                (first, unanswered) = (parts.end, unanswered + 1);
                let purpose = Purpose::Frames {
                    goal,
                    serial,
                    parts,
                };
                (self.outbox).read(DiskFile::Records, address, end - address, purpose);
            }
        }
        let read = Read {
            serial,
            head,
            expected,
            unanswered,
            frames,
            failed: false,
        };
        self.reader.reads.insert(goal, read);
    }

    /// Starts the read, if any, that waited for the chunk in `slot` to be written.
    pub(super) fn resume_read(&mut self, slot: u32) {
        if let Some(read) = self.reader.reads.get(&Goal::Deliver(slot)) {
            self.start_read(Goal::Deliver(slot), read.head, read.expected);
        }
    }

    pub(super) fn frames_read(
        &mut self,
        goal: Goal,
        serial: u64,
        parts: Range<usize>,
        bytes: Option<Bytes>,
    ) -> Option<Unverified> {
        let reads = &mut self.reader.reads;
        let read = reads.get_mut(&goal).filter(|read| read.serial == serial)?;
        read.failed |= bytes.is_none();
        let mut rest = bytes.unwrap_or_default();
        for (extent, bytes) in &mut read.frames[parts] {
            *bytes = rest.split_to(rest.len().min(extent.size() as usize));
        }
        read.unanswered -= 1;
        (read.unanswered == 0).then(|| Unverified {
            goal,
            serial,
            salt: self.salt,
            frames: std::mem::take(&mut read.frames),
            failed: read.failed,
        })
    }

    pub(super) fn record_read(
        &mut self,
        Verified {
            goal,
            serial,
            record,
        }: Verified,
    ) {
        let mut same = (self.reader.reads).extract_if(goal..=goal, |_, read| read.serial == serial);
        let Some((_, read)) = same.next() else {
            return;
        };
        drop(same);
        match goal {
            Goal::Deliver(slot) => self.deliver(slot, &read, record),
            Goal::MoveChunk(slot) => self.move_chunk(slot, record),
            Goal::MoveStream(stream) => self.move_stream(stream, record),
            Goal::Load(head) => self.stream_read(head, record),
        }
    }

    fn deliver(&mut self, slot: u32, read: &Read, record: Result<Record, Fault>) {
        // An intact record may still be the one that lay here before a write was lost.
        let is_expected = |record: &Record| {
            let stream = self.streams.get(&read.expected.stream);
            (record.kind, record.subject) == (Kind::Chunk, read.expected)
                && stream.is_some_and(|stream| stream.name == record.name)
        };
        match (record, self.head(slot)) {
            (Ok(record), _) if is_expected(&record) => {
                self.events.push_back(DiskEvent::Read(slot, record.payload));
            }
            (_, Some(moved)) if moved != read.head => {
                self.start_read(Goal::Deliver(slot), moved, read.expected);
            }
            (record, _) => {
                self.count(record.err().unwrap_or(Fault::Damaged));
                self.lose(slot);
            }
        }
    }

    pub(super) fn count(&mut self, fault: Fault) {
        self.stats.damaged += u64::from(fault != Fault::Failed);
    }
}
