//! The body type of every response.

use std::future::poll_fn;
use std::ops::Range;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::Frame;
use mocha_host::Counters;

use super::feed::Piece;
use super::{Feed, Multipart};
use crate::HttpCache;
use crate::origin::{InnerBody, OriginError, ReplyBody};

/// The body of a response from a [`Cached`](crate::Cached) service.
#[derive(Debug)]
pub struct Body {
    source: Source,
    /// Keeps the cache running for as long as the body is read.
    _cache: Option<HttpCache>,
}

/// Why a body broke off. The server must then end the connection or stream abruptly, as hyper
/// does, so that no client takes the body for whole.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct BodyError(OriginError);

impl Body {
    /// Keeps the next frames of a stored object to about `bytes`, though not under 64 KiB. Without
    /// a limit a frame has up to 256 KiB. A server that knows how much its socket will take can so
    /// avoid holding more for a client who pauses.
    pub fn limit_frames(&mut self, bytes: usize) {
        if let Source::Spans(spans) = &mut self.source {
            spans.feed.frame_bytes = bytes as u64;
        }
    }

    pub(crate) fn new(source: Source, cache: Option<HttpCache>) -> Self {
        Self {
            source,
            _cache: cache,
        }
    }
}

/// Where a body's bytes come from.
#[derive(Debug)]
pub(crate) enum Source {
    /// The proxy's own words, or nothing.
    Text(Option<Bytes>),
    /// The origin's body, as it comes.
    Relayed(Box<ReplyBody>, Counters),
    /// The inner service's, with its trailers.
    Untouched(InnerBody),
    Spans(Box<Spans>),
}

/// Spans of an object, one after another.
#[derive(Debug)]
pub(crate) struct Spans {
    feed: Feed,
    /// What is left of the span being sent.
    current: Range<u64>,
    later: std::vec::IntoIter<Range<u64>>,
    multipart: Option<Multipart>,
    /// The first bytes, read before the response was begun.
    first: Option<Piece>,
}

impl Spans {
    /// Waits for the first bytes of `spans`, so that a failure can still change the response.
    /// From then on the feed may turn to the origin. A body of unknown length is `0..u64::MAX`.
    pub(crate) async fn begin(
        feed: Feed,
        spans: Vec<Range<u64>>,
        multipart: Option<Multipart>,
    ) -> Result<Source, OriginError> {
        let span = spans[0].clone();
        let mut this = Box::new(Self {
            feed,
            current: 0..0,
            later: spans.into_iter(),
            multipart,
            first: None,
        });
        this.first = Some(Ok(poll_fn(|cx| this.feed.poll(&span, cx)).await?));
        (this.feed.may_transfer, this.feed.frame_bytes) = (true, u64::MAX);
        Ok(Source::Spans(this))
    }

    fn poll_next(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Bytes>, OriginError>> {
        if self.current.is_empty() {
            self.current = self.later.next().unwrap_or_default();
            let frame = self.multipart.as_mut().and_then(Multipart::next_frame);
            if frame.is_some() || self.current.is_empty() {
                return Poll::Ready(Ok(frame));
            }
        }
        let piece = match self.first.take() {
            Some(first) => first,
            None => ready!(self.feed.poll(&self.current, cx)),
        };
        let Some((bytes, hit)) = piece? else {
            self.current = 0..0;
            return Poll::Ready(Ok(None));
        };
        self.current.start += bytes.len() as u64;
        if !self.feed.inbound.is_own {
            self.feed.proxy.counters.served(bytes.len() as u64, hit);
        }
        Poll::Ready(Ok(Some(bytes)))
    }
}

impl http_body::Body for Body {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        let next = match &mut self.get_mut().source {
            Source::Untouched(body) => {
                let broken = |error: crate::BoxError| BodyError(OriginError::of_service(&*error));
                return Pin::new(body).poll_frame(cx).map_err(broken);
            }
            Source::Text(text) => Ok(text.take()),
            Source::Spans(spans) => ready!(spans.poll_next(cx)),
            Source::Relayed(body, counters) => ready!(body.poll_next(cx)).inspect(|bytes| {
                counters.served(bytes.as_ref().map_or(0, |bytes| bytes.len() as u64), false);
            }),
        };
        Poll::Ready(
            next.map_err(BodyError)
                .transpose()
                .map(|bytes| bytes.map(Frame::data)),
        )
    }

    fn is_end_stream(&self) -> bool {
        match &self.source {
            Source::Untouched(body) => body.is_end_stream(),
            Source::Text(text) => text.is_none(),
            Source::Relayed(body, _) => body.is_done(),
            Source::Spans(spans) => {
                spans.current.is_empty() && spans.later.len() == 0 && spans.multipart.is_none()
            }
        }
    }

    fn size_hint(&self) -> http_body::SizeHint {
        match &self.source {
            Source::Untouched(body) => body.size_hint(),
            // `Content-Length` says it, also for a HEAD or 304 that has none of those bytes.
            _ => http_body::SizeHint::default(),
        }
    }
}
