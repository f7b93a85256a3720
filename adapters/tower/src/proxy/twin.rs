//! Finds out that a reply has the bytes that another variant or origin has stored already.
//!
//! A 304 would not do. It need not repeat the fields by which variants differ, such as those of
//! CORS, and it does not show that two origins mean the same by one tag.

use std::ops::Range;

use bytes::Bytes;
use http::StatusCode;
use mocha_cache::Read;

use super::Proxy;
use super::found::Found;
use super::probe::Probe;
use crate::object::{GRAIN, Head, Kind};
use crate::origin::Reply;
use crate::sharing;

/// How much of two large bodies is compared, on top of their validators.
const SAMPLE_BYTES: u64 = 1024;

impl Probe {
    /// The span to ask for first, where the answer will most likely be that the twin will do.
    pub(super) fn sample(&self) -> Option<Range<u64>> {
        let head = &self.twin.as_ref()?.head;
        let is_likely = self.stale.is_some() || sharing::varies_in_headers_only(head);
        let is_large = head.length > Some(GRAIN) && head.kind == Kind::Plain;
        (is_likely && is_large && !head.indivisible && !self.in_one_request)
            .then_some(0..SAMPLE_BYTES)
    }

    /// Answers from the twin if `reply` shows that it is the same. Returns whether it did.
    pub(super) async fn try_twin(&mut self, reply: &mut Reply) -> bool {
        let Some(twin) = self.twin.take() else {
            return false;
        };
        if !reply.is_object() || !self.may_keep(reply) {
            return false;
        }
        let (headers, exchange) = (reply.headers.clone(), reply.exchange.clone());
        let (head, cookies) = self.head_of(StatusCode::OK, headers, exchange, twin.head.kind);
        let head = Head {
            length: reply.object_length(),
            indivisible: twin.head.indivisible,
            kind: twin.head.kind,
            ..head
        };
        // With something stale, it is this very variant, as another origin supplied it.
        let is_same = match self.stale {
            Some(_) => twin.head.same_body(&head) && twin.head.selector == head.selector,
            None => sharing::may_share_body(&twin.head, &head),
        };
        if !is_same || !self.proxy.has_bytes_of(&twin, reply).await {
            return false;
        }
        let is_alias = twin.is_alias || self.stale.take().is_none();
        self.renew(Found { is_alias, ..twin }, head, reply.status, cookies);
        true
    }
}

impl Proxy {
    /// Whether `reply` starts with what `twin` holds at that place. Small bodies are compared whole.
    async fn has_bytes_of(&self, twin: &Found, reply: &mut Reply) -> bool {
        let length = twin.head.length.unwrap_or_default();
        let mut span = reply.content_range().map_or(0..length, |range| range.span);
        if length > GRAIN && twin.head.kind == Kind::Plain {
            span.end = span.end.min(span.start + SAMPLE_BYTES);
        }
        let Some(held) = self.held_bytes(twin, span).await else {
            return !twin.head.indivisible;
        };
        let start = reply.body.peek(held.len()).await;
        start.is_some_and(|start| start.starts_with(&held))
    }

    async fn held_bytes(&self, found: &Found, span: Range<u64>) -> Option<Bytes> {
        if let Some((body, _)) = &found.memory {
            return Some(body.slice(span.start as usize..span.end as usize));
        }
        let stored = found.stored.as_ref().filter(|it| it.holds(span.clone()))?;
        let (stream, now) = (&stored.stream, self.clock.now());
        let mut viewer = stream.unreported_viewer(stored.track, span.start..0, 1, now);
        let (mut bytes, mut position) = (Vec::new(), span.start);
        while position < span.end {
            let Read::Ready { chunk, .. } = self.host.read(&mut viewer, 0, position).await else {
                return None;
            };
            let (start, end) = (chunk.span().start, chunk.span().end.min(span.end));
            bytes.extend(&chunk.payload()[(position - start) as usize..(end - start) as usize]);
            position = end;
        }
        Some(bytes.into())
    }
}
