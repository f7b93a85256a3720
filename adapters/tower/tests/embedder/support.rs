//! An origin in the process, and a client for any service.

use std::convert::Infallible;
use std::fmt::Debug;
use std::future::{Ready, ready};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use http::request::Parts;
use http::{Request, Response};
use http_body_util::{BodyExt, Full};
use mocha_tower::HttpCache;
use parking_lot::Mutex;
use tower::{Service, ServiceExt};

pub(crate) const LENGTH: usize = 200_000;
const PLAYLIST: &str = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n0.ts\n#EXTINF:2,\n1.ts\n\
                        #EXTINF:2,\n2.ts\n#EXT-X-ENDLIST\n";

/// What the origin called `name` has at `path`. No two are alike.
pub(crate) fn film(name: &str, path: &str) -> Bytes {
    if path.ends_with(".m3u8") {
        return Bytes::from_static(PLAYLIST.as_bytes());
    }
    let line = format!("{name} has {path}\n");
    Bytes::from(line.repeat(LENGTH / line.len() + 1)).slice(..LENGTH)
}

/// Serves ranges of a [`film`] at every path, and keeps each request.
#[derive(Clone, Debug)]
pub(crate) struct Origin {
    name: &'static str,
    pub(crate) requests: Arc<Mutex<Vec<Parts>>>,
}

impl Origin {
    pub(crate) fn new(name: &'static str) -> Self {
        let requests = Arc::default();
        Self { name, requests }
    }

    pub(crate) fn paths(&self) -> Vec<String> {
        let requests = self.requests.lock();
        requests.iter().map(|it| it.uri.path().into()).collect()
    }
}

impl<B> Service<Request<B>> for Origin {
    type Response = Response<Full<Bytes>>;
    type Error = Infallible;
    type Future = Ready<Result<Self::Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let (request, _) = request.into_parts();
        let mut body = film(self.name, request.uri.path());
        let mut response = Response::builder()
            .header("etag", format!("\"{}\"", self.name))
            .header("cache-control", "max-age=3600");
        if let Some(range) = request.headers.get("range") {
            let (first, last) = range.to_str().unwrap()[6..].split_once('-').unwrap();
            let first: usize = first.parse().unwrap();
            let last = last.parse().unwrap_or(usize::MAX).min(body.len() - 1);
            let range = format!("bytes {first}-{last}/{}", body.len());
            response = response.status(206).header("content-range", range);
            body = body.slice(first..=last);
        }
        self.requests.lock().push(request);
        let response = response.header("content-length", body.len());
        ready(Ok(response.body(Full::new(body)).unwrap()))
    }
}

pub(crate) async fn cache() -> HttpCache {
    HttpCache::builder(64 << 20).build().await.unwrap()
}

/// A GET for a full URL, as HTTP/1.1 sends it.
pub(crate) fn request(url: &str) -> http::request::Builder {
    let url: http::Uri = url.parse().unwrap();
    let request = Request::get(url.path_and_query().unwrap().as_str());
    request.header("host", url.authority().unwrap().as_str())
}

#[derive(Debug)]
pub(crate) struct Answer(pub(crate) Response<Bytes>);

impl Answer {
    pub(crate) fn is_hit(&self) -> bool {
        let status = self.0.headers().get("cache-status");
        status.is_some_and(|status| status.as_bytes().starts_with(b"mocha; hit"))
    }

    #[track_caller]
    pub(crate) fn of(self, name: &str, path: &str) -> Self {
        let start = self.0.body().slice(..self.0.body().len().min(60));
        assert!(*self.0.body() == film(name, path), "{start:?}");
        self
    }

    pub(crate) fn text(&self) -> &str {
        std::str::from_utf8(self.0.body()).unwrap()
    }
}

pub(crate) async fn send<S, B, R>(service: &S, request: Request<B>) -> Answer
where
    S: Service<Request<B>, Response = Response<R>, Error: Debug> + Clone,
    R: http_body::Body<Error: Debug>,
{
    let response = service.clone().oneshot(request).await.unwrap();
    let (head, body) = response.into_parts();
    let body = body.collect().await.unwrap().to_bytes();
    Answer(Response::from_parts(head, body))
}

pub(crate) async fn get<S, R>(service: &S, url: &str) -> Answer
where
    S: Service<Request<String>, Response = Response<R>, Error: Debug> + Clone,
    R: http_body::Body<Error: Debug>,
{
    send(service, request(url).body(String::new()).unwrap()).await
}

pub(crate) async fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    for _ in 0..10_000 {
        if condition() {
            return;
        }
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
    panic!("never happened: {what}");
}

/// Whether the cache has no fetch under way.
pub(crate) fn is_idle(cache: &mocha_tower::HttpCache) -> bool {
    let metrics = cache.metrics();
    metrics.lines().any(|line| line == "mocha_fetches 0")
}
