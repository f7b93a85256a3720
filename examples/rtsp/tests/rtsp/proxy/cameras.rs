//! What cameras and servers other than GStreamer's send.

use std::time::Duration;

use md5::{Digest, Md5};
use mocha_rtsp::wire::{Request, Response};
use tokio::time::{Instant, sleep};

use super::rig::{
    Axis, Script, Scripted, Tap, TestProxy, Track, eventually, runs, seconds, stage, unit,
    with_user,
};

const ALL: &str = "npt=0-";

/// Plays a file of two seconds as a miss and as a hit. Returns the hit.
async fn miss_then_hit(script: Script) -> Tap {
    let (origin, _proxy, url) = stage(script).await;
    Tap::watch(&url, ALL).await.assert_frames(0..50);
    let hit = Tap::watch(&url, ALL).await;
    hit.assert_frames(0..50);
    assert_eq!(origin.state().plays, 1);
    hit
}

fn file(track: Track) -> Script {
    Script::new(Axis::File, 2).only(track)
}

#[tokio::test(start_paused = true)]
async fn a_picture_with_a_marker_on_each_slice_stays_whole() {
    for (encoding, key, other) in [
        ("H264", &[0x65][..], &[0x41][..]),
        ("H265", &[0x26, 1], &[0x02, 1]),
    ] {
        let slices = Track::video(encoding, move |number, is_key| {
            let slice = |start: u8| {
                (
                    true,
                    unit(
                        &[if is_key { key } else { other }, &[start]].concat(),
                        number,
                    ),
                )
            };
            vec![slice(0x80), slice(0x20), slice(0x10)]
        });
        let (origin, _proxy, url) = stage(file(slices)).await;
        for (range, frames) in [(ALL, 0..50), (ALL, 0..50), ("npt=1.2-", 25..50)] {
            let tap = Tap::watch(&url, range).await;
            tap.assert_frames(frames);
            assert!(
                tap.tracks[0]
                    .shots
                    .iter()
                    .all(|shot| shot.payloads.len() == 3)
            );
        }
        assert_eq!(origin.state().plays, 1);
    }
}

#[tokio::test(start_paused = true)]
async fn pictures_without_a_marker_are_all_played_and_stored() {
    let unmarked =
        |number, key| vec![(false, unit(&[if key { 0x65 } else { 0x41 }, 0x80], number))];
    miss_then_hit(file(Track::video("H264", unmarked))).await;
}

#[tokio::test(start_paused = true)]
async fn a_key_frame_inside_a_fragmented_parameter_set_is_found() {
    let bundled = Track::video("H264", |number, key| match key {
        true => vec![
            (
                false,
                vec![0x7c, 0x87, 0x42, 0x11, 0, 0, 0, 1, 0x68, 0xce, 0, 0],
            ),
            (true, unit(&[0x7c, 0x47, 0, 1, 0x65, 0x88], number)),
        ],
        false => vec![(true, unit(&[0x41, 0x80], number))],
    });
    let (_origin, _proxy, url) = stage(file(bundled.clone())).await;
    Tap::watch(&url, ALL).await;
    Tap::watch(&url, "npt=1.5-").await.assert_frames(25..50);

    let (_origin, _proxy, url) = stage(Script::new(Axis::Live, 600).only(bundled)).await;
    let (mut tap, began) = (Tap::open(&url).await, Instant::now());
    tap.play(ALL).await;
    tap.read(2).await;
    assert_eq!(
        (tap.numbers(0)[0], began.elapsed().as_secs() < 2),
        (25, true)
    );
}

#[tokio::test(start_paused = true)]
async fn a_seek_in_a_held_file_starts_where_the_origin_would_in_any_format() {
    let mpeg4 = |number, key| {
        vec![(
            true,
            unit(&[0, 0, 1, 0xb6, if key { 0x10 } else { 0x50 }], number),
        )]
    };
    let av1 = |number, key| match key {
        true => vec![(true, unit(&[0x28, 2, 0x08, 0, 0x30, 0x10], number))],
        false => vec![(true, unit(&[0x10, 0x30, 0x30], number))],
    };
    let unknown = |number, _| vec![(true, unit(&[], number))];
    for (track, plays) in [
        (Track::video("MP4V-ES", mpeg4), 1),
        (Track::video("AV1", av1), 1),
        (Track::video("X-UNKNOWN", unknown), 2),
    ] {
        let (origin, _proxy, url) = stage(
            Script::new(Axis::File, 8)
                .only(track)
                .with(|s| s.group = 60),
        )
        .await;
        Tap::watch(&url, ALL).await.assert_frames(0..200);
        origin.take_sent();
        Tap::watch(&url, "npt=4.2-").await.assert_frames(60..200);
        assert_eq!(origin.state().plays, plays);
        assert!(origin.take_sent().len() < 70, "the rest is a hit");
    }
}

