//! A span of one version of an object, fetched run by run and resumed where it breaks.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, Bytes};
use http::{StatusCode, header};

use super::{Ask, Origin, OriginError, Reply, ReplyBody};
use crate::inbound::Inbound;
use crate::object::Head;
use crate::rules::{cache_status, conditional, storable};

/// The pauses before each new try, while no try brings a byte. They give a load balancer time to
/// turn to another parent.
const PAUSES: [Duration; 4] = [
    Duration::ZERO,
    Duration::from_millis(50),
    Duration::from_millis(200),
    Duration::from_millis(750),
];

/// Yields the bytes of a span in order. Each reply is checked against the head of the version.
#[derive(Debug)]
pub(crate) struct Transfer {
    origin: Arc<Origin>,
    inbound: Arc<Inbound>,
    head: Arc<Head>,
    /// What is still due. It ends at `u64::MAX` while the length is unknown.
    due: Range<u64>,
    /// The reply being read, and what is left in it.
    open: Option<(ReplyBody, Range<u64>)>,
    /// The start of the body, if it was read and then put back.
    start: Bytes,
    shared: bool,
    may_skip: bool,
    /// Whether a break is one in the middle of a body.
    begun: bool,
    revalidate: bool,
}

impl Transfer {
    /// Fetches `span` for the client of `inbound` alone.
    pub(crate) fn new(
        origin: Arc<Origin>,
        inbound: Arc<Inbound>,
        head: Arc<Head>,
        span: Range<u64>,
    ) -> Self {
        Self {
            origin,
            inbound,
            head,
            due: span,
            open: None,
            start: Bytes::new(),
            shared: false,
            may_skip: true,
            begun: false,
            revalidate: false,
        }
    }

    /// Starts with a reply that has already come, and carries the span `carried`.
    pub(crate) fn starting_with(self, body: ReplyBody, carried: Range<u64>) -> Self {
        Self {
            open: Some((body, carried)),
            begun: true,
            ..self
        }
    }

    /// Takes only replies that may be stored.
    pub(crate) fn shared(self) -> Self {
        Self {
            shared: true,
            ..self
        }
    }

    /// Fails if the origin sends a whole object of more than a run for a part.
    pub(crate) fn without_skipping(self) -> Self {
        Self {
            may_skip: false,
            ..self
        }
    }

    /// Moves to another span, keeping the open reply if the span starts in it.
    pub(crate) fn seek(&mut self, span: Range<u64>) {
        let next = span.start.max(self.start.len() as u64);
        self.open.take_if(|(_, left)| !left.contains(&next));
        self.due = span;
    }

    /// Takes back all that has been read from the body's start, to yield it again.
    pub(crate) fn put_back(&mut self, start: Bytes) {
        (self.start, self.due.start) = (start, 0);
    }

    /// Whether nothing more is due.
    pub(crate) fn is_done(&self) -> bool {
        self.due.is_empty()
    }

    /// The next bytes, or `None` at the span's end.
    pub(crate) async fn next(&mut self) -> Result<Option<Bytes>, OriginError> {
        let mut tries = 0;
        while !self.due.is_empty() {
            let error = match self.step().await {
                Ok(None) => continue,
                Ok(bytes) => return Ok(bytes),
                Err(error) => error,
            };
            self.open = None;
            let allowed = match error {
                _ if !self.head.resumable() => 0,
                OriginError::Timeout => usize::from(self.begun),
                _ if !error.is_transient() => 0,
                _ if self.begun => PAUSES.len(),
                _ => 2,
            };
            if tries >= allowed {
                return Err(error);
            }
            tracing::debug!(key = self.inbound.key(), at = self.due.start, %error, "resuming");
            tokio::time::sleep(PAUSES[tries]).await;
            tries += 1;
        }
        Ok(None)
    }

    /// Opens a reply or reads from it once. `None` means that nothing due came of it.
    async fn step(&mut self) -> Result<Option<Bytes>, OriginError> {
        let again = self.due.start..self.due.end.min(self.start.len() as u64);
        if !again.is_empty() {
            self.due.start = again.end;
            return Ok(Some(
                self.start.slice(again.start as usize..again.end as usize),
            ));
        }
        let Some((body, left)) = &mut self.open else {
            self.open = self.request().await?;
            return Ok(None);
        };
        let Some(mut bytes) = body.next().await? else {
            if self.head.length.is_some() {
                return Err(OriginError::CutShort);
            }
            self.due.end = self.due.start;
            return Ok(None);
        };
        let piece = left.start..left.start.saturating_add(bytes.len() as u64);
        if piece.end > left.end {
            return Err(OriginError::Changed);
        }
        left.start = piece.end;
        self.open.take_if(|(_, left)| left.is_empty());
        if piece.end <= self.due.start {
            return Ok(None);
        }
        bytes.truncate((piece.end.min(self.due.end) - piece.start) as usize);
        bytes.advance((self.due.start - piece.start) as usize);
        self.due.start += bytes.len() as u64;
        self.begun = true;
        Ok(Some(bytes))
    }

    /// Asks for what is due within one run. `None` means to ask again.
    async fn request(&mut self) -> Result<Option<(ReplyBody, Range<u64>)>, OriginError> {
        if !self.head.resumable() {
            return Err(OriginError::CutShort);
        }
        let ask = Ask::More {
            span: self.origin.within_run(self.due.clone()),
            revalidate: self.revalidate,
        };
        let mut reply = self.origin.get(&self.inbound, &ask).await?;
        if reply.overruns().await {
            return Err(OriginError::Invalid("more than its Content-Range"));
        }
        match self.check(&reply) {
            Ok(carried) => Ok(Some((reply.body, carried))),
            // The other version may be the older one, held by a parent.
            Err(OriginError::Changed) if !self.revalidate && came_from_cache(&reply) => {
                self.revalidate = true;
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    /// The span that `reply` carries, if it is of this version and has the next byte due.
    fn check(&self, reply: &Reply) -> Result<Range<u64>, OriginError> {
        let expected = self.head.length.unwrap_or_default();
        let (carried, length) = match reply.status {
            StatusCode::OK if !reply.is_mislabelled_part() => {
                (0..expected, reply.content_length().unwrap_or(expected))
            }
            StatusCode::OK | StatusCode::PARTIAL_CONTENT => {
                let range = reply.content_range();
                let range = range.ok_or(OriginError::Invalid("an impossible Content-Range"))?;
                (range.span, range.length)
            }
            StatusCode::NOT_FOUND | StatusCode::GONE | StatusCode::RANGE_NOT_SATISFIABLE => {
                return Err(OriginError::Changed);
            }
            status => return Err(OriginError::Status(status)),
        };
        if length != expected
            || !conditional::same_representation(&self.head.headers, &reply.headers)
        {
            Err(OriginError::Changed)
        } else if self.shared && !storable::shareable(&self.inbound.headers, &reply.headers) {
            Err(OriginError::Invalid("a part that may not be stored"))
        } else if !carried.contains(&self.due.start) {
            Err(OriginError::Invalid("another range than was asked for"))
        } else if !self.may_skip
            && reply.status == StatusCode::OK
            && carried.end - carried.start > self.origin.run
        {
            Err(OriginError::IgnoresRanges)
        } else {
            Ok(carried)
        }
    }
}

fn came_from_cache(reply: &Reply) -> bool {
    reply.headers.contains_key(header::AGE)
        || reply.headers.contains_key(&cache_status::CACHE_STATUS)
}
