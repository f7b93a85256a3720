//! The proxy in front of an origin that sends single layers.

use std::time::Duration;

use mocha_rtsp::client::Protocol;
use mocha_rtsp::demo::Throttle;

use super::rig::{
    FPS, Origin, cut, eventually, heavy_base, ivf, layers_of, mean, proxy, stock_player, url, view,
    watch,
};

fn size(frames: &[Vec<u8>]) -> f64 {
    frames.iter().map(Vec::len).sum::<usize>() as f64
}

#[tokio::test(start_paused = true)]
async fn a_better_viewer_costs_the_origin_only_the_missing_layer() {
    let origin = Origin::start(6).await;
    let link = Throttle::start(origin.address, f64::INFINITY)
        .await
        .unwrap();
    let (address, _) = proxy(link.address, |_| {}).await;
    assert_eq!(
        watch(url(address, "/clip.ivf?mocha-layers=2"), "npt=0-").await,
        cut(6, 2)
    );
    assert!(
        (link.carried() as f64) < 1.3 * size(&cut(6, 2)),
        "{}",
        link.carried()
    );
    assert_eq!(watch(url(address, "/clip.ivf"), "npt=0-").await, cut(6, 3));
    // Every byte on the connection counts, headers and RTSP too.
    let cost = link.carried() as f64 / ivf(&cut(6, 3)).len() as f64;
    println!("the origin sent {cost:.3} times the file");
    assert!(cost <= 1.2, "{cost}");
}

#[tokio::test(start_paused = true)]
async fn chained_proxies_pass_single_layers_on() {
    let origin = Origin::start(3).await;
    let (parent, parent_host) = proxy(origin.address, |_| {}).await;
    let (child, child_host) =
        proxy(parent, |settings| settings.origin_transport = Protocol::Udp).await;
    assert_eq!(
        view(url(child, "/clip.ivf?mocha-layers=1"), |_| {})
            .await
            .frames,
        cut(3, 1)
    );
    assert!((parent_host.counters().origin_bytes() as f64) < 1.2 * size(&cut(3, 1)));
    assert_eq!(watch(url(child, "/clip.ivf"), "npt=0-").await, cut(3, 3));
    for host in [parent_host, child_host] {
        assert!((host.counters().origin_bytes() as f64) < 1.2 * size(&cut(3, 3)));
    }
}

#[tokio::test(start_paused = true)]
async fn viewers_in_different_places_get_their_frames_with_and_without_room() {
    let origin = Origin::start(20).await;
    let views = async |capacity| {
        let (address, _) =
            proxy(origin.address, |settings| settings.host.capacity = capacity).await;
        let film = || url(address, "/clip.ivf");
        let layered = view(film(), |settings| {
            settings.range.start = Some(Duration::from_secs(17))
        });
        let (start, middle, end) = tokio::join!(
            watch(film(), "npt=0-2"),
            watch(film(), "npt=9.5-12"),
            layered
        );
        let all = cut(20, 3);
        assert_eq!(
            (&start[..], &middle[..]),
            (&all[..2 * FPS], &all[9 * FPS..12 * FPS])
        );
        let cuts = [1, 2, 3].map(|layers| cut(20, layers).split_off(17 * FPS));
        assert!(mean(&layers_of(&end.frames, &cuts)) > 1.0);
    };
    tokio::join!(views(1 << 30), views(30_000), views(1));
}

#[tokio::test(start_paused = true)]
async fn behind_a_narrow_origin_link_a_second_view_is_better_and_neither_falls_behind() {
    let origin = Origin::start(8).await;
    let link = Throttle::start(origin.address, 25_000.0).await.unwrap();
    let (address, _) = proxy(link.address, |_| {}).await;
    let cuts = [1, 2, 3].map(|layers| cut(8, layers));
    let first = layers_of(&watch(url(address, "/clip.ivf"), "npt=0-").await, &cuts);
    let second = layers_of(&watch(url(address, "/clip.ivf"), "npt=0-").await, &cuts);
    // Waiting for every layer would have given 3 both times.
    assert!(
        mean(&first) < 2.5 && mean(&second) > mean(&first) + 0.4,
        "{} {}",
        mean(&first),
        mean(&second)
    );
}

