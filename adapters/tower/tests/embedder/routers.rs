//! The layer among axum's routes.

use std::net::SocketAddr;

use axum::extract::{ConnectInfo, Path};
use axum::{Router, routing};
use tower_http::services::ServeDir;

use crate::support::*;

#[tokio::test]
async fn a_folder_is_served_in_ranges_and_read_once() {
    let (folder, cache) = (tempfile::tempdir().unwrap(), cache().await);
    std::fs::write(folder.path().join("film.mp4"), film("a", "/film")).unwrap();
    let files = ServeDir::new(folder.path());
    let app = Router::new().fallback_service(files).layer(cache.clone());
    get(&app, "http://a.example/film.mp4")
        .await
        .of("a", "/film");
    let tail = request("http://a.example/film.mp4").header("range", "bytes=-1000");
    let tail = send(&app, tail.body(String::new()).unwrap()).await;
    assert!(tail.is_hit() && tail.0.status() == 206);
    assert!(*tail.0.body() == film("a", "/film")[LENGTH - 1000..]);
    assert_eq!(cache.stats().origin_bytes, LENGTH as u64);
    assert_eq!(get(&app, "http://a.example/none").await.0.status(), 404);
}

#[tokio::test(start_paused = true)]
async fn a_prefetch_never_takes_one_handlers_answer_for_anothers() {
    let fresh = [("cache-control", "max-age=60"), ("etag", "\"1\"")];
    let only = |path| routing::get(move || async move { (fresh, film("a", path)) });
    let named = move |Path(name): Path<String>| async move { (fresh, film("b", &name)) };
    let app = Router::new()
        .route("/list.m3u8", only("/list.m3u8"))
        .route("/0.ts", only("/0.ts"))
        .route("/{name}", routing::get(named))
        .layer(cache().await);
    get(&app, "http://a.example/list.m3u8").await;
    for (path, name, content) in [
        ("0.ts", "a", "/0.ts"),
        ("1.ts", "b", "1.ts"),
        ("2.ts", "b", "2.ts"),
    ] {
        get(&app, &format!("http://a.example/{path}"))
            .await
            .of(name, content);
        tokio::time::sleep(std::time::Duration::from_secs(2)).await;
    }
}

#[tokio::test]
async fn nested_routers_share_a_cache_under_their_whole_paths() {
    let (cache, origins) = (cache().await, [Origin::new("x"), Origin::new("y")]);
    let [x, y] = origins
        .clone()
        .map(|origin| Router::new().fallback_service(origin).layer(cache.clone()));
    let app = Router::new().nest_service("/x", x).nest_service("/y", y);
    for is_hit in [false, true] {
        for name in ["x", "y"] {
            let answer = get(&app, &format!("http://a.example/{name}/film")).await;
            assert_eq!(answer.of(name, "/film").is_hit(), is_hit);
        }
    }
    assert!(cache.purge("http://a.example/x/film").await.unwrap());
    assert!(!get(&app, "http://a.example/x/film").await.is_hit());
    assert!(get(&app, "http://a.example/y/film").await.is_hit());

    get(&app, "http://a.example/y/list.m3u8").await;
    get(&app, "http://a.example/y/0.ts").await;
    eventually("the next segment is stored", || {
        origins[1].paths().contains(&"/1.ts".into()) && is_idle(&cache)
    })
    .await;
    assert!(
        get(&app, "http://a.example/y/1.ts")
            .await
            .of("y", "/1.ts")
            .is_hit()
    );
    get(&app, "http://a.example/x/1.ts").await.of("x", "/1.ts");
}

#[tokio::test]
async fn axums_record_of_the_connection_gives_the_clients_address() {
    let origin = Origin::new("a");
    let app = Router::new().fallback_service(origin.clone());
    let client = ConnectInfo(SocketAddr::from(([192, 0, 2, 7], 4000)));
    let request = request("http://a.example/film").extension(client);
    send(
        &app.layer(cache().await),
        request.body(String::new()).unwrap(),
    )
    .await;
    assert_eq!(
        origin.requests.lock()[0].headers["x-forwarded-for"],
        "192.0.2.7"
    );
}
