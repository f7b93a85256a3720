//! Speaks HTTP/1.1 or HTTP/2 on one connection, whichever the client begins with.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use http::{Request, Version, header};
use http_body_util::Either;
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use mocha_host::Stopping;
use mocha_tower::{Cached, Peer};
use tokio::net::TcpStream;
use tower_service::Service;

use super::socket::{self, Socket};
use super::watchdog::{Activity, Exchange};
use crate::gate;
use crate::options::ProxyOptions;
use crate::origin::Origin;

/// The most bytes in a request's head.
const MAX_HEAD_BYTES: usize = 32 << 10;
/// The most requests at once on one HTTP/2 connection.
const MAX_STREAMS: u32 = 100;
/// How HTTP/2 begins, and no request of HTTP/1 does.
const PREFACE: &[u8] = b"PRI ";

pub(super) async fn serve(
    cached: Cached<Origin>,
    options: Arc<ProxyOptions>,
    mut stream: TcpStream,
    peer: SocketAddr,
    stopping: Stopping,
) {
    let activity = Arc::new(Activity::default());
    activity.expect_head();
    let (mut http2, unframed) = (false, AtomicBool::new(false));
    let talk = async {
        http2 = begins_http2(&stream).await;
        let io = TokioIo::new(Socket {
            stream: &mut stream,
            activity: &activity,
            http2,
        });
        let service = service_fn(|mut request: Request<_>| {
            let exchange = Exchange::begin(&activity);
            unframed.store(request.version() == Version::HTTP_10, Relaxed);
            request.extensions_mut().insert(Peer::new(peer.ip(), false));
            request.headers_mut().remove(header::UPGRADE);
            let answer =
                gate::refusal(&options, &request).ok_or_else(|| cached.clone().call(request));
            async move {
                let response = match answer {
                    Ok(refusal) => refusal.map(Either::Right),
                    Err(response) => response.await?.map(Either::Left),
                };
                Ok::<_, Infallible>(response.map(|body| exchange.watch(body)))
            }
        });
        if http2 {
            let mut builder = http2::Builder::new(TokioExecutor::new());
            builder
                .max_header_list_size(MAX_HEAD_BYTES as u32)
                .max_concurrent_streams(MAX_STREAMS);
            run(
                builder.serve_connection(io, service),
                |connection| connection.graceful_shutdown(),
                stopping,
            )
            .await
        } else {
            let mut builder = http1::Builder::new();
            builder
                .max_header_size(MAX_HEAD_BYTES)
                .header_read_timeout(None);
            run(
                builder.serve_connection(io, service),
                |connection| connection.graceful_shutdown(),
                stopping,
            )
            .await
        }
    };
    let broke = tokio::select! {
        biased;
        broke = talk => broke,
        () = activity.stalled(options.request_timeout, options.idle_timeout) => false,
    };
    if broke && unframed.load(Relaxed) {
        // An HTTP/1.0 client can tell a body that broke off from a whole one only by a reset.
        let _ = stream.set_zero_linger();
    } else {
        let timed_out = activity.timed_out.load(Relaxed) && !http2;
        socket::close(stream, timed_out.then_some(socket::TIMED_OUT)).await;
    }
}

/// Returns whether a response's body broke off.
async fn run<C: Future<Output = hyper::Result<()>>>(
    connection: C,
    wind_down: fn(Pin<&mut C>),
    mut stopping: Stopping,
) -> bool {
    let mut connection = pin!(connection);
    let result = tokio::select! {
        biased;
        result = &mut connection => result,
        () = stopping.wait() => {
            wind_down(connection.as_mut());
            connection.await
        }
    };
    result.is_err_and(|error| error.is_user())
}

async fn begins_http2(stream: &TcpStream) -> bool {
    let mut start = [0; PREFACE.len()];
    loop {
        let length = stream.peek(&mut start).await.unwrap_or(0);
        if length == 0 || length == PREFACE.len() || !PREFACE.starts_with(&start[..length]) {
            return start == PREFACE;
        }
        // Peeking again would return at once with the same few bytes.
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}
