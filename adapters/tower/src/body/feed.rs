//! Finds the next bytes of a response: in memory, a spool or the cache, or last at the origin.

use std::fmt;
use std::ops::Range;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use mocha_cache::Writer;

use super::lifeline::Lifeline;
use super::spool::{SpoolReader, Spooled};
use super::{Cached, Filed};
use crate::Key;
use crate::inbound::Inbound;
use crate::object::Head;
use crate::origin::{Origin, OriginError, Transfer};
use crate::proxy::Proxy;

/// Bytes and whether they count as a hit, or the end of a body of unknown length.
pub(super) type Piece = Result<Option<(Bytes, bool)>, OriginError>;
type Step =
    Pin<Box<dyn Future<Output = (Box<Transfer>, Result<Option<Bytes>, OriginError>)> + Send>>;

/// The sources of one response's body, in the order in which they are tried.
pub(crate) struct Feed {
    /// The whole body, and whether it is a hit.
    pub(crate) memory: Option<(Bytes, bool)>,
    pub(crate) filed: Option<Box<Filed>>,
    pub(crate) spool: Option<SpoolReader>,
    pub(crate) cached: Option<Cached>,
    /// Once there is a transfer, the rest of the response comes from it.
    pub(crate) transfer: Option<Box<Transfer>>,
    /// The version to ask for, where it cannot be taken from `cached`.
    pub(crate) head: Option<Arc<Head>>,
    /// Whether a transfer may be started when the other sources fail.
    pub(crate) may_transfer: bool,
    /// About the most that is read from the cache at once. The first read comes before the server
    /// can say, and is the least.
    pub(super) frame_bytes: u64,
    pub(super) proxy: Arc<Proxy>,
    pub(super) inbound: Arc<Inbound>,
    step: Option<Step>,
    lifeline: Option<Lifeline>,
    /// Stores what a transfer brings, beside `cached`.
    writer: Option<Box<Writer<Key>>>,
}

impl Feed {
    /// A feed without sources.
    pub(crate) fn new(proxy: Arc<Proxy>, inbound: Arc<Inbound>) -> Self {
        Self {
            memory: None,
            filed: None,
            spool: None,
            cached: None,
            transfer: None,
            head: None,
            may_transfer: false,
            frame_bytes: 0,
            proxy,
            inbound,
            step: None,
            lifeline: None,
            writer: None,
        }
    }

    /// Provides for a URL that will expire before all of `spans` has been fetched.
    pub(crate) fn plan_for_expiry(&mut self, head: &Head, spans: &[Range<u64>]) {
        let in_runs = self.memory.is_none()
            && self.filed.is_none()
            && self.spool.is_none()
            && !head.indivisible;
        let time_left = || Origin::time_left(&self.inbound);
        let (Some(left), [span]) = (in_runs.then(time_left).flatten(), spans) else {
            return;
        };
        // The origin has just been asked, and then for all of it.
        if !(left.is_zero() && self.may_transfer && self.transfer.is_some()) {
            let stored = self.cached.as_ref().map(|cached| cached.stored.clone());
            let is_coming =
                self.may_transfer && self.proxy.origin.within_run(span.clone()) == *span;
            let lifeline = || {
                Lifeline::new(
                    &self.proxy,
                    &self.inbound,
                    (head, stored),
                    span.clone(),
                    left,
                )
            };
            self.lifeline = (!is_coming).then(lifeline);
        }
    }

    /// Tells the cache what is about to be read, so that it keeps those bytes when they come.
    pub(crate) fn prepare(&mut self, span: &Range<u64>) {
        let span = (self.lifeline.as_ref()).map_or(span.clone(), |it| it.before(span));
        match &mut self.cached {
            Some(cached) if self.transfer.is_some() || span.is_empty() => cached.pass(span.start),
            Some(cached) => cached.slide(&span, self.proxy.clock.now()),
            None => {}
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
        let mut span = span.clone();
        if let Some(lifeline) = &mut self.lifeline {
            match lifeline.before(&span) {
                before if !before.is_empty() => span = before,
                _ => {
                    if let Some(transfer) = ready!(lifeline.poll(cx)) {
                        (self.transfer, self.step) = (Some(transfer), None);
                    }
                    self.lifeline = None;
                }
            }
        }
        let span = &span;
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
            (self.transfer, self.spool) = (Some(Box::new(transfer.begun())), None);
            self.pass(span.start);
        }
        self.poll_transfer(span, cx)
    }

    /// Reads from the spool or the cache. `None` means that neither has the bytes.
    fn poll_shared(&mut self, span: &Range<u64>, cx: &mut Context<'_>) -> Poll<Option<Piece>> {
        if let Some(filed) = &mut self.filed {
            let piece = filed.poll(&self.proxy, span, self.frame_bytes, cx);
            return piece.map(|piece| piece.map(|piece| Ok(Some(piece))));
        }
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
                .poll(span, self.frame_bytes, cx)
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
        let (is_shareable, is_last) = (transfer.is_shareable(), transfer.is_done());
        (self.transfer, self.step) = (Some(transfer), None);
        match (&next, &self.cached) {
            (Ok(Some(bytes)), _) => {
                if is_shareable {
                    self.store(span.start, bytes, is_last);
                }
                self.pass(span.start + bytes.len() as u64);
            }
            (Err(error), cached) => {
                let what = format_args!("a response broke off at byte {}: {error}", span.start);
                self.proxy.origin.warn(&self.inbound, what);
                if let (OriginError::Changed, Some(cached)) = (error, cached) {
                    cached.stored.stream.purge(self.proxy.clock.now());
                }
            }
            (Ok(None), _) => {}
        }
        Poll::Ready(next.map(|bytes| bytes.map(|bytes| (bytes, false))))
    }

    fn store(&mut self, position: u64, bytes: &Bytes, is_last: bool) {
        let Some(Cached { stored, .. }) = &self.cached else {
            return;
        };
        let open = || Box::new(stored.stream.writer(stored.track, 0));
        let (span, now) = (
            position..position + bytes.len() as u64,
            self.proxy.clock.now(),
        );
        // This fails only if the object was purged meanwhile.
        let _ = (self.writer.get_or_insert_with(open)).push(span, bytes.clone(), now);
        self.writer.take_if(|_| is_last);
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
