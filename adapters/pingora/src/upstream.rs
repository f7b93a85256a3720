//! Pingora's connector as the service that the cache wraps.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures_util::stream::try_unfold;
use http::header::{CONTENT_LENGTH, HOST, TRANSFER_ENCODING};
use http::request::Parts;
use http::{Request, Response, StatusCode, Uri, Version};
use http_body::{Body as _, Frame};
use http_body_util::{BodyExt, StreamBody};
use pingora_core::connectors::http::Connector;
use pingora_core::protocols::http::client::HttpSession;
use pingora_core::upstreams::peer::HttpPeer;
use pingora_core::{Error, ErrorType, Result};
use pingora_http::RequestHeader;
use tower_service::Service;

use crate::{Body, BoxError, Peers};

type Reply = Pin<Box<dyn Future<Output = Result<Response<Body>, BoxError>> + Send>>;

#[derive(Clone)]
pub(crate) struct Upstream(Arc<dyn Fn(Request<Body>) -> Reply + Send + Sync>);

impl Upstream {
    pub(crate) fn new(peers: impl Peers, connector: Connector) -> Self {
        let (peers, connector) = (Arc::new(peers), Arc::new(connector));
        Self(Arc::new(move |request| {
            let (peers, connector) = (peers.clone(), connector.clone());
            Box::pin(async move { send(&*peers, connector, request).await.map_err(boxed) })
        }))
    }
}

impl Service<Request<Body>> for Upstream {
    type Response = Response<Body>;
    type Error = BoxError;
    type Future = Reply;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Reply {
        self.0(request)
    }
}

async fn send(
    peers: &impl Peers,
    connector: Arc<Connector>,
    request: Request<Body>,
) -> Result<Response<Body>> {
    let (head, body) = request.into_parts();
    let mut head = in_origin_form(head)?;
    let peer = peers.choose(&mut head).await?;
    if !head.headers.contains_key(HOST) {
        let name = match peer.sni.as_str() {
            "" => peer._address.to_string(),
            name => name.to_owned(),
        };
        head.insert_header(HOST, name)?;
    }
    let (mut session, _) = connector.get_http_session(&peer).await?;
    session.set_read_timeout(peer.options.read_timeout);
    session.set_write_timeout(peer.options.write_timeout);
    if let HttpSession::H1(h1) = &mut session {
        h1.set_allow_h1_response_invalid_content_length(
            peer.options.allow_h1_response_invalid_content_length,
        );
    }
    write_request(&mut session, head, body).await?;
    let mut response = read_head(&mut session).await?;

    let exchange = Exchange {
        session,
        peer,
        connector,
    };
    if let Some(exchange) = exchange.unless_done().await {
        let frames = try_unfold(Some(exchange), |exchange| async {
            let Some(mut exchange) = exchange else {
                return Ok(None);
            };
            let data = exchange.session.read_response_body().await.map_err(boxed)?;
            // A reader that knows the length does not ask again after the last byte.
            let rest = exchange.unless_done().await;
            Ok(data.map(|data| (Frame::data(data), rest)))
        });
        *response.body_mut() = StreamBody::new(frames).boxed_unsync();
    }
    Ok(response)
}

/// The head as HTTP/1.1 sends it to an origin. Pingora makes HTTP/2 of that where it is spoken.
fn in_origin_form(mut head: Parts) -> Result<RequestHeader> {
    let uri = std::mem::take(&mut head.uri).into_parts();
    head.uri = uri.path_and_query.map(Uri::from).unwrap_or_default();
    head.version = Version::HTTP_11;
    let mut head = RequestHeader::from(head);
    if let Some(authority) = uri.authority {
        head.insert_header(HOST, authority.as_str())?;
    }
    Ok(head)
}

async fn write_request(
    session: &mut HttpSession,
    mut head: RequestHeader,
    mut body: Body,
) -> Result<()> {
    if let HttpSession::H2(h2) = session {
        h2.write_request_header(Box::new(head), body.is_end_stream())?;
    } else {
        if !body.is_end_stream() && !head.headers.contains_key(CONTENT_LENGTH) {
            head.insert_header(TRANSFER_ENCODING, "chunked")?;
        }
        session.write_request_header(Box::new(head)).await?;
    }
    while let Some(frame) = body.frame().await {
        let frame = frame.map_err(|cause| Error::because(ErrorType::ReadError, "upload", cause))?;
        let Some(data) = frame.into_data().ok().filter(|data| !data.is_empty()) else {
            continue;
        };
        match session.write_request_body(data, false).await {
            Err(error) if error.etype == ErrorType::WriteTimedout => return Err(error),
            // An origin may refuse an upload and stop reading. Its answer says why.
            Err(_) => return Ok(()),
            Ok(()) => {}
        }
    }
    session.finish_request_body().await
}

/// Reads the final response's head, past any `100 Continue` or `103 Early Hints`.
async fn read_head(session: &mut HttpSession) -> Result<Response<Body>> {
    loop {
        session.read_response_header().await?;
        match session.response_header() {
            Some(head) if !head.status.is_informational() => {
                return Ok(Response::from_parts(head.as_owned_parts(), Body::default()));
            }
            Some(head) if head.status != StatusCode::SWITCHING_PROTOCOLS => {}
            _ => return Error::e_explain(ErrorType::InvalidHTTPHeader, "an unasked upgrade"),
        }
    }
}

/// A response that is being read. Dropping it closes its connection or stream.
struct Exchange {
    session: HttpSession,
    peer: HttpPeer,
    connector: Arc<Connector>,
}

impl Exchange {
    /// Gives the connection back to the pool once the body has ended.
    async fn unless_done(mut self) -> Option<Self> {
        if !self.session.response_done() {
            return Some(self);
        }
        let idle = self.peer.options.idle_timeout;
        self.connector
            .release_http_session(self.session, &self.peer, idle)
            .await;
        None
    }
}

/// The cache knows a time-out by its `io::ErrorKind`.
fn boxed(error: Box<Error>) -> BoxError {
    use ErrorType::{ConnectTimedout, ReadTimedout, TLSHandshakeTimedout, WriteTimedout};
    match error.root_etype() {
        ConnectTimedout | ReadTimedout | TLSHandshakeTimedout | WriteTimedout => {
            io::Error::new(io::ErrorKind::TimedOut, error).into()
        }
        _ => error,
    }
}
