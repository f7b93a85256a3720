//! Reading part of a chunk without the store: what to read, and how to verify it.

use std::io::IoSliceMut;
use std::ops::Range;

use smallvec::SmallVec;

use super::format::frame::{self, Frame, HEADER, Kind};
use super::format::record::{Name, SUBJECT, Subject};
use super::format::{Salt, UNIT};
use super::space::Extent;
use super::{ChunkPlace, Disk, DiskStream};

/// The most buffers in one read. Every Unix takes 1,024.
const MAX_SLICES: usize = 192;

/// The frames of [`Records`](super::DiskFile::Records) that hold part of a chunk, and what they
/// must turn out to be.
///
/// It stays safe whatever the store does meanwhile: frames that were overwritten fail their checks.
#[derive(Clone, Debug)]
pub struct Ticket {
    salt: Salt,
    subject: Subject,
    name: Name,
    /// The number that the frames carry. A record's only frame is known by its subject instead.
    record: Option<u64>,
    total: u32,
    /// Where each frame is, and which part of the record it holds.
    frames: SmallVec<[(Extent, Range<u32>); 4]>,
}

/// Why a ticket gave no bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TicketError {
    /// A read was not done in full, or the buffer is too small.
    #[error("the chunk's frames were not read")]
    Unread,
    /// The frames are damaged, or their room was given to others. [`Disk::read`] tells which.
    #[error("the chunk's frames failed their checks")]
    Mismatch,
}

impl Disk {
    /// A ticket for the bytes `wanted` of the payload in `slot`, which has `bytes` bytes in all.
    ///
    /// Returns `None` if the slot is empty, or none of those bytes exist.
    pub fn ticket(
        &self,
        slot: u32,
        stream: DiskStream,
        place: &ChunkPlace,
        bytes: u64,
        wanted: Range<u64>,
    ) -> Option<Ticket> {
        let (head, name) = (self.head(slot)?, &self.streams.get(&stream.0)?.name);
        let before = (SUBJECT + name.len()) as u64;
        let total = u32::try_from(before.checked_add(bytes)?).ok()?;
        let tail = self.table.tail(head);
        let ends = tail
            .iter()
            .flat_map(|tail| &tail.frames)
            .map(|(_, offset)| *offset);
        let (mut frames, mut start) = (SmallVec::new(), 0);
        let part = part_of_record(before, bytes, wanted)?;
        for ((_, extent), end) in self.table.frames(head).zip(ends.chain([total])) {
            if frame::size(end.checked_sub(start)?.into()) != extent.size() {
                return None;
            }
            if overlaps(&(start..end), &part) {
                frames.push((extent, start..end));
            }
            start = end;
        }
        (!frames.is_empty()).then(|| Ticket {
            salt: self.salt,
            subject: Subject::chunk(stream.0, place),
            name: name.clone(),
            record: tail.map(|tail| tail.record),
            total,
            frames,
        })
    }
}

/// What is to be read for the bytes `wanted` of a payload, if any of them exist. A read from the
/// payload's start takes in the subject and name, which are `before` it.
fn part_of_record(before: u64, bytes: u64, wanted: Range<u64>) -> Option<Range<u64>> {
    let (start, end) = (wanted.start, wanted.end.min(bytes));
    (start < end).then(|| if start == 0 { 0 } else { before + start }..before + end)
}

fn overlaps(body: &Range<u32>, part: &Range<u64>) -> bool {
    u64::from(body.end) > part.start && u64::from(body.start) < part.end
}

impl Ticket {
    /// The bytes of the payload that the ticket gives: those wanted, widened to whole frames.
    pub fn covers(&self) -> Range<u64> {
        let (Range { start, end }, before) = (self.bodies(), SUBJECT + self.name.len());
        start.saturating_sub(before) as u64..(end - before) as u64
    }

