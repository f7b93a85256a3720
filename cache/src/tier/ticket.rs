//! Reading part of a chunk from disk with no lock held.

use std::io::IoSliceMut;
use std::ops::Range;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use super::Tier;
use super::hits::DiskHit;
use crate::Payload;
use crate::store::disk::{self, TicketError};
use crate::store::{LayerId, Listing, Reader, StreamId};

/// Where some bytes of a track lie on a disk, and how to verify them. It comes from
/// [`Viewer::ticket`](crate::Viewer::ticket).
///
/// It may be read at any time, on any thread. If the bytes were evicted and overwritten meanwhile,
/// their checks fail.
#[derive(Clone, Debug)]
pub struct Ticket {
    frames: disk::Ticket,
    disk: usize,
    pub(crate) at: LayerId,
    pub(crate) chunk: Listing,
    span: Range<u64>,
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

    /// The bytes of the track that it gives: those asked for, as far as their chunk goes.
    pub fn span(&self) -> Range<u64> {
        self.span.clone()
    }

    /// The size of the buffer that [`read`](Self::read) needs. Whole frames of up to 64 KiB are
    /// read, or the whole chunk if an earlier release wrote it.
    pub fn buffer_len(&self) -> usize {
        self.frames.buffer_len()
    }

    /// Fills `buffer` and verifies it. Returns where in it the bytes of the [span](Self::span) are.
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
        let skipped = self.span.start - self.chunk.span.start - self.frames.covers().start;
        let start = covered.start + skipped as usize;
        Ok(start..start + (self.span.end - self.span.start) as usize)
    }
}

impl Tier {
    /// A ticket for the start of `span`, if that is in a range of bytes that is only on disk.
    pub(crate) fn ticket<K, P: Payload>(
        &self,
        store: &Reader<K, P>,
        at: LayerId,
        span: Range<u64>,
    ) -> Option<Ticket> {
        let chunk = store
            .listing(at, span.start)
            .filter(|chunk| !chunk.is_loaded && chunk.span.end - chunk.span.start == chunk.bytes)?;
        let fills = self.fills(chunk.slot).load(SeqCst);
        if span.is_empty() || store.listing(at, span.start)? != chunk {
            return None;
        }
        let span = span.start..span.end.min(chunk.span.end);
        let wanted = span.start - chunk.span.start..span.end - chunk.span.start;
        let (disk, frames) = (self.volumes.iter().enumerate())
            .find_map(|(disk, volume)| Some((disk, volume.ticket(at, &chunk, wanted.clone())?)))?;
        (self.fills(chunk.slot).load(SeqCst) == fills).then_some(Ticket {
            frames,
            disk,
            at,
            chunk,
            span,
        })
    }

    /// Counts a ticket that was read. `is_new` says that it is a viewer's first hit on the chunk.
    pub(crate) fn settle(&self, ticket: &Ticket, is_new: bool, now: Duration) {
        let Some(volume) = self.volumes.get(ticket.disk) else {
            return;
        };
        let covered = ticket.frames.covers();
        let (at, bytes) = (ticket.at, covered.end - covered.start);
        volume.count_read(bytes);
        // Small reads that follow each other within one frame are no sign of popularity.
        let is_first = is_new || ticket.span.start == ticket.chunk.span.start + covered.start;
        let hit = DiskHit {
            slot: ticket.chunk.slot,
            at,
            start: ticket.chunk.span.start,
            time: now,
            is_new,
            is_popular: is_first && self.reuse.note(at, ticket.span.start, bytes),
        };
        if (hit.is_new || hit.is_popular)
            && self.hits.push(hit, ticket.chunk.bytes)
            && let Some(waker) = volume.ring()
        {
            waker.wake();
        }
    }
}
