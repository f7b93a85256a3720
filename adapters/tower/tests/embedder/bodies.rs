//! Whatever types the inner service has, the user's code needs no adapter.

use std::cell::Cell;
use std::collections::VecDeque;
use std::io;
use std::marker::PhantomPinned;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::{Request, Response};
use http_body::{Body, Frame};
use http_body_util::combinators::{BoxBody, UnsyncBoxBody};
use http_body_util::{BodyExt, Empty, Full, Limited};
use mocha_tower::HttpCache;
use tower::util::BoxCloneService;
use tower::{BoxError, Layer, ServiceBuilder, ServiceExt, service_fn};

use crate::support::*;

const URL: &str = "http://a.example/film";

async fn assert_cached<B: Send + 'static>(cache: HttpCache, body: fn() -> B) {
    let service = cache.layer(Origin::new("a"));
    for is_hit in [false, true] {
        let answer = send(&service, request(URL).body(body()).unwrap()).await;
        let name = std::any::type_name::<B>();
        assert_eq!(answer.of("a", "/film").is_hit(), is_hit, "{name}");
    }
}

#[tokio::test]
async fn requests_with_the_usual_bodies_are_cached() {
    assert_cached(cache().await, || ()).await;
    assert_cached(cache().await, String::new).await;
    assert_cached(cache().await, Vec::<u8>::new).await;
    assert_cached(cache().await, Bytes::new).await;
    assert_cached(cache().await, Empty::<Bytes>::new).await;
    assert_cached(cache().await, Full::<Bytes>::default).await;
    assert_cached(cache().await, Full::<&'static [u8]>::default).await;
    assert_cached(cache().await, BoxBody::<Bytes, io::Error>::default).await;
    assert_cached(cache().await, UnsyncBoxBody::<Bytes, BoxError>::default).await;
    assert_cached(cache().await, axum::body::Body::empty).await;
    assert_cached(cache().await, || Limited::new(axum::body::Body::empty(), 9)).await;
}

#[tokio::test]
async fn a_body_of_the_embedders_own_passes_until_the_cache_can_make_one() {
    struct Own;
    let service = cache().await.layer(Origin::new("a"));
    for _ in 0..2 {
        let answer = send(&service, request(URL).body(Own).unwrap()).await;
        assert!(!answer.of("a", "/film").is_hit());
    }
    let told = HttpCache::builder(1 << 20).empty_body(|| Own);
    assert_cached(told.build().await.unwrap(), || Own).await;
}

/// Neither `Sync` nor `Unpin`, with data that is not `Bytes` and an error that is only text.
struct Awkward(Cell<VecDeque<Result<VecDeque<u8>, String>>>, PhantomPinned);

impl Body for Awkward {
    type Data = VecDeque<u8>;
    type Error = String;

    fn poll_frame(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Self::Data>, String>>> {
        let mut pieces = self.0.take();
        let next = pieces.pop_front();
        self.0.set(pieces);
        Poll::Ready(next.map(|piece| piece.map(Frame::data)))
    }
}

fn awkward(pieces: &[Result<&str, &str>]) -> Response<Awkward> {
    let own = |piece: &Result<&str, &str>| Ok(piece.map_err(String::from)?.bytes().collect());
    let body = Awkward(Cell::new(pieces.iter().map(own).collect()), PhantomPinned);
    let response = Response::builder().header("cache-control", "max-age=60");
    response.body(body).unwrap()
}

#[tokio::test]
async fn a_service_that_is_not_sync_may_answer_with_any_body() {
    let inner = service_fn(|_: Request<String>| async {
        Ok::<_, &str>(awkward(&[Ok("one"), Ok(""), Ok(" two")]))
    });
    let service = cache().await.layer(BoxCloneService::new(inner));
    for is_hit in [false, true] {
        let answer = get(&service, URL).await;
        assert_eq!((answer.text(), answer.is_hit()), ("one two", is_hit));
    }
}

#[tokio::test(start_paused = true)]
async fn a_body_that_fails_is_an_error_and_is_not_stored() {
    let inner = service_fn(|_: Request<String>| async {
        Ok::<_, &str>(awkward(&[Ok("one"), Err("lost")]))
    });
    let cache = cache().await;
    let request = request(URL).body(String::new()).unwrap();
    let response = cache.layer(inner).oneshot(request).await.unwrap();
    assert!(response.status() == 502 || response.collect().await.is_err());
    let healed = get(&cache.layer(Origin::new("a")), URL).await;
    assert!(!healed.of("a", "/film").is_hit());
}

#[tokio::test(start_paused = true)]
async fn the_inner_services_failure_is_a_gateway_error() {
    let inner = service_fn(|request: Request<String>| async move {
        Err::<Response<String>, BoxError>(match request.uri().path() {
            "/text" => "no".into(),
            "/late" => io::Error::from(io::ErrorKind::TimedOut).into(),
            "/panic" => panic!("a fault of the embedder's"),
            _ => std::future::pending().await,
        })
    });
    let service = cache().await.layer(inner);
    for (path, status) in [("text", 502), ("late", 504), ("panic", 502), ("never", 504)] {
        let answer = get(&service, &format!("http://a.example/{path}")).await;
        assert_eq!(answer.0.status(), status, "{path}");
    }
}

#[tokio::test]
async fn an_inner_service_is_made_ready_before_each_call() {
    // It panics if it is called before it is ready.
    let service = ServiceBuilder::new()
        .layer(cache().await)
        .concurrency_limit(1)
        .service(Origin::new("a"));
    let (one, two) = tokio::join!(
        get(&service, "http://a.example/1"),
        get(&service, "http://a.example/2")
    );
    one.of("a", "/1");
    two.of("a", "/2");
}

#[tokio::test]
async fn a_write_reaches_the_inner_service_with_its_body() {
    let echo = service_fn(|request: Request<String>| async {
        Ok::<_, BoxError>(Response::new(request.into_body()))
    });
    let request = request(URL).method("PUT").body("upload".to_owned());
    let answer = send(&cache().await.layer(echo), request.unwrap()).await;
    assert_eq!(answer.text(), "upload");
}