    /// A ticket for the same record and fewer of its bytes, unless some are not covered.
    pub fn part(&self, wanted: Range<u64>) -> Option<Self> {
        let covered = self.covers();
        if wanted.start < covered.start || wanted.end > covered.end {
            return None;
        }
        let part = part_of_record((SUBJECT + self.name.len()) as u64, covered.end, wanted)?;
        let frames = self.frames.iter().filter(|(_, body)| overlaps(body, &part));
        Some(Self {
            name: self.name.clone(),
            frames: frames.cloned().collect(),
            ..*self
        })
    }

    /// The size of the buffer that [`read`](Self::read) needs.
    pub fn buffer_len(&self) -> usize {
        self.bodies().len() + self.frames.len() * (HEADER + UNIT) as usize
    }

    /// Has `read_at` fill `buffer` from the file, and verifies it. Returns where in the buffer the
    /// [covered](Self::covers) bytes are.
    ///
    /// `read_at(offset, slices)` is to act as `preadv`, and say whether it filled all the slices.
    /// They put the frames' bodies side by side, so nothing is copied afterwards.
    ///
    /// # Errors
    ///
    /// If a read fails or a check does.
    pub fn read(
        &self,
        buffer: &mut [u8],
        read_at: impl FnMut(u64, &mut [IoSliceMut<'_>]) -> bool,
    ) -> Result<Range<usize>, TicketError> {
        let buffer = buffer
            .get_mut(..self.buffer_len())
            .ok_or(TicketError::Unread)?;
        let (bodies, wrappings) = buffer.split_at_mut(self.bodies().len());
        self.fill(bodies, wrappings, read_at)
            .ok_or(TicketError::Unread)?;
        self.verify(bodies, wrappings)
            .ok_or(TicketError::Mismatch)?;
        let covered = self.covers();
        Ok(bodies.len() - (covered.end - covered.start) as usize..bodies.len())
    }

    /// The part of the record that the frames hold.
    fn bodies(&self) -> Range<usize> {
        self.frames[0].1.start as usize..self.frames[self.frames.len() - 1].1.end as usize
    }

    fn fill(
        &self,
        mut bodies: &mut [u8],
        wrappings: &mut [u8],
        mut read_at: impl FnMut(u64, &mut [IoSliceMut<'_>]) -> bool,
    ) -> Option<()> {
        let mut wrappings = wrappings.chunks_mut((HEADER + UNIT) as usize);
        let runs = self.frames.chunk_by(|a, b| a.0.end() == b.0.address());
        for run in runs.flat_map(|run| run.chunks(MAX_SLICES / 3)) {
            let mut slices = SmallVec::<[_; 12]>::new();
            for (extent, body) in run {
                let (header, padding) = wrappings.next()?.split_at_mut(HEADER as usize);
                let padding = &mut padding[..(extent.size() - HEADER) as usize - body.len()];
                let body = bodies.split_off_mut(..body.len())?;
                slices.extend([header, body, padding].map(IoSliceMut::new));
            }
            // The last padding is of no use.
            slices.pop();
            read_at(run[0].0.address(), &mut slices).then_some(())?;
        }
        Some(())
    }

    fn verify(&self, bodies: &[u8], wrappings: &[u8]) -> Option<()> {
        let (headers, mut rest) = (wrappings.chunks((HEADER + UNIT) as usize), bodies);
        for ((extent, body), header) in self.frames.iter().zip(headers) {
            let (frame, checksum) = Frame::header(self.salt, extent.address(), header)?;
            let expected = Frame {
                kind: if body.start == 0 {
                    Kind::Chunk
                } else {
                    Kind::Continuation
                },
                record: self.record.unwrap_or(frame.record),
                offset: body.start,
                length: body.end - body.start,
                total: self.total,
            };
            let body = rest.split_off(..body.len())?;
            (frame == expected && frame::checksum(body) == checksum).then_some(())?;
        }
        // An intact record may still be the one that lay here before a write was lost.
        let is_named = || {
            Subject::decode(bodies) == Some(self.subject)
                && bodies[SUBJECT..].starts_with(self.name.as_bytes())
        };
        (self.bodies().start > 0 || is_named()).then_some(())
    }
}
