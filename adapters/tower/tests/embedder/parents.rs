//! A cache behind other caches, over minutes of a paused clock.

use std::time::Duration;

use mocha_tower::HttpCache;
use tokio::time::sleep;
use tower::Layer;

use crate::support::*;

const RUN: usize = LENGTH / 64;

#[tokio::test(start_paused = true)]
async fn a_parent_follows_one_viewer_through_the_runs_that_it_is_not_asked_for() {
    let cache = HttpCache::builder(64 << 20).viewer_timeout(Duration::from_secs(600));
    let (cache, origin) = (cache.build().await.unwrap(), Origin::new("a"));
    let service = cache.layer(origin.clone());
    // As an edge asks, for a viewer who has played from run `from` on.
    let ask = async |from: usize, run: usize| {
        let request = request("http://a.example/film")
            .header(
                "range",
                format!("bytes={}-{}", run * RUN, (run + 1) * RUN - 1),
            )
            .header("mocha-segment", "x")
            .header("mocha-viewer", format!("id=7, from-byte={}", from * RUN));
        assert_eq!(
            send(&service, request.body(()).unwrap()).await.0.status(),
            206
        );
    };
    let assert_at = async |run: usize| {
        sleep(Duration::from_secs(10)).await;
        let streams = get(&cache.admin(), "http://a.example/streams").await;
        let positions = streams.text().split("\"position\":").skip(1);
        let positions: Vec<_> = positions
            .filter_map(|rest| rest.split([',', '}']).next())
            .collect();
        assert_eq!(positions, [(run * RUN).to_string()]);
        assert_eq!(cache.stats().viewers, 1);
    };
    ask(0, 3).await;
    assert_at(4).await;
    // These two overtook each other.
    ask(0, 31).await;
    ask(0, 30).await;
    assert_at(32).await;
    ask(8, 9).await;
    assert_at(10).await;
    let onward: Vec<_> = (origin.requests.lock().iter())
        .filter_map(|request| {
            request.headers["mocha-viewer"]
                .to_str()
                .ok()?
                .split(',')
                .next()
        })
        .map(String::from)
        .collect();
    assert!(onward.len() > 1 && onward.iter().all(|id| *id == onward[0]));

    ask(8, 63).await;
    sleep(Duration::from_secs(1)).await;
    assert_eq!(cache.stats().viewers, 0, "it leaves at the end");
}
