//! Speaks HTTP/1.1 or HTTP/2 on one connection, whichever the client begins with or ALPN chooses.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use http::{Request, Version};
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use mocha_host::Stopping;
use mocha_tower::Peer;
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, timeout};

use super::pace::{Pace, Paced};
use super::request;
use super::socket::{self, Socket, Wire};
use super::watchdog::{Activity, Exchange};
use crate::{Edge, Limits};

/// The most bytes in a request's head.
const MAX_HEAD_BYTES: usize = 32 << 10;
/// The most requests at once on one HTTP/2 connection.
const MAX_STREAMS: u32 = 100;
/// How HTTP/2 begins, and no request of HTTP/1 does.
const PREFACE: &[u8] = b"PRI ";
/// How long after the stop a new connection may still bring its first request.
const LAST_CALL: Duration = Duration::from_secs(1);
/// The pause between looks at something that gives no signal.
const GLANCE: Duration = Duration::from_millis(10);

struct Connection {
    edge: Edge,
    peer: Peer,
    limits: Limits,
    activity: Arc<Activity>,
    pace: Arc<Pace>,
    stopping: Stopping,
}

/// How a connection has to be closed.
enum Ending {
    Orderly(Option<&'static [u8]>),
    /// An HTTP/1.0 client can tell a body that broke off from a whole one only by a reset.
    Reset,
}

/// Tells a client that the server is full, unless that would take a handshake.
pub(crate) async fn refuse(stream: TcpStream, is_tls: bool) {
    if !is_tls {
        socket::close(stream, Some(socket::UNAVAILABLE)).await;
    }
}

pub(crate) async fn serve(edge: Edge, mut stream: TcpStream, peer: SocketAddr, stopping: Stopping) {
    let (tls, limits) = {
        let site = &edge.current().site;
        (site.tls.clone(), site.limits)
    };
    let connection = Connection {
        peer: Peer::new(peer.ip().to_canonical(), tls.is_some()),
        activity: Arc::default(),
        pace: Arc::new(Pace::new(&stream)),
        edge,
        limits,
        stopping,
    };
    let ending = match tls {
        None => match connection.opening(begins_http2(&stream)).await {
            Some(http2) => connection.talk(&mut stream, http2).await,
            None => Ending::Orderly(Some(socket::TIMED_OUT)),
        },
        Some(tls) => {
            let Some(Ok(mut secured)) = connection.opening(tls.accept(&mut stream)).await else {
                return;
            };
            let http2 = secured.get_ref().1.alpn_protocol() == Some(b"h2");
            match connection.talk(&mut secured, http2).await {
                Ending::Orderly(last_words) => return socket::close(secured, last_words).await,
                Ending::Reset => Ending::Reset,
            }
        }
    };
    match ending {
        Ending::Orderly(last_words) => socket::close(stream, last_words).await,
        Ending::Reset => _ = stream.set_zero_linger(),
    }
}

impl Connection {
    /// Waits for what comes before the first request.
    async fn opening<T>(&self, step: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            done = timeout(self.limits.request_timeout, step) => done.ok(),
            () = self.stopped() => None,
        }
    }

    /// Completes when the connection should take no more requests. A client would not repeat a
    /// first request, so that is waited for.
    async fn stopped(&self) {
        self.stopping.clone().wait().await;
        let stop = Instant::now();
        while !self.activity.has_begun() && stop.elapsed() < LAST_CALL {
            sleep(GLANCE).await;
        }
    }

    async fn talk(&self, stream: &mut dyn Wire, http2: bool) -> Ending {
        let (activity, unframed) = (&self.activity, AtomicBool::new(false));
        activity.expect_head();
        let io = TokioIo::new(Socket {
            stream,
            activity,
            pace: &self.pace,
            http2,
        });
        let service = service_fn(|request: Request<_>| {
            let exchange = Exchange::begin(activity);
            unframed.store(request.version() == Version::HTTP_10, Relaxed);
            let answer = request::answer(&self.edge, self.peer, request);
            let pace = (!http2).then(|| self.pace.clone());
            async move {
                let (response, record) = answer.await;
                Ok::<_, Infallible>(
                    response.map(|body| exchange.watch(Paced::new(body, pace), record)),
                )
            }
        });
        let talk = async {
            if http2 {
                let connection = http2::Builder::new(TokioExecutor::new())
                    .max_header_list_size(MAX_HEAD_BYTES as u32)
                    .max_concurrent_streams(MAX_STREAMS)
                    .serve_connection(io, service);
                self.run(connection, |each| each.graceful_shutdown()).await
            } else {
                let connection = http1::Builder::new()
                    .max_header_size(MAX_HEAD_BYTES)
                    .header_read_timeout(None)
                    .serve_connection(io, service);
                self.run(connection, |each| each.graceful_shutdown()).await
            }
        };
        let broke = tokio::select! {
            biased;
            broke = talk => broke,
            () = activity.stalled(self.limits.request_timeout, self.limits.idle_timeout) => false,
        };
        if broke && unframed.load(Relaxed) {
            return Ending::Reset;
        }
        let timed_out = activity.timed_out.load(Relaxed) && !http2;
        Ending::Orderly(timed_out.then_some(socket::TIMED_OUT))
    }

    /// Returns whether a response's body broke off.
    async fn run<C: Future<Output = hyper::Result<()>>>(
        &self,
        connection: C,
        wind_down: fn(Pin<&mut C>),
    ) -> bool {
        let mut connection = pin!(connection);
        let result = tokio::select! {
            biased;
            result = &mut connection => result,
            () = self.stopped() => {
                wind_down(connection.as_mut());
                connection.await
            }
        };
        result.is_err_and(|error| error.is_user())
    }
}

async fn begins_http2(stream: &TcpStream) -> bool {
    let mut start = [0; PREFACE.len()];
    loop {
        let length = stream.peek(&mut start).await.unwrap_or(0);
        if length == 0 || length == PREFACE.len() || !PREFACE.starts_with(&start[..length]) {
            return start == PREFACE;
        }
        // Peeking again would return at once with the same few bytes.
        sleep(GLANCE).await;
    }
}
