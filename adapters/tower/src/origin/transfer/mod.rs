//! A span of one version of an object, fetched run by run and resumed where it breaks.

mod asking;

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, Bytes};
use tokio::time::Instant;

use self::asking::Asking;
use super::{Origin, OriginError, ReplyBody};
use crate::inbound::Inbound;
use crate::object::Head;

/// The pauses before each new try, while no try brings a byte. They give a load balancer time to
/// turn to another parent.
const PAUSES: [Duration; 4] = [
    Duration::ZERO,
    Duration::from_millis(50),
    Duration::from_millis(200),
    Duration::from_millis(750),
];

/// How long a busy origin is waited for, if no download depends on it yet.
const BRIEF: Duration = Duration::from_secs(2);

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
    /// What was read and then put back, and where it starts.
    start: (u64, Bytes),
    shared: bool,
    may_skip: bool,
    /// Whether a break is one in the middle of a body.
    begun: bool,
    asking: Asking,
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
            start: (0, Bytes::new()),
            shared: false,
            may_skip: true,
            begun: false,
            asking: Asking::default(),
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

    /// Says that the client's response has begun, so that a break is worth more tries.
    pub(crate) fn begun(self) -> Self {
        Self {
            begun: true,
            ..self
        }
    }

    /// Asks now for all that is due, in one request.
    pub(crate) async fn open_all(mut self) -> Result<Self, OriginError> {
        (self.asking.all_at_once, self.begun) = (true, true);
        let first = self.next().await?.unwrap_or_default();
        self.due.start -= first.len() as u64;
        self.start = (self.due.start, first);
        Ok(self)
    }

    /// Whether what it yields may be stored.
    pub(crate) fn is_shareable(&self) -> bool {
        !self.asking.is_personal
    }

    /// Moves to another span, keeping the open reply if the span starts in it.
    pub(crate) fn seek(&mut self, span: Range<u64>) {
        if span.start < self.start.0 {
            self.start = (0, Bytes::new());
        }
        let next = span.start.max(self.start.0 + self.start.1.len() as u64);
        self.open.take_if(|(_, left)| !left.contains(&next));
        self.due = span;
    }

    /// Takes back all that has been read from the body's start, to yield it again.
    pub(crate) fn put_back(&mut self, start: Bytes) {
        (self.start, self.due.start) = ((0, start), 0);
    }

    /// The request on whose behalf it fetches.
    pub(crate) fn inbound(&self) -> &Inbound {
        &self.inbound
    }

    /// Whether nothing more is due.
    pub(crate) fn is_done(&self) -> bool {
        self.due.is_empty()
    }

    /// The next bytes, or `None` at the span's end.
    pub(crate) async fn next(&mut self) -> Result<Option<Bytes>, OriginError> {
        let (mut tries, mut busy_since) = (0, None);
        while !self.due.is_empty() {
            let error = match self.step().await {
                Ok(None) => continue,
                Ok(bytes) => return Ok(bytes),
                Err(error) => error,
            };
            self.open = None;
            if let OriginError::Busy(_, wait) = error {
                let waited = busy_since.get_or_insert_with(Instant::now).elapsed();
                let pause = wait.unwrap_or(waited / 2).max(PAUSES[1]);
                // A client that has been sent nothing is better served by the error.
                let patience = match self.begun || wait.is_some() {
                    true => self.origin.timeout,
                    false => self.origin.timeout.min(BRIEF),
                };
                if waited + pause > patience {
                    return Err(error);
                }
                tokio::time::sleep(pause).await;
                continue;
            }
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
        let (at, start) = &self.start;
        let again = self.due.start..self.due.end.min(at + start.len() as u64);
        if !again.is_empty() {
            self.due.start = again.end;
            return Ok(Some(
                start.slice((again.start - at) as usize..(again.end - at) as usize),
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
}
