//! Reading ranges of bytes straight from disk, past the memory in front of it.

use std::ops::Range;
use std::time::Duration;

use super::Viewer;
use crate::{Key, Payload, Ticket};

impl<K: Key, P: Payload> Viewer<K, P> {
    /// Says that the host reads what is on disk by [ticket](Self::ticket), so that nothing need be
    /// loaded ahead of this viewer or kept in memory for it.
    pub fn take_tickets(&mut self) {
        self.course.takes_tickets = true;
    }

    /// A ticket for the start of `span`, if that is part of a range of bytes that is only on disk.
    ///
    /// The host [reads](Ticket::read) it and then [settles](Self::settle) it. If there is none, or
    /// reading it fails, [`read`](Self::read) gives the whole chunk, from wherever it can be had.
    #[inline]
    pub fn ticket(&self, layer: u8, span: Range<u64>) -> Option<Ticket> {
        self.ticket_to(layer, span.start, Some(span.end))
    }

    /// As [`ticket`](Self::ticket), for the whole payload of the chunk at `position`, on any axis.
    /// A large one is best read in [parts](Ticket::part).
    pub fn chunk_ticket(&self, layer: u8, position: u64) -> Option<Ticket> {
        self.ticket_to(layer, position, None)
    }

    #[inline]
    fn ticket_to(&self, layer: u8, position: u64, end: Option<u64>) -> Option<Ticket> {
        let (shared, at) = (
            self.stream.shared(),
            self.stream.id().layer(self.course.track, layer),
        );
        shared
            .tier
            .as_ref()?
            .ticket(&shared.reader, at, position, end)
    }

    /// Moves to the start of a ticket that was read, as [`read`](Self::read) would have. Says
    /// whether it was a hit, rather than fetched for this viewer.
    pub fn settle(&mut self, ticket: &Ticket, now: Duration) -> bool {
        let (position, layer) = (ticket.span().start, ticket.at.layer);
        let is_own = ticket.at == self.stream.id().layer(self.course.track, layer);
        if !is_own || !self.has_layer_reader(layer) {
            return false;
        }
        let Some(tier) = &self.stream.shared().tier else {
            return false;
        };
        let bookmark = &mut self.layers[usize::from(layer)].bookmark;
        let is_new = !bookmark.last_span().contains(&position);
        let hit = !tier.take_awaited(ticket.chunk.slot) && (is_new || bookmark.last_was_hit());
        bookmark.note_read(ticket.chunk.span.clone(), hit);
        tier.settle(ticket, is_new && hit, self.stream.shared().now(now));
        self.go_to(position);
        self.have_read(layer, ticket.chunk.span.end, now);
        hit
    }
}
