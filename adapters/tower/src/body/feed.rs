//! Finds the next bytes of a response: in memory, a spool or the cache, or last at the origin.

use std::fmt;
use std::ops::Range;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;

use super::Cached;
use super::spool::{SpoolReader, Spooled};
use crate::inbound::Inbound;
use crate::object::Head;
use crate::origin::{OriginError, Transfer};
use crate::proxy::Proxy;

/// Bytes and whether they count as a hit, or the end of a body of unknown length.
pub(super) type Piece = Result<Option<(Bytes, bool)>, OriginError>;
type Step =
    Pin<Box<dyn Future<Output = (Box<Transfer>, Result<Option<Bytes>, OriginError>)> + Send>>;

/// The sources of one response's body, in the order in which they are tried.
pub(crate) struct Feed {
    /// The whole body, and whether it is a hit.
    pub(crate) memory: Option<(Bytes, bool)>,
    pub(crate) spool: Option<SpoolReader>,
    pub(crate) cached: Option<Cached>,
    /// Once there is a transfer, the rest of the response comes from it and is not stored.
    pub(crate) transfer: Option<Box<Transfer>>,
    /// The version to ask for, where it cannot be taken from `cached`.
    pub(crate) head: Option<Arc<Head>>,
    /// Whether a transfer may be started when the other sources fail.
    pub(crate) may_transfer: bool,
    pub(super) proxy: Arc<Proxy>,
    inbound: Arc<Inbound>,
    step: Option<Step>,
}

impl Feed {
    /// A feed without sources.
    pub(crate) fn new(proxy: Arc<Proxy>, inbound: Arc<Inbound>) -> Self {
        Self {
            memory: None,
            spool: None,
            cached: None,
            transfer: None,
            head: None,
            may_transfer: false,
            proxy,
            inbound,
            step: None,
        }
    }

    /// Tells the cache what is about to be read, so that it keeps those bytes when they come.
    pub(crate) fn prepare(&mut self, span: &Range<u64>) {
        if let Some(cached) = &mut self.cached {
            cached.slide(span, self.proxy.clock.now());
        }
    }

    /// Some bytes from the start of `span`, which is not empty.
    pub(super) fn poll(&mut self, span: &Range<u64>, cx: &mut Context<'_>) -> Poll<Piece> {
        if let Some((body, hit)) = &self.memory {
            return Poll::Ready(Ok(Some((
                body.slice(span.start as usize..span.end as usize),
                *hit,
            ))));
        }
        if self.transfer.is_none() && self.step.is_none() {
            if let Some(piece) = ready!(self.poll_shared(span, cx)) {
                return Poll::Ready(piece);
            }
            let head = self
                .head
                .take()
                .or_else(|| self.cached.as_ref()?.stored.head().map(Arc::new));
            let head = head
                .filter(|_| self.may_transfer)
                .ok_or(OriginError::CutShort)?;
            let transfer = Transfer::new(
                self.proxy.origin.clone(),
                self.inbound.clone(),
                head,
                span.clone(),
            );
            (self.transfer, self.spool) = (Some(Box::new(transfer)), None);
            self.pass(span.start);
        }
        self.poll_transfer(span, cx)
    }

    /// Reads from the spool or the cache. `None` means that neither has the bytes.
    fn poll_shared(&mut self, span: &Range<u64>, cx: &mut Context<'_>) -> Poll<Option<Piece>> {
        if let Some(spool) = &self.spool {
            match ready!(spool.poll_at(span.start, cx)) {
                Spooled::Bytes(mut bytes) => {
                    bytes.truncate((span.end - span.start).try_into().unwrap_or(usize::MAX));
                    self.pass(span.start + bytes.len() as u64);
                    return Poll::Ready(Some(Ok(Some((bytes, false)))));
                }
                Spooled::End => return Poll::Ready(Some(Ok(None))),
                Spooled::Absent => {}
            }
        }
        match &mut self.cached {
            Some(cached) => cached
                .poll(span, cx)
                .map(|piece| piece.map(|piece| Ok(Some(piece)))),
            None => Poll::Ready(None),
        }
    }

    fn poll_transfer(&mut self, span: &Range<u64>, cx: &mut Context<'_>) -> Poll<Piece> {
        if let Some(mut transfer) = self.transfer.take() {
            transfer.seek(span.clone());
            self.step = Some(Box::pin(async move {
                let next = transfer.next().await;
                (transfer, next)
            }));
        }
        let step = self
            .step
            .as_mut()
            .expect("there is a transfer or a step of it");
        let (transfer, next) = ready!(step.as_mut().poll(cx));
        (self.transfer, self.step) = (Some(transfer), None);
        match (&next, &self.cached) {
            (Ok(Some(bytes)), _) => self.pass(span.start + bytes.len() as u64),
            (Err(error), cached) => {
                tracing::warn!(key = self.inbound.key(), at = span.start, %error, "a response broke off");
                if let (OriginError::Changed, Some(cached)) = (error, cached) {
                    cached.stored.stream.purge(self.proxy.clock.now());
                }
            }
            (Ok(None), _) => {}
        }
        Poll::Ready(next.map(|bytes| bytes.map(|bytes| (bytes, false))))
    }

    fn pass(&mut self, position: u64) {
        if let Some(cached) = &mut self.cached {
            cached.pass(position);
        }
    }
}

impl fmt::Debug for Feed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Feed")
            .field("key", &self.inbound.key())
            .finish_non_exhaustive()
    }
}
