//! Purging, statistics, metrics and the admin routes.

use axum::Router;
use mocha_tower::{HttpCache, PurgeError};
use tower::Layer;

use crate::support::*;

#[tokio::test]
async fn a_purge_takes_a_url_a_key_a_path_or_a_prefix() {
    const URLS: [&str; 3] = [
        "http://a.example/x/film",
        "http://b.example/x/film",
        "http://a.example/y/film",
    ];
    for (name, is_prefix, kept) in [
        (
            "https://A.example/x/film?token=9",
            false,
            [false, true, true],
        ),
        ("b.example/x/film", false, [true, false, true]),
        ("/x/film", false, [false, false, true]),
        ("/x/", false, [true; 3]),
        ("/x/", true, [false, false, true]),
        ("http://a.example/", true, [false, true, false]),
        ("http://c.example/", true, [true; 3]),
    ] {
        let cache = HttpCache::builder(64 << 20).ignore_query(["token"]);
        let cache = cache.build().await.unwrap();
        let service = cache.layer(Origin::new("a"));
        for url in URLS {
            get(&service, url).await;
        }
        let was_held = match is_prefix {
            true => cache.purge_prefix(name).await,
            false => cache.purge(name).await,
        };
        assert_eq!(was_held.unwrap(), kept != [true; 3], "{name}");
        for (url, kept) in URLS.into_iter().zip(kept) {
            assert_eq!(get(&service, url).await.is_hit(), kept, "{name} {url}");
        }
    }
    let refused = cache().await.purge_prefix("").await;
    assert!(matches!(refused, Err(PurgeError::EmptyPrefix)));
}

#[tokio::test]
async fn purging_a_playlist_takes_its_segments() {
    let cache = cache().await;
    let service = cache.layer(Origin::new("old"));
    for path in ["list.m3u8", "0.ts", "1.ts", "2.ts"] {
        get(&service, &format!("http://a.example/{path}")).await;
    }
    assert!(cache.purge("http://a.example/list.m3u8").await.unwrap());
    assert_eq!(cache.stats().stored_bytes, 0);
    let renewed = cache.layer(Origin::new("new"));
    get(&renewed, "http://a.example/1.ts")
        .await
        .of("new", "/1.ts");
}

#[tokio::test]
async fn stats_and_metrics_count_the_bytes() {
    let (cache, length) = (cache().await, LENGTH as u64);
    let service = cache.layer(Origin::new("a"));
    for _ in 0..3 {
        get(&service, "http://a.example/film").await;
    }
    let stats = cache.stats();
    let moved = [stats.origin_bytes, stats.hit_bytes, stats.served_bytes];
    assert_eq!(moved, [length, 2 * length, 3 * length]);
    assert_eq!(stats.capacity_bytes, 64 << 20);
    assert!((length..length + length / 10).contains(&stats.stored_bytes));

    cache.counters().counter("logins", "Logins.").add(7);
    let metrics = cache.metrics();
    let hits = format!("mocha_hit_bytes_total {}", 2 * length);
    for expected in [&*hits, "mocha_logins_total 7"] {
        assert!(metrics.lines().any(|line| line == expected), "{metrics}");
    }
}

#[tokio::test]
async fn the_admin_routes_work_under_a_prefix_of_the_embedders_router() {
    let cache = cache().await;
    let app = Router::new()
        .fallback_service(Origin::new("a"))
        .layer(cache.clone())
        .nest_service("/ops/cache", cache.admin());
    get(&app, "http://a.example/film").await;
    for (path, expected) in [
        ("", "<title>Mocha</title>"),
        ("/", "src=\"page.js\""),
        ("/page.js", "fetch("),
        ("/stats", &format!("\"origin_bytes\":{LENGTH}")),
        ("/streams", "\"a.example/film\""),
        ("/metrics", "mocha_stored_bytes "),
    ] {
        let answer = get(&app, &format!("http://a.example/ops/cache{path}")).await;
        assert!(answer.text().contains(expected), "{path}: {answer:?}");
    }
    for status in [200, 404] {
        let purge = request("http://a.example/ops/cache/streams?key=a.example/film");
        let purge = purge.method("DELETE").body(String::new()).unwrap();
        assert_eq!(send(&app, purge).await.0.status(), status);
    }
    assert!(!get(&app, "http://a.example/film").await.is_hit());
}

#[tokio::test]
async fn an_impossible_setting_is_an_error_that_names_it() {
    let (builder, file) = (HttpCache::builder, tempfile::NamedTempFile::new().unwrap());
    for (builder, cause) in [
        (builder(1 << 20).run_size(0), "a run"),
        (builder(1 << 20).prefetch_segments(33), "32 segments"),
        (
            builder(1 << 20).engine(|it| it.policy = "best".into()),
            "best",
        ),
        (
            builder(64 << 20).dir(file.path()),
            file.path().to_str().unwrap(),
        ),
    ] {
        let error = builder.build().await.unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
