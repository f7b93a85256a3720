//! A plain hyper program that caches an upstream: `hyper-upstream 127.0.0.1:8080 127.0.0.1:8000`.

use std::time::Duration;

use hyper::{Request, Uri, body::Incoming, service::service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::{client::legacy::Client, server::conn::auto};
use mocha_tower::{HttpCache, Peer};
use tower::{BoxError, Layer, ServiceExt};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let argument = |n| std::env::args().nth(n).ok_or("give LISTEN and ORIGIN");
    let origin: Uri = format!("http://{}/", argument(2)?).parse()?;
    let client = Client::builder(TokioExecutor::new()).build_http();
    let upstream = client.map_request(move |mut request: Request<Incoming>| {
        let mut uri = origin.clone().into_parts();
        uri.path_and_query = request.uri().path_and_query().cloned();
        *request.uri_mut() = Uri::from_parts(uri).unwrap_or(origin.clone());
        request
    });
    let cached = HttpCache::builder(1 << 30).build().await?.layer(upstream);

    let listener = tokio::net::TcpListener::bind(argument(1)?).await?;
    eprintln!("listening on {}", listener.local_addr()?);
    loop {
        let Ok((socket, client)) = listener.accept().await else {
            // File handles have run out, and closing connections will free some.
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        let cached = cached.clone();
        let service = service_fn(move |mut request: Request<Incoming>| {
            // The address tells viewers apart, and goes to the origin as X-Forwarded-For.
            let peer = Peer::new(client.ip(), false);
            request.extensions_mut().insert(peer);
            cached.clone().oneshot(request)
        });
        tokio::spawn(async move {
            socket.set_nodelay(true)?;
            let server = auto::Builder::new(TokioExecutor::new());
            server.serve_connection(TokioIo::new(socket), service).await
        });
    }
}
