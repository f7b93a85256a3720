//! The published schemes as the proxy's policy.

use tokio::join;

use super::rig::{Clip, Quirks, eventually, rig_with};

const CLIP: Clip = Clip::SHORT;
const SIZE: u64 = 45 * 3000;

#[tokio::test(start_paused = true)]
async fn each_scheme_serves_a_second_play_from_the_cache_and_survives_a_small_one() {
    let scenario = async |policy: &str| {
        for (capacity, fits) in [(2 * SIZE, true), (SIZE / 2, false)] {
            let (origin, proxy) = rig_with(CLIP, Quirks::default(), |settings| {
                (settings.host.capacity, settings.host.policy) = (capacity, policy.into());
            })
            .await;
            proxy.watch("/a").await.assert_whole(&CLIP);
            let (sent, counters) = (origin.state().frames_sent, proxy.host.counters());
            let (size, hits) = (counters.served_bytes(), counters.hit_bytes());
            proxy.watch("/a").await.assert_whole(&CLIP);
            assert_eq!(counters.hit_bytes() - hits == size, fits, "{policy}");
            // What did not fit may still come from the first play's session.
            assert!(!fits || origin.state().frames_sent == sent, "{policy}");
            assert!(proxy.host.cache().stats().stored_bytes <= capacity);
        }
    };
    join!(
        scenario("interval"),
        scenario("srb"),
        scenario("rbc"),
        scenario("prefix"),
        scenario("lazy"),
        scenario("exponential"),
        scenario("staging"),
        scenario("fgs"),
        scenario("batching:share=0.75"),
        scenario("patching:share=0.75"),
    );
}

#[tokio::test(start_paused = true)]
async fn rbc_stores_nothing_of_a_stream_that_is_faster_than_the_disk() {
    let (_origin, proxy) = rig_with(CLIP, Quirks::default(), |settings| {
        settings.host.policy = "rbc:bandwidth=10kB".into();
    })
    .await;
    proxy.watch("/a").await.assert_whole(&CLIP);
    assert_eq!(proxy.held("/a", 0), []);
}

#[tokio::test(start_paused = true)]
async fn a_preloaded_film_from_a_stock_origin_is_a_hit_for_its_first_viewer() {
    let plan = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&plan, "/a 2s 60 600").unwrap();
    let (origin, proxy) = rig_with(CLIP, Quirks::default(), |settings| {
        settings.host.preload = Some(plan.path().into());
    })
    .await;
    let is_idle = || proxy.host.cache().stats().fetches == 0;
    eventually("the film is held", || {
        proxy.held("/a", 0) == [(0, 45)] && is_idle()
    })
    .await;
    let fetched = proxy.host.counters().origin_bytes();
    drop(origin);
    proxy.watch("/a").await.assert_whole(&CLIP);
    assert_eq!(proxy.host.counters().origin_bytes(), fetched);
}
