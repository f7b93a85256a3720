//! An axum program that caches a slow folder, such as a network mount:
//! `axum-files 127.0.0.1:8080 /mnt/films`.

use axum::{BoxError, Router};
use tower_http::services::ServeDir;

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let argument = |n| std::env::args().nth(n).ok_or("give LISTEN and FOLDER");
    let files = ServeDir::new(argument(2)?);

    let cache = mocha_tower::HttpCache::builder(1 << 30).build().await?;
    let app = Router::new().fallback_service(files).layer(cache);

    let listener = tokio::net::TcpListener::bind(argument(1)?).await?;
    eprintln!("listening on {}", listener.local_addr()?);
    Ok(axum::serve(listener, app).await?)
}
