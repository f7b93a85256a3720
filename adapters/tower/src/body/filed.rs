//! The body of a segment that is on disk, read piece by piece as its client takes it.

use std::ops::Range;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

use bytes::Bytes;
use mocha_cache::Ticket;
use mocha_host::TicketRead;

use super::reading::{BLOCK, CHUNK, piece_end};
use crate::Stream;
use crate::proxy::Proxy;

#[derive(Debug)]
pub(crate) struct Filed {
    stream: Stream,
    /// For the whole record.
    ticket: Ticket,
    /// Where the body starts in that.
    offset: u64,
    /// The start of the body, which came with the head.
    first: Bytes,
    hit: bool,
    reading: Option<(u64, TicketRead)>,
}

impl Filed {
    /// The part of a record that is read for its head: one frame, or all if it has no small ones.
    pub(crate) fn start_of(whole: &Ticket) -> Ticket {
        let start = whole.part(0..BLOCK.min(whole.wanted().end));
        (start.filter(|start| start.buffer_len() < CHUNK as usize)).unwrap_or_else(|| whole.clone())
    }

    /// `first` is what the [start](Self::start_of) of `ticket` had of a body of `length` bytes.
    pub(crate) fn new(
        stream: Stream,
        ticket: Ticket,
        length: u64,
        first: Bytes,
        hit: bool,
    ) -> Self {
        Self {
            stream,
            offset: ticket.wanted().end - length,
            ticket,
            first,
            hit,
            reading: None,
        }
    }

    /// About `most` bytes from the start of `span`, and whether they are a hit. `None` if the
    /// record is damaged, or was evicted and overwritten.
    pub(super) fn poll(
        &mut self,
        proxy: &Proxy,
        span: &Range<u64>,
        most: u64,
        cx: &mut Context<'_>,
    ) -> Poll<Option<(Bytes, bool)>> {
        let first = std::mem::take(&mut self.first);
        if span.start < first.len() as u64 {
            let end = span.end.min(first.len() as u64);
            return Poll::Ready(Some((
                first.slice(span.start as usize..end as usize),
                self.hit,
            )));
        }
        let read = match &mut self.reading {
            Some((at, read)) if *at == span.start => read,
            reading => {
                let start = self.offset + span.start;
                let end = piece_end(start, most.min(CHUNK)).min(self.offset + span.end);
                let Some(part) = self.ticket.part(start..end) else {
                    return Poll::Ready(None);
                };
                &mut reading
                    .insert((span.start, proxy.host.read_ticket(&part)))
                    .1
            }
        };
        let bytes = ready!(Pin::new(read).poll(cx));
        self.reading = None;
        if bytes.is_none() {
            // The cache's own read drops the chunk if it is damaged.
            let (track, position) = (self.ticket.track(), self.ticket.span().start);
            let _ = (self.stream).poll_peek(track, 0, position, Waker::noop(), proxy.clock.now());
        }
        Poll::Ready(bytes.map(|bytes| (bytes, self.hit)))
    }
}

impl Clone for Filed {
    fn clone(&self) -> Self {
        Self {
            stream: self.stream.clone(),
            ticket: self.ticket.clone(),
            first: self.first.clone(),
            reading: None,
            ..*self
        }
    }
}
