//! Keys and viewers, by default and by the embedder's hooks.

use http::request::Parts;
use mocha_tower::HttpCache;
use tower::Layer;

use crate::support::*;

fn field(request: &Parts, name: &str) -> Option<String> {
    Some(request.headers.get(name)?.to_str().ok()?.to_owned())
}

#[tokio::test]
async fn a_key_has_the_host_and_port_however_they_are_given() {
    let service = cache().await.layer(Origin::new("a"));
    for (url, is_hit) in [
        ("http://a.example/film", false),
        ("http://A.Example/film", true),
        ("http://b.example/film", false),
        ("http://a.example:81/film", false),
        ("http://a.example/film?cut=2", false),
    ] {
        assert_eq!(get(&service, url).await.is_hit(), is_hit, "{url}");
    }
    let as_http2 = http::Request::get("http://a.example/film").body(());
    assert!(send(&service, as_http2.unwrap()).await.is_hit());
}

#[tokio::test]
async fn the_host_and_chosen_parameters_can_be_left_out() {
    let cache = HttpCache::builder(1 << 20).ignore_host();
    let cache = cache
        .ignore_query(["token"])
        .ignore_query(["ad".to_owned()]);
    let origin = Origin::new("a");
    let service = cache.build().await.unwrap().layer(origin.clone());
    for (url, is_hit) in [
        ("http://a.example/film?token=1&cut=2", false),
        ("http://b.example/film?cut=2&token=3&ad=4", true),
        ("http://a.example/film?token=1&cut=3", false),
    ] {
        assert_eq!(get(&service, url).await.is_hit(), is_hit, "{url}");
    }
    assert_eq!(origin.requests.lock()[0].uri, "/film?token=1&cut=2");
}

#[tokio::test]
async fn the_embedders_key_decides_what_is_shared_prefetched_and_purged() {
    let cache = HttpCache::builder(64 << 20).key(|request| {
        let tenant = field(request, "x-tenant").unwrap_or_default();
        format!("{tenant}{}", request.uri.path())
    });
    let (cache, origin) = (cache.build().await.unwrap(), Origin::new("a"));
    let service = cache.layer(origin.clone());
    let is_hit = async |tenant: &str, url: &str| {
        let request = request(url).header("x-tenant", tenant).body(());
        send(&service, request.unwrap()).await.is_hit()
    };
    assert!(!is_hit("ann", "http://a.example/film?1").await);
    assert!(is_hit("ann", "http://b.example/film?2").await);
    assert!(!is_hit("bob", "http://a.example/film?1").await);
    assert!(cache.purge("ann/film").await.unwrap());
    assert!(!is_hit("ann", "http://a.example/film").await);
    assert!(is_hit("bob", "http://a.example/film").await);

    is_hit("ann", "http://a.example/list.m3u8").await;
    is_hit("ann", "http://a.example/0.ts").await;
    eventually("the next segment is stored", || {
        origin.paths().contains(&"/1.ts".into()) && is_idle(&cache)
    })
    .await;
    assert!(is_hit("ann", "http://a.example/1.ts").await);
    assert!(!is_hit("bob", "http://a.example/1.ts").await);
}

#[tokio::test]
async fn the_embedders_name_tells_viewers_apart() {
    for (names, viewers) in [(["ann", "ann", "ann"], 1), (["ann", "bob", "cy"], 3)] {
        let cache = HttpCache::builder(1 << 20).viewer(|request| field(request, "x-session"));
        let cache = cache.build().await.unwrap();
        let service = cache.layer(Origin::new("a"));
        // Without names, these would be one viewer who plays on.
        for (index, name) in names.into_iter().enumerate() {
            let range = format!("bytes={}-{}", index * 1000, index * 1000 + 999);
            let request = request("http://a.example/film").header("range", range);
            let request = request.header("x-session", name).body(());
            send(&service, request.unwrap()).await;
        }
        assert_eq!(cache.stats().viewers, viewers);
    }
}

#[tokio::test]
async fn a_request_without_a_route_passes_uncached() {
    let cache = HttpCache::builder(1 << 20)
        .routes(|_, path| path.starts_with("/video/").then(Default::default));
    let service = cache.build().await.unwrap().layer(Origin::new("a"));
    for (path, is_cached) in [("/video/film", true), ("/api/film", false)] {
        let url = format!("http://a.example{path}");
        get(&service, &url).await;
        assert_eq!(get(&service, &url).await.of("a", path).is_hit(), is_cached);
    }
}
