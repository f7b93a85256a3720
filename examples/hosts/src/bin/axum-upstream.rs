//! An axum program that caches an upstream: `axum-upstream 127.0.0.1:8080 127.0.0.1:8000`.

use axum::{BoxError, Router, extract::Request, http::Uri};
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use tower::{Layer, ServiceExt};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let argument = |n| std::env::args().nth(n).ok_or("give LISTEN and ORIGIN");
    let origin: Uri = format!("http://{}/", argument(2)?).parse()?;
    let client = Client::builder(TokioExecutor::new()).build_http();
    let upstream = client.map_request(move |mut request: Request| {
        let mut uri = origin.clone().into_parts();
        uri.path_and_query = request.uri().path_and_query().cloned();
        *request.uri_mut() = Uri::from_parts(uri).unwrap_or(origin.clone());
        request
    });

    let cache = mocha_tower::HttpCache::builder(1 << 30).build().await?;
    let app = Router::new().fallback_service(cache.layer(upstream));

    let listener = tokio::net::TcpListener::bind(argument(1)?).await?;
    eprintln!("listening on {}", listener.local_addr()?);
    Ok(axum::serve(listener, app).await?)
}
