//! A probe's reply, taken apart.

use std::ops::Range;
use std::sync::Arc;

use http::{HeaderMap, StatusCode};

use super::probe::Probe;
use crate::object::{Head, Kind};
use crate::origin::{Reply, Transfer};
use crate::sharing;

/// The longest object that is cached. Longer ones pass through.
const MAX_LENGTH: u64 = 1 << 40;

/// A version of an object, and the start of its body.
#[derive(Debug)]
pub(super) struct Arrival {
    pub(super) head: Head,
    pub(super) origin_status: StatusCode,
    /// The cookies, and other fields that are for the client that asked.
    pub(super) cookies: HeaderMap,
    /// The span that the reply carries.
    pub(super) carried: Range<u64>,
    /// How long the origin took to answer.
    pub(super) latency: std::time::Duration,
    /// Whether it may be stored and shared.
    pub(super) keep: bool,
    /// Yields the whole body, unless it is moved elsewhere first.
    pub(super) transfer: Transfer,
}

impl Arrival {
    /// Whether the reply carries the whole body.
    pub(super) fn is_whole(&self) -> bool {
        self.carried == (0..self.head.length.unwrap_or(u64::MAX))
    }
}

impl Probe {
    /// Whether a reply may be stored.
    pub(super) fn may_keep(&self, reply: &Reply) -> bool {
        let length = reply.object_length();
        // A live manifest tells its own lifetime, but not that it is the same for every user.
        let is_manifest = || {
            reply.is_object()
                && self.is_manifest(&reply.headers)
                && !reply.headers.contains_key(http::header::LAST_MODIFIED)
                && !self.by.has_own_fields()
                && sharing::may_collapse(&self.inbound, &reply.headers)
        };
        (sharing::may_store(&self.inbound, reply.status, &reply.headers) || is_manifest())
            && length.map_or(!reply.unframed, |length| length <= MAX_LENGTH)
            && (reply.is_object() || !self.speculative)
            && self.ticket.is_valid()
    }

    /// Takes apart the reply to a request for the span `asked`, or for everything.
    pub(super) fn take_apart(
        &self,
        reply: Reply,
        asked: Option<&Range<u64>>,
        keep: bool,
    ) -> Arrival {
        let (origin_status, length) = (reply.status, reply.object_length());
        let whole = 0..length.unwrap_or(u64::MAX);
        let range = reply.content_range().filter(|_| reply.is_object());
        // Some origins say 200 for a range that covers everything. That shows nothing against them.
        let honours_ranges = asked
            .is_some_and(|asked| range.is_some() || (asked.start == 0 && whole.end <= asked.end));
        let carried = range.map_or(whole.clone(), |range| range.span);

        let status = if reply.is_object() {
            StatusCode::OK
        } else {
            origin_status
        };
        let latency = reply.exchange.end.saturating_sub(reply.exchange.start);
        let (mut head, cookies) =
            self.head_of(status, reply.head.headers, reply.head.exchange, Kind::Plain);
        head.length = length;
        head.indivisible = !head.resumable() || !honours_ranges;

        let (origin, version) = (self.proxy.origin.clone(), Arc::new(head.clone()));
        let transfer = Transfer::new(origin, self.inbound.clone(), version, whole)
            .starting_with(reply.body, carried.clone());
        let transfer = if keep { transfer.shared() } else { transfer };
        Arrival {
            head,
            origin_status,
            cookies,
            carried,
            latency,
            keep,
            transfer,
        }
    }

    /// Whether the body can be read from its start to its end, and its length `fits` if it is
    /// known. A parent fetches no run that it was not asked for.
    pub(super) fn can_gather(&self, arrival: &Arrival, fits: impl Fn(u64) -> bool) -> bool {
        let Arrival { head, carried, .. } = arrival;
        let continues = carried.start == 0 && head.resumable() && !self.inbound.is_from_tier();
        head.status == StatusCode::OK
            && (arrival.is_whole() || continues)
            && head.length.is_none_or(fits)
    }
}
