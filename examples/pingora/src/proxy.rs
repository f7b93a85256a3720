//! The hooks through which Pingora serves from the cache.
//!
//! Pingora's own cache stores and evicts whole responses, and strips `Range` on a miss. So it stays
//! off, and `request_filter` answers instead. What that declines, Pingora proxies as usual.

use std::ops::Range;
use std::sync::Arc;

use async_trait::async_trait;
use http::Method;
use http::header::{AUTHORIZATION, COOKIE, HOST, IF_MATCH, IF_UNMODIFIED_SINCE};
use mocha_cache::{Read, Stream};
use mocha_host::Host;
use pingora_cache::cache_control::CacheControl;
use pingora_core::protocols::http::conditional_filter::{not_modified_filter, to_304};
use pingora_core::upstreams::peer::HttpPeer;
use pingora_core::{Error, ErrorSource, ErrorType, Result};
use pingora_http::{RequestHeader, ResponseHeader};
use pingora_proxy::{ProxyHttp, RangeType, Session, range_header_filter};

use crate::head;
use crate::origin::Origin;

/// A request with this many ranges gets the whole file.
const TOO_MANY_RANGES: usize = 16;

pub(crate) struct VideoProxy {
    pub(crate) host: Host<String>,
    pub(crate) origin: Arc<Origin>,
}

#[async_trait]
impl ProxyHttp for VideoProxy {
    type CTX = ();

    fn new_ctx(&self) {}

    /// Returns whether the cache has answered.
    async fn request_filter(&self, session: &mut Session, _: &mut ()) -> Result<bool> {
        let request = session.req_header();
        let Some((stream, mut head)) = self.look_up(request).await else {
            return Ok(false);
        };
        let length = stream
            .description()
            .and_then(|file| Some(file.track(0)?.length));
        let Some(length) = length else {
            return Ok(false);
        };
        let span = if not_modified_filter(request, &head) {
            to_304(&mut head);
            0..0
        } else if request.method == Method::HEAD {
            0..0
        } else {
            match range_header_filter(request, &mut head, Some(TOO_MANY_RANGES)) {
                RangeType::None => 0..length,
                RangeType::Single(range) => range.start as u64..range.end as u64,
                RangeType::Invalid => 0..0,
                RangeType::Multi(_) => return Ok(false),
            }
        };
        let held = stream.holds(0, 0, span.clone());
        head.append_header(
            "Cache-Status",
            if held {
                "mocha; hit"
            } else {
                "mocha; fwd=miss"
            },
        )?;
        if span.is_empty() {
            session.write_response_header(Box::new(head), true).await?;
            return Ok(true);
        }
        self.send(session, head, &stream, span).await
    }

    async fn upstream_peer(&self, _: &mut Session, _: &mut ()) -> Result<Box<HttpPeer>> {
        Ok(Box::new(self.origin.peer.clone()))
    }

    async fn upstream_request_filter(
        &self,
        _: &mut Session,
        request: &mut RequestHeader,
        _: &mut (),
    ) -> Result<()> {
        request.insert_header(HOST, &self.origin.authority)
    }

    /// Players hang up on every seek, which is no error.
    fn suppress_error_log(&self, _: &Session, _: &(), error: &Error) -> bool {
        error.esource() == &ErrorSource::Downstream
    }

    /// A successful write makes what is held out of date (RFC 9111, section 4.4).
    async fn response_filter(
        &self,
        session: &mut Session,
        head: &mut ResponseHeader,
        _: &mut (),
    ) -> Result<()> {
        let request = session.req_header();
        if let Some(key) =
            key(request).filter(|_| !request.method.is_safe() && head.status.as_u16() < 400)
        {
            self.host.cache().purge(key, self.host.now());
        }
        Ok(())
    }
}

impl VideoProxy {
    /// The stream and head that answer `request`, unless it must go to the origin.
    async fn look_up(&self, request: &RequestHeader) -> Option<(Stream<String>, ResponseHeader)> {
        let key = key(request).filter(|_| is_shareable(request))?;
        let held = self.host.cache().stream(key);
        if let Some(head) = held
            .as_ref()
            .and_then(|stream| head::fresh(&*stream.description()?))
        {
            return Some((held?, head));
        }
        let stream = self
            .origin
            .open(key)
            .await
            .inspect_err(|error| tracing::warn!("{error:#}"))
            .ok()?;
        let (_, head) = head::stored(&*stream.description()?)?;
        Some((stream, head))
    }

    /// Sends `span` at the client's pace. The cache reads ahead of it, and stops when it leaves.
    async fn send(
        &self,
        session: &mut Session,
        head: ResponseHeader,
        stream: &Stream<String>,
        span: Range<u64>,
    ) -> Result<bool> {
        let _counted = self.host.counters().viewer();
        let mut viewer = stream.viewer_until(0, span.clone(), 1, self.host.now());
        let (mut position, mut unsent_head) = (span.start, Some(Box::new(head)));
        while position < span.end {
            let Read::Ready { chunk, hit } = self.host.read(&mut viewer, 0, position).await else {
                // Before the head, the origin can still answer. After it, only a broken connection
                // tells the client that the body is not whole.
                return match unsent_head {
                    Some(_) => Ok(false),
                    None => Error::e_explain(
                        ErrorType::HTTPStatus(502),
                        "the file changed or the origin failed",
                    ),
                };
            };
            if let Some(head) = unsent_head.take() {
                session.write_response_header(head, false).await?;
            }
            let (start, end) = (chunk.span().start, chunk.span().end.min(span.end));
            let piece = chunk
                .payload()
                .slice((position - start) as usize..(end - start) as usize);
            self.host.counters().served(end - position, hit);
            session
                .write_response_body(Some(piece), end == span.end)
                .await
                .map_err(Error::into_down)?;
            position = end;
        }
        Ok(true)
    }
}

/// The path and query, if they are text: Pingora's `uri` replaces other bytes, so it would merge keys.
fn key(request: &RequestHeader) -> Option<&str> {
    str::from_utf8(request.raw_path())
        .ok()
        .filter(|path| path.starts_with('/'))
}

/// Whether the reply that anyone else would get will do.
fn is_shareable(request: &RequestHeader) -> bool {
    let own = [AUTHORIZATION, COOKIE, IF_MATCH, IF_UNMODIFIED_SINCE];
    matches!(request.method, Method::GET | Method::HEAD)
        && !own.iter().any(|name| request.headers.contains_key(name))
        && !CacheControl::from_req_headers(request)
            .is_some_and(|asked| asked.no_cache() || asked.no_store())
}
