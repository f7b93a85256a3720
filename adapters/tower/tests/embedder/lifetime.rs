//! Several caches in a process, and how each ends.

use std::sync::Arc;

use http_body_util::BodyExt;
use mocha_tower::HttpCache;
use tower::{Layer, ServiceExt};

use crate::support::*;

const URL: &str = "http://a.example/film";

#[tokio::test]
async fn caches_in_one_process_share_nothing() {
    let (one, two) = (cache().await, cache().await);
    let services = [one.layer(Origin::new("1")), two.layer(Origin::new("2"))];
    get(&services[0], URL).await.of("1", "/film");
    assert_eq!(two.stats().served_bytes, 0);
    get(&services[1], URL).await.of("2", "/film");
    one.purge(URL).await.unwrap();
    one.shutdown().await;
    assert!(get(&services[1], URL).await.of("2", "/film").is_hit());
}

#[tokio::test]
async fn one_cache_may_stand_in_front_of_another() {
    let (edge, parent, origin) = (cache().await, cache().await, Origin::new("a"));
    let service = edge.layer(parent.layer(origin.clone()));
    get(&service, URL).await.of("a", "/film");
    edge.purge(URL).await.unwrap();
    get(&service, URL).await.of("a", "/film");
    assert_eq!(edge.stats().origin_bytes, 2 * LENGTH as u64);
    assert_eq!(origin.paths(), ["/film"]);
    let requests = origin.requests.lock();
    assert!(requests[0].headers.get_all("host").iter().eq(["a.example"]));
}

#[tokio::test]
async fn a_folder_has_one_cache_at_a_time_and_keeps_what_was_stored() {
    let (folder, origin) = (tempfile::tempdir().unwrap(), Origin::new("a"));
    let open = || HttpCache::builder(64 << 20).dir(folder.path()).build();
    let first = open().await.unwrap();
    get(&first.layer(origin.clone()), URL).await;
    assert!(open().await.is_err());
    first.shutdown().await;

    let second = open().await.unwrap();
    let answer = get(&second.layer(origin.clone()), URL).await;
    assert!(answer.of("a", "/film").is_hit());
    assert_eq!(origin.paths(), ["/film"]);

    // Dropping it frees the folder too.
    drop(second);
    open().await.unwrap().shutdown().await;
}

#[tokio::test]
async fn a_response_outlives_the_last_handle_and_a_shutdown() {
    for shuts_down in [false, true] {
        let cache = HttpCache::builder(64 << 20)
            .run_size(64 << 10)
            .read_ahead(0);
        let cache = cache.build().await.unwrap();
        let service = cache.layer(Origin::new("a"));
        let response = service.oneshot(request(URL).body(()).unwrap()).await;
        if shuts_down {
            cache.shutdown().await;
        }
        drop(cache);
        let body = response.unwrap().collect().await.unwrap().to_bytes();
        assert!(body == film("a", "/film"));
    }
}

#[tokio::test]
async fn after_a_shutdown_requests_pass_uncached() {
    let cache = cache().await;
    get(&cache.layer(Origin::new("old")), URL).await;
    cache.shutdown().await;
    cache.shutdown().await;
    get(&cache.layer(Origin::new("new")), URL)
        .await
        .of("new", "/film");
}

#[tokio::test]
async fn a_dropped_cache_lets_go_of_an_inner_service_that_hangs() {
    let witness = Arc::new(());
    let held = witness.clone();
    let inner = tower::service_fn(move |_: http::Request<()>| {
        let held = held.clone();
        async move {
            let _held = held;
            std::future::pending::<Result<http::Response<String>, tower::BoxError>>().await
        }
    });
    let response = cache().await.layer(inner);
    tokio::select! {
        _ = response.oneshot(request(URL).body(()).unwrap()) => panic!("it was answered"),
        () = eventually("it is asked", || Arc::strong_count(&witness) > 2) => {}
    }
    eventually("it is let go", || Arc::strong_count(&witness) == 1).await;
}

#[test]
fn a_cache_may_be_dropped_after_its_runtime() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let origin = Origin::new("a");
    let service = runtime.block_on(cache()).layer(origin.clone());
    runtime.block_on(get(&service, "http://a.example/list.m3u8"));
    runtime.block_on(get(&service, "http://a.example/0.ts"));
    drop(runtime);
    drop(service);
    assert_eq!(Arc::strong_count(&origin.requests), 1);
}
