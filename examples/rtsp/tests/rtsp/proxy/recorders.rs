//! Recordings, which are asked for by absolute time.

use mocha_rtp_model::{ClockRange, ClockTime};
use mocha_rtsp::wire::{Request, Response};
use tokio::join;
use tokio::time::{Instant, sleep};

use super::rig::{
    Axis, Script, Scripted, Tap, TestProxy, Track, at, eventually, runs, seconds, stage,
    stage_with, unit, with_user,
};

const REPLAY: [(&str, &str); 2] = [("Require", "onvif-replay"), ("Rate-Control", "no")];

fn between(start: f64, end: f64) -> String {
    format!("clock={}-{}", at(start), at(end))
}

fn onvif(seconds: u32) -> Script {
    Script::new(Axis::Clock, seconds).with(|script| script.onvif = true)
}

/// Takes a range as fast as it comes.
async fn export(url: &str, range: &str, more: &[(&str, &str)]) -> Tap {
    let mut tap = Tap::open(url).await;
    let headers = [&REPLAY[..], &[("Range", range)], more].concat();
    tap.request("PLAY", &headers).await.unwrap();
    tap.finish().await;
    tap
}

#[tokio::test(start_paused = true)]
async fn each_viewer_of_a_recording_starts_at_its_beginning() {
    let (origin, _proxy, url) = stage(Script::new(Axis::Clock, 6)).await;
    let later = async {
        sleep(seconds(3)).await;
        Tap::watch(&url, "npt=0-").await
    };
    let (first, second) = join!(Tap::watch(&url, "npt=0-"), later);
    first.assert_frames(0..150);
    second.assert_frames(0..150);
    assert_eq!(first.sdp.attributes.get("range"), Some(&*between(0.0, 6.0)));
    assert_eq!(origin.state().plays, 1);
}

#[tokio::test(start_paused = true)]
async fn a_second_review_of_ten_minutes_costs_only_what_does_not_overlap() {
    for (start, end, fresh) in [(400.0, 1000.0, 300), (60.0, 760.0, 100)] {
        let (origin, _proxy, url) = stage(onvif(1200).with(|s| s.group = 50)).await;
        export(&url, &between(100.0, 700.0), &[])
            .await
            .assert_frames(2500..17_500);
        origin.take_sent();
        let frames = start as u32 / 2 * 50..(end * 25.0_f64).ceil() as u32;
        export(&url, &between(start, end), &[])
            .await
            .assert_frames(frames);
        let sent = origin.take_sent();
        assert!(sent.len() <= (fresh + 3) * 25, "{:?}", runs(&sent));
    }
}

