//! Who may have a hit, and for how long.

use base64::prelude::*;
use mocha_rtsp::wire::{Credentials, Request, Response};
use tokio::join;
use tokio::time::sleep;

use super::rig::{
    Axis, Script, Scripted, Tap, TestProxy, Track, at, seconds, stage, stage_with, unit, with_user,
};

const ALL: &str = "npt=0-";

/// Describes to ann and bob, and refuses bob's `method`.
fn only_ann(method: &'static str, status: u16) -> impl Fn(&Request) -> Option<Response> {
    move |request| {
        let is = |user| {
            request.headers.get("Authorization")
                == Some(&format!("Basic {}", BASE64_STANDARD.encode(user)))
        };
        let refusal =
            |status| Response::new(status).with("WWW-Authenticate", r#"Basic realm="cam""#);
        match (is("ann:a"), is("bob:b")) {
            (false, false) => Some(refusal(401)),
            (_, bob) => (bob && request.method == method).then(|| refusal(status)),
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_user_whom_the_origin_describes_to_but_does_not_play_for_gets_no_hit() {
    for axis in [Axis::File, Axis::Clock, Axis::Live] {
        for (method, status) in [("SETUP", 403), ("PLAY", 401), ("PLAY", 402)] {
            let (_origin, _proxy, url) =
                stage(Script::new(axis, 6).hooked(only_ann(method, status))).await;
            let mut ann = Tap::open(&with_user(&url, "ann:a")).await;
            ann.play(ALL).await;
            ann.read(60).await;
            assert_eq!(
                Tap::refusal(&with_user(&url, "bob:b"), ALL).await,
                Some(status),
                "{axis:?} {method}"
            );
            ann.read(100).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_first_to_ask_does_not_ride_on_a_later_users_session() {
    let (_origin, _proxy, url) =
        stage(Script::new(Axis::File, 1).hooked(only_ann("PLAY", 403))).await;
    let bob = Tap::try_open(&with_user(&url, "bob:b")).await;
    assert_eq!(bob.err().unwrap().status(), Some(403));
}

#[tokio::test(start_paused = true)]
async fn each_play_of_a_stream_that_must_not_be_stored_comes_from_the_origin() {
    for axis in [Axis::File, Axis::Clock] {
        for (method, word) in [
            ("SETUP", "private"),
            ("SETUP", "no-cache"),
            ("DESCRIBE", "no-store"),
            ("PLAY", "private"),
        ] {
            let (origin, _proxy, url) =
                stage(Script::new(axis, 2).saying(method, "Cache-Control", word)).await;
            Tap::watch(&url, ALL).await.assert_frames(0..50);
            origin.take_sent();
            let (one, other) = join!(Tap::watch(&url, ALL), Tap::watch(&url, "npt=1.1-"));
            one.assert_frames(0..50);
            other.assert_frames(25..50);
            assert_eq!(origin.take_sent().len(), 75, "{axis:?} {method} {word}");

            origin.state().script.headers.clear();
            for _ in ["learns", "stores"] {
                Tap::watch(&url, ALL).await.assert_frames(0..50);
            }
            origin.take_sent();
            Tap::watch(&url, ALL).await.assert_frames(0..50);
            assert!(origin.take_sent().is_empty());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_private_live_stream_has_a_session_for_each_viewer_and_no_past() {
    for (word, sessions) in [("private", 3), ("no-cache", 1)] {
        let script = Script::new(Axis::Live, 600).saying("SETUP", "Cache-Control", word);
        let (origin, proxy, url) = stage_with(script, |route| route.time_shift(seconds(60))).await;
        let view = async || {
            let mut tap = Tap::open(&url).await;
            tap.play(ALL).await;
            tap.read(100).await;
        };
        join!(view(), view(), view());
        assert_eq!(
            (
                origin.state().plays,
                proxy.host.cache().stats().stored_bytes
            ),
            (sessions, 0)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn once_a_stream_has_expired_the_next_play_asks_the_origin() {
    let dated = |script: Script, method| {
        let script = script.saying(method, "Date", "Sat, 01 Mar 2025 12:00:00 GMT");
        script.saying(method, "Expires", "Sat, 01 Mar 2025 12:00:08 GMT")
    };
    let file = || Script::new(Axis::File, 1);
    for script in [
        dated(file(), "DESCRIBE"),
        dated(file(), "SETUP"),
        file().saying("SETUP", "Cache-Control", "max-age=8"),
    ] {
        let (origin, _proxy, url) = stage(script).await;
        let mut asked = Vec::new();
        for pause in [0, 0, 8, 0] {
            sleep(seconds(pause)).await;
            origin.state().requests.clear();
            Tap::watch(&url, ALL).await.assert_frames(0..25);
            asked.push(
                origin
                    .state()
                    .requests
                    .iter()
                    .any(|request| request.method == "DESCRIBE"),
            );
        }
        assert_eq!(asked, [true, false, true, false]);
    }
}

#[tokio::test(start_paused = true)]
async fn an_expired_stream_plays_without_its_origin_unless_that_forbids_it() {
    for axis in [Axis::File, Axis::Clock] {
        for (word, refusal) in [
            ("max-age=1", None),
            ("max-age=1, must-revalidate", Some(502)),
        ] {
            let (origin, _proxy, url) =
                stage(Script::new(axis, 2).saying("SETUP", "Cache-Control", word)).await;
            Tap::watch(&url, ALL).await;
            origin.go_away(seconds(3600));
            assert_eq!(Tap::refusal(&url, ALL).await, refusal, "{axis:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_new_validator_means_a_new_version_though_every_key_frame_is_the_same() {
    let edited = Track::video("H264", |number, key| {
        vec![(
            true,
            unit(if key { &[0x65, 0x80] } else { &[0x41, 0x81] }, number),
        )]
    });
    for (method, name, old, new) in [
        (
            "DESCRIBE",
            "Last-Modified",
            "Sat, 01 Mar 2025 12:00:00 GMT",
            "Sun, 02 Mar 2025 12:00:00 GMT",
        ),
        (
            "SETUP",
            "Last-Modified",
            "Sat, Mar 01 2025 12:00:00 GMT",
            "Sat, Mar 01 2025 12:00:01 GMT",
        ),
        ("DESCRIBE", "ETag", "1", "2"),
    ] {
        let script = |value| Script::new(Axis::File, 2).saying(method, name, value);
        let origin = Scripted::start(script(old)).await;
        let proxy = TestProxy::start(&origin.url(), |s| s.revalidate_after = seconds(0)).await;
        let second_byte =
            async || Tap::watch(&proxy.url("/a"), ALL).await.tracks[0].shots[1].payloads[0][1];
        assert_eq!(second_byte().await, 0x80);
        origin.state().script.tracks[0] = edited.clone();
        assert_eq!(second_byte().await, 0x80, "nothing shows the edit");
        origin.state().script.headers = script(new).headers;
        assert_eq!(second_byte().await, 0x81);
    }
}

#[tokio::test(start_paused = true)]
async fn a_token_that_is_no_part_of_the_key_is_still_checked_by_the_origin() {
    let checks = |request: &Request| {
        request
            .url
            .contains("token=old")
            .then(|| Response::new(410))
    };
    let script = Script::new(Axis::File, 4).hooked(checks);
    let (origin, _proxy, url) = stage_with(script, |route| route.ignore_query(["token"])).await;
    Tap::watch(&format!("{url}?token=1"), ALL)
        .await
        .assert_frames(0..100);
    assert_eq!(
        Tap::refusal(&format!("{url}?token=old"), ALL).await,
        Some(410)
    );
    origin.take_sent();
    Tap::watch(&format!("{url}?token=2"), ALL)
        .await
        .assert_frames(0..100);
    assert!(origin.take_sent().len() < 3);
}

#[tokio::test(start_paused = true)]
async fn players_log_in_by_digest_where_the_proxy_holds_the_origins_password() {
    let origin = Scripted::start(Script::new(Axis::File, 1).hooked(only_ann("", 0))).await;
    let route = mocha_rtsp_proxy::Route::to(with_user(&origin.url(), "ann:a").parse().unwrap());
    let user = Credentials {
        user: "eve".into(),
        password: "p:w".into(),
    };
    let proxy = TestProxy::built(|builder| {
        builder
            .origin(route)
            .server(|server| server.users.push(user))
    })
    .await;
    let url = proxy.url("/a");
    Tap::watch(&with_user(&url, "eve:p%3Aw"), ALL)
        .await
        .assert_frames(0..25);
    for url in [
        url.clone(),
        with_user(&url, "eve:guess"),
        with_user(&url, "ann:a"),
    ] {
        let Err(mocha_rtsp::client::Error::Status { response, .. }) = Tap::try_open(&url).await
        else {
            panic!("{url} was let in");
        };
        assert!(
            response
                .headers
                .get("WWW-Authenticate")
                .unwrap()
                .starts_with("Digest ")
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_recorder_decides_for_each_user_which_times_it_may_review() {
    let range = |start| format!("clock={}-{}", at(start), at(start + 2.0));
    let (secret, anyone) = (range(10.0), only_ann("", 0));
    let guard = move |request: &Request| match request.headers.get("Range") {
        Some(asked) if asked.starts_with(&secret[..22]) => only_ann("PLAY", 403)(request),
        _ => anyone(request),
    };
    let guard = std::sync::Arc::new(guard);
    for axis in [Axis::Clock, Axis::Undescribed] {
        let guard = guard.clone();
        let (_origin, _proxy, url) =
            stage(Script::new(axis, 20).hooked(move |request| guard(request))).await;
        let [ann, bob] = ["ann:a", "bob:b"].map(|user| with_user(&url, user));
        Tap::watch(&ann, &range(10.0)).await.assert_frames(250..300);
        assert_eq!(
            Tap::refusal(&bob, &range(10.0)).await,
            Some(403),
            "{axis:?}"
        );
        Tap::watch(&bob, &range(2.0)).await.assert_frames(50..100);
    }
}

#[tokio::test(start_paused = true)]
async fn a_user_who_is_refused_one_track_gets_no_hit() {
    for track in ["track1", "track2"] {
        let (others, setup) = (only_ann("", 0), only_ann("SETUP", 404));
        let hook = move |request: &Request| match request.url.ends_with(track) {
            true => setup(request),
            false => others(request),
        };
        let (_origin, _proxy, url) = stage(Script::new(Axis::File, 2).hooked(hook)).await;
        Tap::watch(&with_user(&url, "ann:a"), ALL).await;
        assert_eq!(
            Tap::refusal(&with_user(&url, "bob:b"), ALL).await,
            Some(403),
            "{track}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_user_who_was_refused_an_idle_camera_does_not_join_it_later() {
    let script = Script::new(Axis::Live, 600).hooked(only_ann("PLAY", 457));
    let (_origin, _proxy, url) = stage(script).await;
    let mut bob = Tap::open(&with_user(&url, "bob:b")).await;
    let mut ann = Tap::open(&with_user(&url, "ann:a")).await;
    ann.play(ALL).await;
    ann.read(10).await;
    let reply = bob.request("PLAY", &[("Range", ALL)]).await;
    assert_eq!(reply.err().unwrap().status(), Some(457));
}

#[tokio::test(start_paused = true)]
async fn users_who_open_a_camera_before_either_plays_share_a_session() {
    let (origin, _proxy, url) = stage(Script::new(Axis::Live, 600).hooked(only_ann("", 0))).await;
    let ann = Tap::open(&with_user(&url, "ann:a")).await;
    let bob = Tap::open(&with_user(&url, "bob:b")).await;
    let (mut taps, checks) = ([ann, bob], origin.state().plays);
    for tap in &mut taps {
        tap.play(ALL).await;
        tap.read(10).await;
    }
    assert_eq!(origin.state().plays, checks + 1);
}
