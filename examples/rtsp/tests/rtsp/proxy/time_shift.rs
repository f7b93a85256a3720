//! Going back in a live stream.

use std::time::Duration;

use futures_util::future::join_all;
use mocha_rtp_model::{ClockRange, NptRange};
use mocha_rtsp_proxy::Route;
use tokio::time::sleep;

use super::rig::{
    Axis, Script, Scripted, Tap, TestProxy, Track, at, runs, seconds, stage_with, unit,
};

fn camera() -> Script {
    Script::new(Axis::Live, 3600)
}

async fn shifted(script: Script, window: u64) -> (Scripted, TestProxy, String) {
    stage_with(script, |route| route.time_shift(seconds(window))).await
}

/// A viewer at the edge, and the `npt` at which frame 0 is.
async fn join(url: &str) -> (Tap, f64) {
    let mut tap = Tap::open(url).await;
    let start = tap
        .play("npt=0-")
        .await
        .parse::<NptRange>()
        .unwrap()
        .start
        .unwrap();
    tap.read(1).await;
    let zero = start.as_secs_f64() - f64::from(tap.numbers(0)[0]) * 0.04;
    (tap, zero)
}

#[tokio::test(start_paused = true)]
async fn a_viewer_goes_back_gets_the_frames_that_were_live_then_and_returns() {
    let (origin, proxy, url) = shifted(camera(), 60).await;
    let (mut tap, zero) = join(&url).await;
    assert!(zero >= 60.0);
    tap.read_for(seconds(40)).await;
    tap.play(&format!("npt={}-", zero + 10.5)).await;
    tap.read(1000).await;
    assert_eq!(runs(&tap.numbers(0)), [(250, 1249)]);
    assert_eq!(runs(&tap.numbers(1)[..990]), [(250, 1239)]);
    let shots = &tap.tracks[0].shots;
    assert_eq!(
        (shots[999].came - shots[0].came).as_secs(),
        39,
        "the past is paced"
    );
    assert!(proxy.host.counters().hit_bytes() > 0);
    for range in ["npt=now-", "npt=0-", "npt=99999-"] {
        tap.play(range).await;
        tap.read(30).await;
        assert!(origin.edge() - tap.numbers(0)[29] < 3, "{range}");
    }
    assert_eq!(origin.state().plays, 1);
}

#[tokio::test(start_paused = true)]
async fn a_paused_viewer_goes_on_with_the_next_frame_however_long_it_waited() {
    let (_origin, _proxy, url) = shifted(camera(), 60).await;
    let (mut tap, _) = join(&url).await;
    let mut seen = [Vec::new(), Vec::new()];
    for pause in [1, 15, 15, 0] {
        tap.read(37).await;
        tap.request("PAUSE", &[]).await.unwrap();
        (0..2).for_each(|track| seen[track].extend(tap.numbers(track)));
        sleep(seconds(pause)).await;
        tap.request("PLAY", &[]).await.unwrap();
    }
    assert!(
        seen.iter().all(|numbers| runs(numbers).len() == 1),
        "{:?}",
        seen.map(|numbers| runs(&numbers))
    );
}

#[tokio::test(start_paused = true)]
async fn only_the_window_is_kept_and_an_earlier_time_starts_at_its_oldest_key_frame() {
    let (origin, proxy, url) = shifted(camera(), 10).await;
    let (mut tap, _) = join(&url).await;
    tap.read_for(seconds(20)).await;
    let stored = proxy.host.cache().stats().stored_bytes;
    tap.read_for(seconds(20)).await;
    assert_eq!(proxy.host.cache().stats().stored_bytes, stored);
    tap.play("npt=1-").await;
    let edge = origin.edge();
    tap.read(100).await;
    let first = tap.numbers(0)[0];
    assert!(
        first % 25 == 0 && (250..450).contains(&(edge - first)),
        "{first} at {edge}"
    );
    assert_eq!(runs(&tap.numbers(0)).len(), 1);

    drop(tap);
    sleep(seconds(9)).await;
    assert_eq!(origin.state().connections, 1, "it stays for the window");
    sleep(seconds(2)).await;
    assert_eq!(
        (
            origin.state().connections,
            proxy.host.cache().stats().stored_bytes
        ),
        (0, 0)
    );
}

#[tokio::test(start_paused = true)]
async fn absolute_times_are_the_sources_or_else_the_proxys() {
    for reports in [true, false] {
        let (_origin, proxy, url) = shifted(camera().with(|s| s.reports = reports), 60).await;
        let began = if reports {
            at(0.0)
        } else {
            mocha_rtp_model::ClockTime::UNIX_EPOCH + proxy.host.now()
        };
        let (mut tap, _) = join(&url).await;
        tap.read_for(seconds(12)).await;
        let range = ClockRange {
            start: began + Duration::from_millis(3500),
            end: Some(began + Duration::from_millis(6020)),
        };
        let reply: ClockRange = tap.play(&range.to_string()).await.parse().unwrap();
        assert!(reply.start.nanos_since(began + seconds(3)).abs() < 20_000_000);
        tap.finish().await;
        tap.assert_frames(75..151);
    }
}

