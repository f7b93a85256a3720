//! Sends requests to the origin over a pool of connections.

use std::io;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use http::{Request, Response, StatusCode, header};
use http_body_util::Either;
use hyper::body::Incoming;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use tokio::time::timeout;
use tower_service::Service;

use super::tls;
use super::upload::Upload;
use crate::gate;
use crate::options::ProxyOptions;

/// How often an upload is checked for a stall.
const UPLOAD_CHECK: Duration = Duration::from_millis(250);

type Outcome = Result<Response<Either<Incoming, String>>, Box<dyn std::error::Error + Send + Sync>>;

/// The origin, and the connections to it.
#[derive(Clone, Debug)]
pub(crate) struct Origin {
    client: Client<HttpsConnector<HttpConnector>, Upload>,
    options: Arc<ProxyOptions>,
}

impl Origin {
    pub(crate) fn new(options: Arc<ProxyOptions>) -> anyhow::Result<Self> {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        let tls = tls::config(options.origin.is_https(), options.origin_ca.as_deref())?;
        let connector = HttpsConnectorBuilder::new()
            .with_tls_config(tls)
            .https_or_http();
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(Duration::from_secs(30))
            .pool_max_idle_per_host(64)
            // One paused viewer must not use up the window that all streams share.
            .http2_initial_stream_window_size(2 << 20)
            .http2_initial_connection_window_size(1 << 30)
            .build(connector.enable_all_versions().wrap_connector(tcp));
        Ok(Self { client, options })
    }

    async fn send(self, request: Request<Incoming>) -> Outcome {
        let (options, (mut parts, body)) = (&self.options, request.into_parts());
        let refuse = |status: StatusCode| {
            Ok(
                gate::text(status, status.canonical_reason().unwrap_or_default())
                    .map(Either::Right),
            )
        };
        // A manifest can lead a prefetch where no client's request may go.
        if options.origin.is_escaped_by(parts.uri.path()) {
            return refuse(StatusCode::BAD_REQUEST);
        }
        parts.uri = options.origin.uri(
            parts
                .uri
                .path_and_query()
                .map_or("/", |target| target.as_str()),
        )?;
        parts.headers.remove(header::HOST);
        let (upload, progress) = Upload::new(body, options.max_upload);
        let mut exchange = pin!(self.client.request(Request::from_parts(parts, upload)));
        loop {
            let outcome = timeout(UPLOAD_CHECK, &mut exchange).await;
            let progress = *progress.lock();
            let silence = progress.moved_at.elapsed();
            match outcome {
                Ok(Ok(response)) => return Ok(response.map(Either::Left)),
                Ok(Err(error)) => return progress.refusal.map_or(Err(error.into()), refuse),
                Err(_) if progress.awaits_client && silence > options.request_timeout => {
                    return refuse(StatusCode::REQUEST_TIMEOUT);
                }
                Err(_) if !progress.awaits_client && silence > options.origin_timeout => {
                    return Err(io::Error::from(io::ErrorKind::TimedOut).into());
                }
                Err(_) => {}
            }
        }
    }
}

impl Service<Request<Incoming>> for Origin {
    type Response = Response<Either<Incoming, String>>;
    type Error = Box<dyn std::error::Error + Send + Sync>;
    type Future = Pin<Box<dyn Future<Output = Outcome> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Incoming>) -> Self::Future {
        Box::pin(self.clone().send(request))
    }
}
