//! Carries a client's request from Pingora's session to the cache, and the response back.

use bytes::Bytes;
use futures_util::stream::try_unfold;
use http::header::{CONTENT_LENGTH, EXPECT, TRANSFER_ENCODING};
use http::{Method, Request, Response, StatusCode, Version};
use http_body::{Body as _, Frame};
use http_body_util::{BodyExt, StreamBody};
use mocha_http_model::rules::fields::opens_tunnel;
use mocha_tower::{Cached, Peer};
use pingora_core::{Error, ErrorType, Result};
use pingora_http::ResponseHeader;
use pingora_proxy::Session;
use tokio::sync::mpsc;
use tower_service::Service;

use crate::Body;
use crate::upstream::Upstream;

/// Pingora's `uri` replaces bytes that are not UTF-8, so such paths would share keys.
pub(crate) fn is_for_cache(session: &Session) -> bool {
    let head = session.req_header();
    !opens_tunnel(&head.method, &head.headers) && head.raw_path_is_utf8()
}

pub(crate) async fn ask(
    session: &mut Session,
    mut cached: Cached<Upstream>,
) -> Result<Response<mocha_tower::Body>> {
    // Pingora's `uri` is `/` for a target that is neither a path nor a URL.
    let target = session.req_header().raw_path();
    if !matches!(target, [b'/', ..] | b"*") && !target.windows(3).any(|part| part == b"://") {
        return Err(Error::explain(ErrorType::HTTPStatus(400), "no path").into_down());
    }
    let mut head = session.req_header().as_owned_parts();
    let is_tls = session.digest().is_some_and(|it| it.ssl_digest.is_some());
    // The server's own extensions would make the cache take the request for a router's.
    head.extensions.clear();
    if let Some(client) = session.client_addr().and_then(|client| client.as_inet()) {
        head.extensions.insert(Peer::new(client.ip(), is_tls));
    }
    let (sender, body) = (!session.is_body_empty()).then(upload).unzip();
    let response = cached.call(Request::from_parts(head, body.unwrap_or_default()));
    tokio::select! {
        biased;
        Ok(response) = response => Ok(response),
        error = async {
            match sender {
                Some(sender) => match pass_body(session, sender).await {
                    Ok(()) => departure(session).await,
                    Err(error) => error.into_down(),
                },
                None => departure(session).await,
            }
        } => Err(error),
    }
}

/// A body that ends well only when it is sent `None`.
fn upload() -> (mpsc::Sender<Option<Bytes>>, Body) {
    let (sender, receiver) = mpsc::channel(1);
    let frames = try_unfold(receiver, |mut receiver| async {
        let data: Option<Bytes> = receiver.recv().await.ok_or("the upload broke off")?;
        Ok(data.map(|data| (Frame::data(data), receiver)))
    });
    (sender, StreamBody::new(frames).boxed_unsync())
}

async fn pass_body(session: &mut Session, sender: mpsc::Sender<Option<Bytes>>) -> Result<()> {
    let expects = session.get_header_bytes(EXPECT);
    if expects.eq_ignore_ascii_case(b"100-continue") && !sender.is_closed() {
        session.write_continue_response().await?;
    }
    loop {
        let data = session.read_request_body().await?;
        let is_last = data.is_none();
        if sender.send(data).await.is_err() || is_last {
            return Ok(());
        }
    }
}

/// Completes when the client leaves, so that nothing more is fetched for it.
async fn departure(session: &mut Session) -> Box<Error> {
    // Pingora would take the rest of a body for bytes that follow the request.
    if session.is_body_done()
        && let Err(error) = session.read_body_or_idle(true).await
    {
        return error.into_down();
    }
    std::future::pending().await
}

pub(crate) async fn answer(
    session: &mut Session,
    response: Response<mocha_tower::Body>,
) -> Result<()> {
    let (head, mut body) = response.into_parts();
    let mut head = ResponseHeader::from(head);
    head.set_version(Version::HTTP_11);
    let request = session.req_header();
    let has_no_body = request.method == Method::HEAD
        || [StatusCode::NO_CONTENT, StatusCode::NOT_MODIFIED].contains(&head.status);
    let mut has_ended = has_no_body || body.is_end_stream();
    // Pingora would end such a body by closing, and then a broken one would look whole.
    if !has_no_body && !head.headers.contains_key(CONTENT_LENGTH) {
        if has_ended {
            head.set_content_length(0)?;
        } else if request.version == Version::HTTP_11 {
            head.insert_header(TRANSFER_ENCODING, "chunked")?;
        }
    }
    let written = session.write_response_header(Box::new(head), has_ended);
    written.await.map_err(Error::into_down)?;
    while !has_ended {
        let frame = tokio::select! {
            biased;
            frame = body.frame() => frame.transpose(),
            error = departure(session) => return Err(error),
        };
        let data = match frame {
            Ok(frame) => frame.and_then(|frame| frame.into_data().ok()),
            Err(cause) => {
                session.shutdown().await;
                return Err(Error::because(ErrorType::ReadError, "the body", cause).into_up());
            }
        };
        has_ended = data.is_none() || body.is_end_stream();
        // An empty chunk would end the body.
        let data = data.filter(|data| !data.is_empty());
        let written = session.write_response_body(data, has_ended);
        written.await.map_err(Error::into_down)?;
    }
    Ok(())
}
