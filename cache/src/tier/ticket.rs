//! Reading part of a chunk from disk with no lock held.

use std::io::IoSliceMut;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use super::Tier;
use super::hits::DiskHit;
use crate::Payload;
use crate::store::disk::{self, TicketError};
use crate::store::{LayerId, Listing, Reader, StreamId};

/// Where some bytes of a chunk lie on a disk, and how to verify them. It comes from
/// [`Viewer::ticket`](crate::Viewer::ticket) or [`Viewer::chunk_ticket`](crate::Viewer::chunk_ticket).
///
/// It may be read at any time, on any thread. If the bytes were evicted and overwritten meanwhile,
/// their checks fail.
#[derive(Clone, Debug)]
pub struct Ticket {
    frames: disk::Ticket,
    disk: usize,
    read_bytes: Arc<AtomicU64>,
    pub(crate) at: LayerId,
    pub(crate) chunk: Listing,
    /// The bytes of the payload that it gives.
    wanted: Range<u64>,
}

impl Ticket {
    /// The number of the disk, in the order of [`Cache::disks`](crate::Cache::disks).
    pub fn disk(&self) -> usize {
        self.disk
    }

    /// The stream that it is for.
    pub fn stream(&self) -> StreamId {
        self.at.stream
    }

    /// The track that it is for.
    pub fn track(&self) -> u16 {
        self.at.track
    }

    /// What it stands for on the track's axis: its own bytes in a range of bytes, and else its chunk.
    pub fn span(&self) -> Range<u64> {
        let start = self.chunk.span.start;
        match is_range(&self.chunk) {
            true => start + self.wanted.start..start + self.wanted.end,
            false => self.chunk.span.clone(),
        }
    }

    /// The bytes of the chunk's payload that it gives.
    pub fn wanted(&self) -> Range<u64> {
        self.wanted.clone()
    }

    /// A ticket for some of those bytes, unless it does not cover them. All parts of one ticket
    /// read the same chunk or fail, even if another has taken its place.
    pub fn part(&self, wanted: Range<u64>) -> Option<Self> {
        Some(Self {
            frames: self.frames.part(wanted.clone())?,
            chunk: self.chunk.clone(),
            read_bytes: Arc::clone(&self.read_bytes),
            wanted,
            ..*self
        })
    }

    /// The size of the buffer that [`read`](Self::read) needs. Whole frames of up to 64 KiB are
    /// read, or the whole chunk if an earlier release wrote it.
    pub fn buffer_len(&self) -> usize {
        self.frames.buffer_len()
    }

    /// Fills `buffer` and verifies it. Returns where in it the [wanted](Self::wanted) bytes are.
    ///
    /// `read_at(offset, slices)` is to act as `preadv` on the disk's
    /// [records](disk::DiskFile::Records), and say whether it filled all the slices.
    ///
    /// # Errors
    ///
    /// If a read or a check fails. [`Viewer::read`](crate::Viewer::read) then finds out why.
    pub fn read(
        &self,
        buffer: &mut [u8],
        read_at: impl FnMut(u64, &mut [IoSliceMut<'_>]) -> bool,
    ) -> Result<Range<usize>, TicketError> {
        let covered = self.frames.read(buffer, read_at)?;
        self.read_bytes.fetch_add(covered.len() as u64, Relaxed);
        let start = covered.start + (self.wanted.start - self.frames.covers().start) as usize;
        Ok(start..start + (self.wanted.end - self.wanted.start) as usize)
    }
}

fn is_range(chunk: &Listing) -> bool {
    chunk.span.end - chunk.span.start == chunk.bytes
}

impl Tier {
    /// A ticket for the chunk at `position`, if that is only on disk: for all of it, or with an
    /// `end`, for what lies in between if it is a range of bytes.
    pub(crate) fn ticket<K, P: Payload>(
        &self,
        store: &Reader<K, P>,
        at: LayerId,
        position: u64,
        end: Option<u64>,
    ) -> Option<Ticket> {
        let chunk = store
            .listing(at, position)
            .filter(|chunk| !chunk.is_loaded)?;
        let Range { start, end: last } = chunk.span;
        let wanted = match end {
            None => 0..chunk.bytes,
            Some(end) if is_range(&chunk) => position - start..end.clamp(position, last) - start,
            Some(_) => return None,
        };
        let fills = self.fills(chunk.slot).load(SeqCst);
        if store.listing(at, position)? != chunk {
            return None;
        }
        let (disk, frames) = (self.volumes.iter().enumerate())
            .find_map(|(disk, volume)| Some((disk, volume.ticket(at, &chunk, wanted.clone())?)))?;
        (self.fills(chunk.slot).load(SeqCst) == fills).then_some(Ticket {
            frames,
            disk,
            read_bytes: Arc::clone(&self.volumes[disk].ticket_bytes),
            at,
            chunk,
            wanted,
        })
    }

    /// Counts a ticket that was read. `is_new` says that it is a viewer's first hit on the chunk.
    pub(crate) fn settle(&self, ticket: &Ticket, is_new: bool, now: Duration) {
        let Some(volume) = self.volumes.get(ticket.disk) else {
            return;
        };
        let covered = ticket.frames.covers();
        let (at, bytes) = (ticket.at, covered.end - covered.start);
        // Small reads that follow each other within one frame are no sign of popularity.
        let is_first = is_new || ticket.wanted.start == covered.start;
        let hit = DiskHit {
            slot: ticket.chunk.slot,
            at,
            start: ticket.chunk.span.start,
            time: now,
            is_new,
            is_popular: is_first
                && self
                    .reuse
                    .note(at, ticket.chunk.span.start, covered.start, bytes),
        };
        if (hit.is_new || hit.is_popular)
            && self.hits.push(hit, ticket.chunk.bytes)
            && let Some(waker) = volume.ring()
        {
            waker.wake();
        }
    }
}