#[tokio::test(start_paused = true)]
async fn overlapping_reviews_share_what_is_stored_with_any_kind_of_recorder() {
    let plain = |axis| Script::new(axis, 60).with(|s| s.group = 50);
    for script in [
        plain(Axis::Clock),
        plain(Axis::Clock).with(|s| s.echoes = true),
        plain(Axis::Undescribed),
        plain(Axis::Undescribed).with(|s| s.onvif = true),
        plain(Axis::Query),
        plain(Axis::Query).with(|s| s.onvif = true),
    ] {
        let kind = (script.axis, script.onvif, script.echoes);
        let (origin, _proxy, url) =
            stage_with(script, |route| route.time_query("from", "to")).await;
        let review = async |start: u32, end: u32| {
            let (from, to) = (at(start.into()), at(end.into()));
            let tap = match kind.0 {
                Axis::Query => {
                    Tap::watch(&format!("{url}?channel=1&from={from}&to={to}"), "npt=0-").await
                }
                _ => Tap::watch(&url, &between(start.into(), end.into())).await,
            };
            assert_eq!(
                runs(&tap.numbers(0)),
                [(start * 25, end * 25 - 1)],
                "{kind:?}"
            );
            tap.assert_frames(start * 25..end * 25);
            origin.take_sent().len() as u32
        };
        review(10, 15).await;
        assert!(review(12, 20).await <= (5 + 3) * 25, "{kind:?}");
        assert!(review(6, 14).await <= (4 + 3) * 25, "{kind:?}");
        assert_eq!(review(8, 19).await, 0, "{kind:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_recorder_that_is_vague_about_its_start_loses_no_frame_at_a_seam() {
    let (_origin, _proxy, url) =
        stage(Script::new(Axis::Clock, 60).with(|s| (s.group, s.echoes) = (50, true))).await;
    Tap::watch(&url, &between(10.3, 14.0)).await;
    for range in [between(11.0, 20.0), between(6.1, 20.0), between(6.1, 20.0)] {
        let tap = Tap::watch(&url, &range).await;
        assert!(
            runs(&tap.numbers(0)).len() == 1 && tap.numbers(0).contains(&480),
            "{:?}",
            runs(&tap.numbers(0))
        );
    }
}

#[tokio::test(start_paused = true)]
async fn pictures_that_are_sent_out_of_order_join_up_at_any_bound() {
    let reordered = Track {
        packets: std::sync::Arc::new(|number, _| {
            let (header, shown) = match number % 25 {
                0 => (0x65, number),
                place if place % 2 == 1 => (0x41, number + 1),
                _ => (0x01, number - 1),
            };
            (shown, vec![(true, unit(&[header, 0x80], number))])
        }),
        ..Track::h264()
    };
    let (_origin, _proxy, url) = stage(onvif(20).only(reordered)).await;
    for end in [3.3, 3.62, 4.0, 5.45, 12.0] {
        export(&url, &between(2.0, end), &[]).await;
    }
    assert_eq!(
        runs(&export(&url, &between(0.0, 20.0), &[]).await.numbers(0)),
        [(0, 499)]
    );
}

#[tokio::test(start_paused = true)]
async fn each_frame_tells_when_it_was_recorded_and_where_the_gaps_are() {
    // Nothing was recorded for seven hours, which is more than a timestamp can tell apart.
    let resumes = 25 * 7 * 3600;
    let script = onvif(7 * 3600 + 4).with(|s| s.gap = 90..resumes);
    let (origin, _proxy, url) = stage(script).await;
    for _ in ["miss", "hit"] {
        let mut tap = Tap::open(&url).await;
        let range = format!("clock={}-", at(2.5));
        let reply = tap
            .request("PLAY", &[("Range", &range), REPLAY[0]])
            .await
            .unwrap();
        assert_eq!(
            reply
                .headers
                .get("Range")
                .unwrap()
                .parse::<ClockRange>()
                .unwrap()
                .start,
            at(2.0)
        );
        let began = Instant::now();
        tap.finish().await;
        tap.assert_frames((50..90).chain(resumes..resumes + 100));
        assert_eq!(
            began.elapsed().as_secs(),
            5,
            "it is paced, and does not wait through the gap"
        );
        for shot in &tap.tracks[0].shots {
            let (number, replay) = (shot.number(), shot.replay.unwrap());
            let recorded = ClockTime::from_ntp(replay.ntp, at(0.0));
            assert!(recorded.nanos_since(at(f64::from(number) * 0.04)).abs() < 1000);
            let flags = [
                replay.clean_point,
                replay.discontinuity,
                replay.ends_section,
                replay.terminal,
            ];
            let last = resumes + 99;
            assert_eq!(
                flags,
                [
                    number % 25 == 0,
                    [50, resumes].contains(&number),
                    [89, last].contains(&number),
                    number == last
                ],
                "{number}"
            );
            assert_eq!(u32::from(replay.cseq), reply.headers.cseq().unwrap());
        }
    }
    Tap::watch(&url, &format!("clock={}-", at(1000.0)))
        .await
        .assert_frames(resumes..resumes + 100);
    assert_eq!(
        Tap::refusal(&url, &between(1000.0, 2000.0)).await,
        Some(457)
    );
    let state = origin.state();
    assert_eq!(
        state.plays,
        1,
        "{:?}",
        Vec::from_iter(state.requests.iter().map(|r| r.headers.get("Range")))
    );
}

#[tokio::test(start_paused = true)]
async fn a_recording_that_has_grown_goes_on_from_where_it_ended() {
    let (origin, _proxy, url) = stage(onvif(4).with(|s| s.frames = 90)).await;
    Tap::watch(&url, "npt=0-").await.assert_frames(0..90);
    origin.state().script.frames = 200;
    origin.take_sent();
    let mut tap = Tap::open(&url).await;
    assert_eq!(tap.sdp.attributes.get("range"), Some(&*between(0.0, 8.0)));
    tap.play("npt=0-").await;
    tap.finish().await;
    tap.assert_frames(0..200);
    assert_eq!(runs(&origin.take_sent()), [(75, 199)]);
}

#[tokio::test(start_paused = true)]
async fn the_cache_fills_ahead_of_a_viewer_at_full_speed_and_within_bounds() {
    let (origin, proxy, url) = stage(onvif(60)).await;
    let mut tap = Tap::open(&url).await;
    tap.play("npt=0-").await;
    tap.read(25).await;
    let held = proxy.held("/a", 0);
    assert!(
        (28..36).contains(&((held[0].1 - held[0].0) / 50)),
        "{held:?}"
    );
    drop(tap);
    eventually("the session has ended", || origin.state().connections == 0).await;
}

#[tokio::test(start_paused = true)]
async fn key_frames_alone_cost_a_recorder_only_those_and_spoil_no_later_play() {
    let (origin, _proxy, url) = stage(onvif(20)).await;
    let keys = |every| Vec::from_iter((0..500).step_by(every));
    let range = between(0.0, 20.0);
    assert_eq!(
        export(&url, &range, &[("Frames", "intra")])
            .await
            .numbers(0),
        keys(25)
    );
    assert_eq!(origin.take_sent(), keys(25));
    export(&url, &range, &[]).await.assert_frames(0..500);
    origin.take_sent();
    assert_eq!(
        export(&url, &range, &[("Frames", "intra/4000")])
            .await
            .numbers(0),
        keys(100)
    );
    assert_eq!(
        export(&url, &range, &[("Frames", "predicted")])
            .await
            .numbers(0)
            .len(),
        260
    );
    assert!(origin.take_sent().is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_paused_review_goes_on_with_the_next_frame() {
    for onvif in [false, true] {
        let (_origin, _proxy, url) =
            stage(Script::new(Axis::Clock, 9).with(|s| s.onvif = onvif)).await;
        let mut tap = Tap::open(&url).await;
        tap.play(&between(1.0, 6.0)).await;
        tap.read(40).await;
        tap.request("PAUSE", &[]).await.unwrap();
        let before = [0, 1].map(|track| tap.numbers(track));
        sleep(seconds(20)).await;
        tap.request("PLAY", &[]).await.unwrap();
        tap.finish().await;
        for (track, before) in before.into_iter().enumerate() {
            assert_eq!(runs(&[before, tap.numbers(track)].concat()), [(25, 149)]);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn footage_that_has_changed_is_never_joined_to_the_old() {
    let (origin, _proxy, url) = stage(onvif(20)).await;
    export(&url, &between(0.0, 4.5), &[]).await;
    origin.state().script.tracks[0] = Track::video("H264", |n, key| {
        vec![(true, unit(&[if key { 0x65 } else { 0x41 }, 0x81], n))]
    });
    for version in [0x80, 0x81] {
        let tap = export(&url, &between(0.0, 8.0), &[]).await;
        assert!(
            tap.tracks[0]
                .shots
                .iter()
                .all(|shot| shot.payloads[0][1] == version)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn ranges_that_cannot_be_played_are_refused() {
    for (axis, range) in [
        (Axis::Clock, between(5.0, 1.0)),
        (Axis::Clock, between(50.0, 60.0)),
        (Axis::Clock, "clock=yesterday-".to_owned()),
        (Axis::File, between(1.0, 2.0)),
        (Axis::Live, between(1.0, 2.0)),
    ] {
        let (_origin, _proxy, url) = stage(Script::new(axis, 10)).await;
        assert_eq!(
            Tap::refusal(&url, &range).await,
            Some(457),
            "{axis:?} {range}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_recording_passes_through_a_tiny_cache_and_what_was_evicted_is_fetched_again() {
    let origin = Scripted::start(onvif(40)).await;
    let tiny = TestProxy::start(&origin.url(), |s| s.host.capacity = 20_000).await;
    for _ in 0..2 {
        export(&tiny.url("/a"), &between(0.0, 40.0), &[])
            .await
            .assert_frames(0..1000);
    }
    let (origin, proxy, url) = stage(onvif(40)).await;
    export(&url, &between(0.0, 40.0), &[]).await;
    let millis = |second| at(second).ticks() as u64 / 90;
    for (track, layer, second) in [(0, 0, 5.0), (0, 1, 15.0), (1, 0, 25.0)] {
        proxy.evict("/a", track, layer, millis(second), millis(second + 2.0));
    }
    origin.take_sent();
    export(&url, &between(0.0, 40.0), &[])
        .await
        .assert_frames(0..1000);
    assert!(origin.take_sent().len() <= 3 * 63);
}

#[tokio::test]
async fn a_recording_plays_from_disk_after_a_restart_without_its_origin() {
    let (origin, folder) = (
        Scripted::start(onvif(20)).await,
        tempfile::tempdir().unwrap(),
    );
    for play in ["miss", "hit"] {
        let proxy =
            TestProxy::start(&origin.url(), |s| s.host.dir = Some(folder.path().into())).await;
        if play == "hit" {
            let is_held = |track, layer| {
                proxy.host.cache().stream("/a").is_some_and(|stream| {
                    stream
                        .held(track, layer)
                        .iter()
                        .any(|run| run.end - run.start >= 10 * 90_000)
                })
            };
            eventually("the folder is loaded", || {
                is_held(0, 0) && is_held(0, 1) && is_held(1, 0)
            })
            .await;
        }
        export(&proxy.url("/a"), &between(5.0, 15.0), &[])
            .await
            .assert_frames(125..375);
        origin.go_away(seconds(3600));
        proxy.stop().await;
    }
}

/// Asks for credentials for a PLAY from second 10 on.
fn guard_later_part(request: &Request) -> Option<Response> {
    let range: ClockRange = request.headers.get("Range")?.parse().ok()?;
    (range.start >= at(10.0) && request.headers.get("Authorization").is_none())
        .then(|| Response::new(401).with("WWW-Authenticate", r#"Basic realm="cam""#))
}

#[tokio::test(start_paused = true)]
async fn a_public_stretch_does_not_open_a_protected_one() {
    let (origin, _proxy, url) = stage(onvif(20).hooked(only_users)).await;
    let (public, protected) = (between(0.0, 2.0), between(12.0, 14.0));
    export(&with_user(&url, "ann:a"), &protected, &[]).await;
    origin.state().script.hook = std::sync::Arc::new(guard_later_part);
    export(&url, &public, &[]).await.assert_frames(0..50);
    assert_eq!(Tap::refusal(&url, &protected).await, Some(401));
}

fn only_users(request: &Request) -> Option<Response> {
    let challenge = Response::new(401).with("WWW-Authenticate", r#"Basic realm="cam""#);
    request
        .headers
        .get("Authorization")
        .is_none()
        .then_some(challenge)
}

#[tokio::test(start_paused = true)]
async fn a_checked_player_gets_only_the_range_that_the_origin_grants() {
    let (origin, _proxy, url) = stage(onvif(20).hooked(only_users)).await;
    let (url, all) = (with_user(&url, "ann:a"), between(0.0, 10.0));
    export(&url, &all, &[]).await.assert_frames(0..250);
    origin.state().script.hook = std::sync::Arc::new(|request: &Request| {
        let part = Response::new(200).with("Range", between(2.0, 4.0));
        only_users(request).or((request.method == "PLAY").then_some(part))
    });
    export(&url, &all, &[]).await.assert_frames(50..100);
}

#[tokio::test(start_paused = true)]
async fn sound_that_was_refused_once_is_not_stored_as_silence() {
    let busy = |request: &Request| request.url.ends_with("track2").then(|| Response::new(503));
    let (origin, _proxy, url) = stage(onvif(4).hooked(busy)).await;
    let all = between(0.0, 4.0);
    assert!(export(&url, &all, &[]).await.numbers(1).is_empty());
    origin.state().script.hook = std::sync::Arc::new(|_| None);
    export(&url, &all, &[]).await.assert_frames(0..100);
}
