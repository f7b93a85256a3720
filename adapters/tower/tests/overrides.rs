//! A route overrules an origin that the operator cannot change.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use http::{Request, Response, StatusCode, header};
use http_body_util::BodyExt;
use mocha_tower::{HttpCache, Route};
use tower::{Layer, ServiceExt, service_fn};

type Fields = &'static [(&'static str, &'static str)];

/// How many of a plain request and one with `second` reach an origin that always gives one reply.
async fn fetches(route: Route, status: u16, reply: Fields, second: Fields) -> usize {
    let (route, count) = (Arc::new(route), Arc::new(AtomicUsize::new(0)));
    let builder = HttpCache::builder(1 << 20).routes(move |_, _| Some(route.clone()));
    let (cache, counted) = (builder.build().await.unwrap(), count.clone());
    let service = cache.layer(service_fn(move |_: Request<String>| {
        counted.fetch_add(1, SeqCst);
        let head = Response::builder().status(status);
        let head = reply
            .iter()
            .fold(head, |head, (name, value)| head.header(*name, *value));
        async { Ok::<_, Infallible>(head.body("film".to_owned()).unwrap()) }
    }));
    for (fields, is_first) in [(&[][..], true), (second, false)] {
        let head = (fields.iter()).fold(Request::get("/a"), |head, (name, value)| {
            head.header(*name, *value)
        });
        let response = service
            .clone()
            .oneshot(head.body(String::new()).unwrap())
            .await
            .unwrap();
        let was_fetched = is_first || count.load(SeqCst) == 2;
        assert!(was_fetched || !response.headers().contains_key(header::SET_COOKIE));
        assert_eq!(
            response.into_body().collect().await.unwrap().to_bytes(),
            "film"
        );
    }
    count.load(SeqCst)
}

#[tokio::test]
async fn each_setting_turns_a_miss_into_a_hit() {
    const FRESH: (&str, &str) = ("cache-control", "max-age=60");
    const MINUTE: Duration = Duration::from_secs(60);
    type Case = (fn(&mut Route), u16, Fields, Fields);
    let cases: [Case; 6] = [
        (
            |it| it.ttl_by_status = vec![(StatusCode::OK, MINUTE)],
            200,
            &[],
            &[],
        ),
        (
            |it| it.ttl_by_status = vec![(StatusCode::OK, MINUTE)],
            200,
            &[("cache-control", "no-cache")],
            &[],
        ),
        (
            |it| it.ttl_by_status = vec![(StatusCode::FOUND, MINUTE)],
            302,
            &[],
            &[],
        ),
        (
            |it| it.ignores_set_cookie = true,
            200,
            &[FRESH, ("set-cookie", "a=1")],
            &[],
        ),
        (
            |it| it.ignored_vary = vec![header::USER_AGENT],
            200,
            &[FRESH, ("vary", "User-Agent")],
            &[("user-agent", "b")],
        ),
        (
            |it| it.ignores_no_cache = true,
            200,
            &[FRESH],
            &[("cache-control", "no-cache")],
        ),
    ];
    for (set, status, reply, second) in cases {
        let mut route = Route::default();
        assert_eq!(
            fetches(route.clone(), status, reply, second).await,
            2,
            "{reply:?}"
        );
        set(&mut route);
        assert_eq!(fetches(route, status, reply, second).await, 1, "{reply:?}");
    }
}

#[tokio::test]
async fn no_lifetime_of_the_operators_shares_a_private_reply() {
    let mut route = Route::default();
    route.ttl_by_status = vec![(StatusCode::OK, Duration::from_secs(60))];
    assert_eq!(
        fetches(route, 200, &[("cache-control", "private")], &[]).await,
        2
    );
}