#[tokio::test(start_paused = true)]
async fn upper_layers_that_are_due_do_not_wait_behind_a_window_of_heavy_base_layer() {
    // At three times the film's rate, the window's 10 s of base layer take over 3 s, which is
    // longer than a viewer waits. The first group is light, so it is in time on a busy machine too.
    let frames = [cut(1, 2), heavy_base(11)].concat();
    let origin = Origin::start(1).await;
    origin.write("heavy.ivf", ivf(&frames));
    let link = Throttle::start(origin.address, 3.0 * size(&frames) / 12.0)
        .await
        .unwrap();
    let [stock, layered] = [
        proxy(link.address, |_| {}).await,
        proxy(link.address, |_| {}).await,
    ]
    .map(|(address, _)| url(address, "/heavy.ivf"));
    let (stock, layered) = tokio::join!(watch(stock, "npt=0-"), view(layered, |_| {}));
    assert!(stock[..FPS] == frames[..FPS], "the stock player");
    assert!(
        layered.frames[..FPS] == frames[..FPS],
        "{:?}",
        layered.summary
    );
}

#[tokio::test(start_paused = true)]
async fn the_layers_held_play_without_the_origin_and_the_rest_is_a_5xx() {
    let origin = Origin::start(20).await;
    let (address, host) = proxy(origin.address, |_| {}).await;
    watch(url(address, "/clip.ivf?mocha-layers=1"), "npt=0-2").await;
    origin.stop();
    eventually(|| host.counters().viewers() == 0).await;
    let layered = view(url(address, "/clip.ivf"), |settings| {
        settings.range.end = Some(Duration::from_secs(2))
    });
    let (stock, layered) = tokio::join!(watch(url(address, "/clip.ivf"), "npt=0-2"), layered);
    assert_eq!((stock, layered.frames), (cut(2, 1), cut(2, 1)));
    let mut player = stock_player(url(address, "/clip.ivf"), Protocol::Tcp).await;
    assert_eq!(
        player.play("npt=18-").await.unwrap_err().status(),
        Some(502)
    );
}

#[tokio::test(start_paused = true)]
async fn a_file_that_changes_is_never_mixed_with_what_is_held() {
    let origin = Origin::start(2).await;
    let (address, _) = proxy(origin.address, |_| {}).await;
    watch(url(address, "/clip.ivf?mocha-layers=1"), "npt=0-").await;
    let other = cut(4, 3)[2 * FPS..].to_vec();
    origin.write("clip.ivf", ivf(&other));
    assert_eq!(watch(url(address, "/clip.ivf"), "npt=0-").await, other);
}

#[tokio::test(start_paused = true)]
async fn utilities_reach_the_cache_through_a_chain_scaled_to_a_mean_of_one() {
    let origin = Origin::start(1).await;
    origin.write("clip.ivf.utilities", "30 12 6");
    let (parent, _) = proxy(origin.address, |_| {}).await;
    let (child, host) = proxy(parent, |_| {}).await;
    let _player = stock_player(url(child, "/clip.ivf"), Protocol::Tcp).await;
    let description = host
        .cache()
        .stream("/clip.ivf")
        .unwrap()
        .description()
        .unwrap();
    assert_eq!(description.tracks[0].utilities, [1.875, 0.75, 0.375]);
}

#[tokio::test(start_paused = true)]
async fn an_idle_proxy_completes_a_popular_film_only_if_it_has_a_budget() {
    let origin = Origin::start(20).await;
    let held_after_views = async |budget| {
        let (address, host) = proxy(origin.address, |settings| {
            settings.host.offline_budget = budget
        })
        .await;
        for _ in 0..3 {
            watch(url(address, "/clip.ivf?mocha-layers=1"), "npt=0-1").await;
        }
        host.cache().stream("/clip.ivf").unwrap()
    };
    let (without, with) = tokio::join!(held_after_views(0), held_after_views(1 << 20));
    eventually(|| (0..3).all(|layer| with.missing(0, layer, 0..1_800_000).next().is_none())).await;
    assert_eq!(without.held(0, 1), []);
}

#[tokio::test(start_paused = true)]
async fn a_preload_plan_fetches_the_layers_that_fit_before_any_viewer_comes() {
    let origin = Origin::start(3).await;
    origin.write("plan", "/clip.ivf 3s 60 100:0.5 200:0.4 1e6:0.1");
    let (address, host) = proxy(origin.address, |settings| {
        settings.host.preload = Some(origin.path("plan"));
        settings.host.policy = "fgs".into();
        settings.host.capacity = 64 << 20;
    })
    .await;
    let lacks = |layer| {
        let stream = host.cache().streams().pop();
        stream.is_none_or(|stream| stream.missing(0, layer, 0..u64::MAX).next().is_some())
    };
    eventually(|| !lacks(0) && !lacks(1)).await;
    let fetched = host.counters().origin_bytes();
    let two_layers = url(address, "/clip.ivf?mocha-layers=2");
    assert_eq!(watch(two_layers, "npt=0-").await, cut(3, 2));
    assert!(lacks(2) && host.counters().origin_bytes() == fetched);
}
