//! The connections to origins.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::Poll;

use bytes::Bytes;
use http::{Request, Response};
use http_body_util::{BodyExt, Full};
use hyper::body::{Body, Frame};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

use crate::deployment::*;
use crate::support::{Connection, Origin, Reply};

/// An https origin that speaks HTTP/2. `/paused` never ends, and `/N/M` has N fields of M bytes.
struct Http2Origin {
    folder: Folder,
    connections: Arc<AtomicUsize>,
    /// So many of the first connections are left open and unattended.
    silent: Arc<AtomicUsize>,
    _runtime: Runtime,
}

struct Unending(Option<Bytes>);

impl Body for Unending {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: std::pin::Pin<&mut Self>,
        _: &mut std::task::Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        self.0.take().map_or(Poll::Pending, |start| {
            Poll::Ready(Some(Ok(Frame::data(start))))
        })
    }
}

impl Http2Origin {
    fn start(streams: u32) -> Self {
        let identity = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        let key = rustls::pki_types::PrivatePkcs8KeyDer::from(identity.signing_key.serialize_der());
        #[allow(deprecated, reason = "it picks the one provider that is built in")]
        let config = rustls::ServerConfig::builder().with_no_client_auth();
        let mut config = config
            .with_single_cert(vec![identity.cert.der().clone()], key.into())
            .unwrap();
        config.alpn_protocols = vec![b"h2".into()];
        let (acceptor, runtime) = (
            tokio_rustls::TlsAcceptor::from(Arc::new(config)),
            Runtime::new().unwrap(),
        );
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let folder = Folder::with(route(
            "/",
            &format!("https://{}", listener.local_addr().unwrap()),
            "origin-ca = 'ca.pem'",
        ));
        folder.write("ca.pem", identity.cert.pem());
        let [connections, silent] = <[Arc<AtomicUsize>; 2]>::default();
        let counts = (connections.clone(), silent.clone());
        runtime.spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                let (number, silent) = (counts.0.fetch_add(1, SeqCst), counts.1.clone());
                let socket = TokioIo::new(acceptor.accept(socket).await.unwrap());
                let mut connection = Box::pin(
                    hyper::server::conn::http2::Builder::new(TokioExecutor::new())
                        .max_concurrent_streams(streams)
                        .serve_connection(socket, hyper::service::service_fn(answer)),
                );
                tokio::spawn(std::future::poll_fn(move |cx| {
                    match number < silent.load(SeqCst) {
                        true => {
                            // Or the runtime would drop the task, and so close the socket.
                            std::mem::forget(cx.waker().clone());
                            Poll::Pending
                        }
                        false => connection.as_mut().poll(cx),
                    }
                }));
            }
        });
        Self {
            folder,
            connections,
            silent,
            _runtime: runtime,
        }
    }
}

async fn answer<B>(
    request: Request<B>,
) -> http::Result<Response<http_body_util::combinators::BoxBody<Bytes, Infallible>>> {
    let response = Response::builder();
    if request.uri().path() == "/paused" {
        return response
            .header("cache-control", "private")
            .body(Unending(Some("start".into())).boxed());
    }
    let response = fields(request.uri().path()).fold(response, |response, (name, value)| {
        response.header(name, value)
    });
    response
        .header("cache-control", "max-age=60")
        .body(Full::from("whole").boxed())
}

fn fields(path: &str) -> impl Iterator<Item = (String, String)> + use<> {
    let (count, length) = path[1..].split_once('/').unwrap();
    let value = "v".repeat(length.parse().unwrap());
    (0..count.parse::<u32>().unwrap()).map(move |number| (format!("{number:x}"), value.clone()))
}

#[test]
fn paused_viewers_hold_up_nobody_however_few_streams_the_origin_allows() {
    for (streams, viewers, expected) in [(128, 200, 2..=2), (3, 10, 4..=11)] {
        let origin = Http2Origin::start(streams);
        let proxy = origin.folder.start();
        let mut paused: Vec<_> = (0..viewers).map(|_| proxy.connect()).collect();
        for (number, viewer) in paused.iter_mut().enumerate() {
            viewer.ask(&format!("GET /paused?{number}"), "");
        }
        assert!(paused.iter_mut().all(|viewer| viewer.head().status == 200));
        proxy.get("/0/0").expect(200, "whole");
        assert!(expected.contains(&origin.connections.load(SeqCst)));
    }
}

#[test]
fn a_silent_connection_is_replaced() {
    let origin = Http2Origin::start(128);
    let proxy = Running::spawn(origin.folder.proxy("--origin-timeout 1s"));
    proxy.get("/0/0").expect(200, "whole");
    origin.silent.store(origin.connections.load(SeqCst), SeqCst);
    // This one may time out.
    proxy.get("/1/0");
    proxy.get("/2/0").expect(200, "whole");
    assert!(origin.connections.load(SeqCst) > origin.silent.load(SeqCst));
}

/// The response's lines, read without a limit on their number.
fn lines(mut connection: Connection, target: &str) -> Vec<String> {
    let bytes = connection
        .ask(&format!("GET {target}"), "Connection: close")
        .bytes(1 << 20);
    String::from_utf8(bytes)
        .unwrap()
        .lines()
        .map(str::to_owned)
        .collect()
}

#[test]
fn a_head_may_have_64_kib_in_any_number_of_fields() {
    let plain = Origin::start(|request| {
        // One field that holds the others, since setting each takes a search.
        let lines: String = fields(&request.target)
            .map(|(name, value)| format!("\r\n{name}: {value}"))
            .collect();
        Reply::new(200, "whole").with("Cache-Control", &format!("max-age=60{lines}"))
    });
    let (secure, (_folder, proxy)) = (Http2Origin::start(128), deploy(&plain.url(), ""));
    for proxy in [proxy, secure.folder.start()] {
        for target in ["/1/20000", "/1/65000", "/104/1", "/7500/1"].repeat(2) {
            let lines = lines(proxy.connect(), target);
            assert_eq!(
                (&*lines[0], &*lines[lines.len() - 1]),
                ("HTTP/1.1 200 OK", "whole"),
                "{target}"
            );
            let lines: std::collections::HashSet<_> = lines.into_iter().collect();
            assert!(
                fields(target).all(|(name, value)| lines.contains(&format!("{name}: {value}"))),
                "{target}"
            );
        }
    }
}

#[test]
fn an_origin_that_never_finishes_its_handshake_is_given_up_at_the_connect_timeout() {
    let (origin, deaf) = (
        Http2Origin::start(1),
        std::net::TcpListener::bind("127.0.0.1:0").unwrap(),
    );
    let url = format!("https://{}", deaf.local_addr().unwrap());
    origin
        .folder
        .write("mocha.toml", route("/", &url, "origin-ca = 'ca.pem'"));
    let proxy = Running::spawn(
        origin
            .folder
            .proxy("--origin-timeout 1h --connect-timeout 50ms"),
    );
    assert_eq!(proxy.get("/a").status, 504);
}
