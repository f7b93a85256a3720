//! What the origin answers.

use std::collections::VecDeque;
use std::fmt;
use std::future::poll_fn;
use std::ops::{Deref, Range};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http::{Method, Response, StatusCode};
use http_body::Body;
use mocha_http_model::{BadReply, ReplyHead};
use tokio::time::{Sleep, sleep};

use super::{InnerBody, Origin, OriginError};

/// A response from the origin.
#[derive(Debug)]
pub(crate) struct Reply {
    pub(crate) head: ReplyHead,
    pub(crate) body: ReplyBody,
}

impl Deref for Reply {
    type Target = ReplyHead;

    fn deref(&self) -> &ReplyHead {
        &self.head
    }
}

impl Reply {
    /// Takes in the response to a request with `method`.
    pub(super) fn new(
        origin: Arc<Origin>,
        method: &Method,
        response: Response<InnerBody>,
        exchange: Range<Duration>,
    ) -> Result<Self, OriginError> {
        let (mut parts, body) = response.into_parts();
        let is_made = parts.extensions.remove::<crate::gateway::Made>().is_some();
        let has_body = method != Method::HEAD
            && ![StatusCode::NO_CONTENT, StatusCode::NOT_MODIFIED].contains(&parts.status);
        let length = body.size_hint().exact().filter(|_| has_body);
        let head = ReplyHead::new(parts, length, exchange);
        Ok(Self {
            head: head.map_err(|BadReply(what)| OriginError::Invalid(what))?,
            body: ReplyBody {
                origin,
                body,
                is_made,
                stall: None,
                early: VecDeque::new(),
            },
        })
    }

    /// Whether the body is longer than `Content-Range` says, and so is some other part. Without
    /// `Content-Length` only its end can tell, so up to a run of it is read first.
    pub(crate) async fn overruns(&mut self) -> bool {
        let stated = self
            .content_range()
            .map(|range| range.span.end - range.span.start);
        let unchecked =
            |&stated: &u64| self.content_length().is_none() && stated <= self.body.origin.run;
        let Some(stated) = stated.filter(unchecked) else {
            return false;
        };
        let mut body = Vec::new();
        let end = loop {
            match self.body.next().await {
                Ok(Some(piece)) if (body.len() + piece.len()) as u64 > stated => return true,
                Ok(Some(piece)) => body.extend_from_slice(&piece),
                end => break end,
            }
        };
        self.body
            .early
            .extend((!body.is_empty()).then(|| Ok(Some(body.into()))));
        self.body.early.push_back(end);
        false
    }
}

/// A reply's body, counted as it arrives and given up when it stalls.
pub(crate) struct ReplyBody {
    origin: Arc<Origin>,
    body: InnerBody,
    /// The gateway made it, so its bytes are not the origin's.
    is_made: bool,
    /// Runs only while the proxy is waiting, not while a slow client holds the body back.
    stall: Option<Pin<Box<Sleep>>>,
    /// What was read ahead of the caller.
    early: VecDeque<Result<Option<Bytes>, OriginError>>,
}

impl ReplyBody {
    /// The next bytes, which are never empty.
    pub(crate) fn poll_next(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Bytes>, OriginError>> {
        if let Some(next) = self.early.pop_front() {
            return Poll::Ready(next);
        }
        loop {
            let Poll::Ready(frame) = Pin::new(&mut self.body).poll_frame(cx) else {
                let timeout = self.origin.timeout;
                let stall = self.stall.get_or_insert_with(|| Box::pin(sleep(timeout)));
                ready!(stall.as_mut().poll(cx));
                return Poll::Ready(Err(OriginError::Timeout));
            };
            self.stall = None;
            let Some(frame) = frame.transpose().map_err(|_| OriginError::CutShort)? else {
                return Poll::Ready(Ok(None));
            };
            if let Some(data) = frame.into_data().ok().filter(|data| !data.is_empty()) {
                if !self.is_made {
                    self.origin.counters.fetched(data.len() as u64);
                }
                return Poll::Ready(Ok(Some(data)));
            }
        }
    }

    pub(crate) async fn next(&mut self) -> Result<Option<Bytes>, OriginError> {
        poll_fn(|cx| self.poll_next(cx)).await
    }

    /// At least `count` bytes from the start, or all if there are fewer. They are read again by
    /// [`next`](Self::next). `None` if the body breaks off before.
    pub(crate) async fn peek(&mut self, count: usize) -> Option<Bytes> {
        let mut start = Vec::new();
        let end = loop {
            if start.len() >= count {
                break None;
            }
            match self.next().await {
                Ok(Some(piece)) => start.extend_from_slice(&piece),
                end => break Some(end),
            }
        };
        let (start, is_broken) = (Bytes::from(start), matches!(end, Some(Err(_))));
        let first = (!start.is_empty()).then(|| Ok(Some(start.clone())));
        for again in end.into_iter().chain(first) {
            self.early.push_front(again);
        }
        (!is_broken).then_some(start)
    }

    /// Whether the length is stated, and all of it has come.
    pub(crate) fn is_done(&self) -> bool {
        self.early.is_empty() && self.body.is_end_stream()
    }
}

impl fmt::Debug for ReplyBody {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReplyBody").finish_non_exhaustive()
    }
}
