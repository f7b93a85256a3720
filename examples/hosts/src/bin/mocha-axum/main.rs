//! `axum-upstream` with flags, an admin port and a clean stop.

mod flags;

use std::net::SocketAddr;
use std::process::ExitCode;
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use axum::routing::{MethodFilter, on};
use axum::serve::ListenerExt;
use http::{StatusCode, Uri, header, uri::Scheme};
use hyper_util::client::legacy::{Client, connect::HttpConnector};
use hyper_util::rt::TokioExecutor;
use tower::{BoxError, Layer};

use crate::flags::Flags;

/// How long responses under way may take after a signal.
const DRAIN: Duration = Duration::from_secs(1);

fn main() -> ExitCode {
    mocha_host::main(|flags: Flags| flags.host.block_on(run(&flags)))
}

async fn run(flags: &Flags) -> anyhow::Result<()> {
    let (stop, drain) = (mocha_host::stop_signal()?, mocha_host::stop_signal()?);
    let mut tcp = HttpConnector::new();
    tcp.set_nodelay(true);
    let client = Client::builder(TokioExecutor::new())
        .http1_max_headers(1024)
        .build(tcp);
    let origin = flags.origin.clone();
    let upstream = tower::service_fn(move |mut request: Request| {
        let (client, mut uri) = (client.clone(), request.uri().clone().into_parts());
        (uri.scheme, uri.authority) = (Some(Scheme::HTTP), Some(origin.0.clone()));
        async move {
            *request.uri_mut() = Uri::from_parts(uri)?;
            request.headers_mut().remove(header::HOST);
            Ok::<_, BoxError>(client.request(request).await?)
        }
    });

    let cache = flags.cache()?.build().await?;
    cache.fill_from(upstream.clone());
    let no_tunnels = on(MethodFilter::CONNECT, async || {
        StatusCode::METHOD_NOT_ALLOWED
    });
    let app = Router::new().fallback_service(no_tunnels.fallback_service(cache.layer(upstream)));

    let listener = mocha_host::bind("proxy", flags.listen)?;
    if let Some(address) = flags.host.admin {
        cache.admin().into_inner().serve(address)?;
    }
    let listener = listener.tap_io(|socket| drop(socket.set_nodelay(true)));
    let app = app.into_make_service_with_connect_info::<SocketAddr>();
    tokio::select! {
        served = axum::serve(listener, app).with_graceful_shutdown(stop) => served?,
        () = async { drain.await; tokio::time::sleep(DRAIN).await } => {}
    }
    cache.shutdown().await;
    Ok(())
}