#[tokio::test(start_paused = true)]
async fn one_session_serves_a_hundred_viewers_and_one_who_went_back() {
    let (origin, _proxy, url) = shifted(camera(), 60).await;
    let (mut back, zero) = join(&url).await;
    back.read_for(seconds(5)).await;
    back.play(&format!("npt={}-", zero + 1.5)).await;
    let view = async |_| {
        let (mut tap, _) = join(&url).await;
        tap.read(50).await;
        assert_eq!(runs(&tap.numbers(0)).len(), 1);
    };
    tokio::join!(join_all((0..100).map(view)), back.read(50));
    assert_eq!(
        (runs(&back.numbers(0)), origin.state().plays),
        (vec![(25, 74)], 1)
    );
}

#[tokio::test(start_paused = true)]
async fn the_past_reaches_across_a_reconnection_with_sound_in_step() {
    let script = camera().with(|s| (s.reports, s.tracks[1].skew) = (true, 300));
    let (origin, _proxy, url) = shifted(script, 60).await;
    let (mut tap, zero) = join(&url).await;
    tap.read(125).await;
    origin.go_away(Duration::from_millis(1500));
    tap.read_for(seconds(10)).await;
    tap.play(&format!("npt={}-", zero + 3.5)).await;
    tap.read(150).await;
    assert_eq!(runs(&tap.numbers(0)), [(75, 149), (200, 274)]);
    for (seen, skew) in tap.tracks.iter().zip([0.0, 0.3]) {
        for shot in &seen.shots {
            let shown = seen.zero.unwrap().nanos_since(at(0.0)) as f64 / 1e9 + shot.time;
            assert!(
                (shown - skew - f64::from(shot.number()) * 0.04).abs() < 0.02,
                "{}",
                shot.number()
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_past_stays_within_the_capacity_and_plays_with_the_layers_that_are_left() {
    let origin = Scripted::start(camera()).await;
    let route = Route::to(origin.url().parse().unwrap()).time_shift(seconds(600));
    let proxy = TestProxy::built(|builder| {
        builder
            .origin(route)
            .engine(|engine| engine.capacity = 60_000)
    })
    .await;
    let (mut tap, zero) = join(&proxy.url("/a")).await;
    tap.read_for(seconds(30)).await;
    assert!((1..=60_000).contains(&proxy.host.cache().stats().stored_bytes));
    tap.play(&format!("npt={}-", zero + 1.5)).await;
    tap.read(200).await;
    // Whatever is gone, each frame comes after the one that it refers to.
    for pair in tap.numbers(0).windows(2) {
        assert!(
            pair[1] > pair[0] && (pair[1] - pair[0] <= 2 || pair[1] % 25 == 0),
            "{pair:?}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn nobody_is_sent_back_to_a_frame_that_may_not_decode() {
    let unknown = Track::video("X-UNKNOWN", |number, _| vec![(true, unit(&[], number))]);
    let (_origin, _proxy, url) = shifted(camera().only(unknown), 10).await;
    let (mut tap, zero) = join(&url).await;
    tap.read_for(seconds(25)).await;
    let refused = tap
        .request("PLAY", &[("Range", &format!("npt={}-", zero + 18.0))])
        .await;
    assert_eq!(refused.unwrap_err().status(), Some(457));
}

#[tokio::test]
async fn the_past_is_read_back_from_disk() {
    let bulky = Track::video("H264", |number, key| {
        let head = [&[if key { 0x65 } else { 0x41 }, 0x80][..], &[7; 30_000]].concat();
        vec![(true, unit(&head, number))]
    });
    let origin = Scripted::start(camera().only(bulky).with(|script| script.group = 3)).await;
    let folder = tempfile::tempdir().unwrap();
    let route = Route::to(origin.url().parse().unwrap()).time_shift(seconds(60));
    let proxy = TestProxy::built(|builder| {
        builder
            .origin(route)
            .dir(folder.path())
            .engine(|engine| engine.memory = 256 << 10)
    })
    .await;
    let (mut tap, _) = join(&proxy.url("/a")).await;
    let first = tap.numbers(0)[0];
    tap.read(24).await;
    tap.play("npt=1-").await;
    tap.read(6).await;
    assert!(tap.numbers(0)[5] < first + 15 && runs(&tap.numbers(0)).len() == 1);
    assert!(proxy.host.cache().disk().unwrap().stats().disk.read_bytes > 0);
}