#[tokio::test(start_paused = true)]
async fn a_digest_challenge_with_a_choice_of_protection_is_answered() {
    for qop in ["auth,auth-int", "auth-int, auth", "auth-int", "auth"] {
        // RFC 2617, section 3.2.2.
        let is_right = |request: &Request| {
            let header = request.headers.get("Authorization")?;
            let field = |name: &str| {
                Some(
                    header
                        .split_once(&format!(" {name}="))?
                        .1
                        .split(',')
                        .next()?
                        .trim_matches('"'),
                )
            };
            let hash = |text: String| format!("{:x}", Md5::digest(text));
            let (qop, mut a2) = (
                field("qop")?,
                format!("{}:{}", request.method, field("uri")?),
            );
            if qop == "auth-int" {
                a2 = format!("{a2}:{}", hash(String::new()));
            }
            let (a1, count, cnonce) = (
                hash("ann:cam:secret".into()),
                field("nc")?,
                field("cnonce")?,
            );
            (field("response")? == hash(format!("{a1}:5f:{count}:{cnonce}:{qop}:{}", hash(a2))))
                .then_some(())
        };
        let challenge = format!(r#"Digest realm="cam", nonce="5f", qop="{qop}""#);
        let guard = move |request: &Request| {
            is_right(request)
                .is_none()
                .then(|| Response::new(401).with("WWW-Authenticate", &challenge))
        };
        let origin = Scripted::start(Script::new(Axis::File, 1).hooked(guard)).await;
        let proxy = TestProxy::start(&with_user(&origin.url(), "ann:secret"), |_| {}).await;
        Tap::watch(&proxy.url("/a"), ALL).await.assert_frames(0..25);
    }
}

#[tokio::test(start_paused = true)]
async fn a_session_is_kept_alive_by_a_method_that_the_origin_offers() {
    for (hangs_up_on, method) in [("GET_PARAMETER", "OPTIONS"), ("", "GET_PARAMETER")] {
        let script = Script::new(Axis::Live, 600).saying("SETUP", "Session", "s;timeout=3");
        let (origin, _proxy, url) = stage(script.with(|s| s.hangs_up_on = hangs_up_on)).await;
        let mut tap = Tap::open(&url).await;
        tap.play(ALL).await;
        tap.read(100).await;
        assert_eq!(runs(&tap.numbers(0)), [(25, 124)]);
        let state = origin.state();
        assert_eq!(
            (state.plays, &*state.requests.last().unwrap().method),
            (1, method)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_loudspeaker_is_left_out_and_a_refused_track_stops_no_other() {
    let refuses = |request: &Request| {
        (request.url.ends_with("track3") && request.method == "SETUP").then(|| Response::new(551))
    };
    for (attribute, offered) in [("\r\na=sendonly", 2), ("", 3)] {
        let speaker = Track::new(&format!("m=audio 0 RTP/AVP 8{attribute}"), 8000, |_, _| {
            Vec::new()
        });
        let script = |axis| {
            Script::new(axis, 2)
                .with(|s| s.tracks.push(speaker.clone()))
                .hooked(refuses)
        };
        assert_eq!(
            miss_then_hit(script(Axis::File)).await.tracks.len(),
            offered
        );
        let (_origin, _proxy, url) = stage(script(Axis::Live)).await;
        Tap::watch(&url, ALL).await.assert_frames(25..50);
    }
}

#[tokio::test(start_paused = true)]
async fn an_iptv_transport_stream_plays_with_the_transport_that_its_server_wants() {
    let stream = Track::new("m=video 0 MP2T/AVP 33", 90_000, |number, _| {
        vec![(false, unit(&[0x47], number))]
    });
    miss_then_hit(file(stream.clone())).await;
    let is_rtp = |request: &Request| {
        request
            .headers
            .get("Transport")
            .is_some_and(|offer| offer.starts_with("RTP"))
    };
    miss_then_hit(file(stream).hooked(move |request| is_rtp(request).then(|| Response::new(461))))
        .await;
}

#[tokio::test(start_paused = true)]
async fn a_track_that_sends_seldom_or_never_is_a_hit_like_the_others() {
    let mute = Track::new("m=audio 0 RTP/AVP 8", 8000, |_, _| Vec::new());
    for axis in [Axis::File, Axis::Clock] {
        for (track, expected) in [
            (Track::metadata(|_| false), &[][..]),
            (Track::metadata(|number| number % 170 == 160), &[160]),
            (mute.clone(), &[]),
        ] {
            let (origin, _proxy, url) =
                stage(Script::new(axis, 8).with(|s| s.tracks.push(track))).await;
            for _ in ["miss", "hit"] {
                let tap = Tap::watch(&url, ALL).await;
                tap.assert_frames(0..200);
                assert_eq!(tap.numbers(2), expected);
                assert!(
                    tap.tracks[2]
                        .shots
                        .iter()
                        .all(|shot| (shot.time - 6.4).abs() < 0.1)
                );
            }
            assert_eq!(origin.state().plays, 1, "{axis:?} {expected:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_first_play_from_the_middle_to_a_bound_is_stored_and_fetches_no_more() {
    let (origin, _proxy, url) = stage(Script::new(Axis::File, 30)).await;
    Tap::watch(&url, "npt=10.2-12.5")
        .await
        .assert_frames(250..313);
    eventually("the session has ended", || origin.state().connections == 0).await;
    let sent = origin.take_sent();
    assert!(
        sent[0] == 250 && (325..328).contains(sent.last().unwrap()),
        "{:?}",
        runs(&sent)
    );
    Tap::watch(&url, "npt=10.2-12.5")
        .await
        .assert_frames(250..313);
    assert_eq!(origin.state().plays, 1);
    Tap::watch(&url, "npt=8-15").await.assert_frames(200..375);
    Tap::watch(&url, ALL).await.assert_frames(0..750);
}

#[tokio::test(start_paused = true)]
async fn an_origin_that_is_away_for_a_moment_does_not_end_a_play() {
    for axis in [Axis::File, Axis::Clock] {
        let (origin, _proxy, url) = stage(Script::new(axis, 12)).await;
        let mut tap = Tap::open(&url).await;
        tap.play(ALL).await;
        tap.read(104).await;
        origin.go_away(Duration::from_millis(500));
        tap.finish().await;
        tap.assert_frames(0..300);
    }
}

#[tokio::test(start_paused = true)]
async fn an_origin_that_stays_away_ends_the_play_after_its_time_out() {
    for axis in [Axis::File, Axis::Clock, Axis::Live] {
        let (origin, _proxy, url) = stage(Script::new(axis, 600)).await;
        let mut tap = Tap::open(&url).await;
        tap.play(ALL).await;
        tap.read(30).await;
        origin.go_away(seconds(3600));
        let left = Instant::now();
        tap.finish().await;
        assert!((10..14).contains(&left.elapsed().as_secs()), "{axis:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_live_source_that_drops_its_connection_goes_on_without_a_jump() {
    let with_sets = |sets: &str| Track {
        section: format!(
            "{}\r\na=fmtp:96 sprop-parameter-sets={sets}",
            Track::h264().section
        ),
        ..Track::h264()
    };
    let (origin, _proxy, url) =
        stage(Script::new(Axis::Live, 600).with(|s| s.tracks[0] = with_sets("ZwE=,aAE="))).await;
    let mut tap = Tap::open(&url).await;
    tap.play(ALL).await;
    tap.read(30).await;
    origin.state().script.tracks[0] = with_sets("ZwI=,aAI=");
    origin.go_away(Duration::from_millis(1500));
    tap.read(80).await;
    assert_eq!(runs(&tap.numbers(0)), [(25, 54), (100, 149)]);
    for shot in tap.tracks.iter().flat_map(|track| &track.shots) {
        let error = shot.time - f64::from(shot.number() - 25) * 0.04;
        assert!(
            error.abs() < 0.01,
            "frame {} is off by {error}",
            shot.number()
        );
    }
    assert_eq!(
        tap.tracks[0].shots[30].payloads[..2],
        [&[0x67, 2][..], &[0x68, 2]]
    );
}

#[tokio::test(start_paused = true)]
async fn live_sound_and_picture_are_lined_up_by_the_sources_reports() {
    let script = Script::new(Axis::Live, 600).with(|s| (s.reports, s.tracks[1].skew) = (true, 900));
    let (_origin, _proxy, url) = stage(script).await;
    for _ in ["before the reports", "after them"] {
        let mut tap = Tap::open(&url).await;
        tap.play(ALL).await;
        tap.read(25).await;
        let [video, audio] = [0, 1].map(|track| {
            let (seen, shot) = (&tap.tracks[track], &tap.tracks[track].shots[0]);
            seen.zero.unwrap().unix_nanos() as f64 / 1e9 + shot.time
                - f64::from(shot.number()) * 0.04
        });
        assert!((audio - video - 0.9).abs() < 0.002, "{}", audio - video);
        sleep(Duration::from_millis(100)).await;
    }
}
