//! Players in Chromium play and seek through the proxy, from a page of another origin.

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::*;

/// A grey film of 40 s that gets lighter by 5 steps of luma a second, so a picture tells its time.
const FILM: &str = "-f lavfi -i color=size=16x16:rate=10:duration=40,geq=16+5*T:128:128,scale=320:180,setsar=1 \
                    -f lavfi -i sine=duration=40:sample_rate=16000 \
                    -c:v libx264 -preset ultrafast -g 20 -sc_threshold 0 -pix_fmt yuv420p -c:a aac";
const LADDER: &str = "-b:v:0 100k -s:v:0 160x90 -b:v:1 300k";

/// The second of the film that is on screen. Luma from 16 to 235 is shown as 0 to 255.
fn second_shown(step: &Value) -> f64 {
    step["colour"][1].as_f64().unwrap() * 219.0 / 255.0 / 5.0
}

/// Plays `name` with each player in turn, from a page of a new origin each time.
fn assert_plays_and_seeks(packaging: &str, name: &str, players: &[&str]) {
    let folder = TempDir::new().unwrap();
    ffmpeg(folder.path(), &format!("{FILM} {packaging}"));
    let root = folder.path().to_owned();
    let (origin, proxy) = scripted("", move |request| from_bucket(&root, request));
    // What a client without `Origin` leaves in the cache has no CORS fields.
    for file in std::fs::read_dir(folder.path()).unwrap() {
        let name = file.unwrap().file_name().into_string().unwrap();
        assert_eq!(proxy.get(&format!("/{name}")).status, 200);
    }
    for player in players {
        let asked = origin.requests().len();
        let [report] = browse([json!({
            "player": player,
            "url": format!("{}/{name}", proxy.url()),
            "steps": [{"play": 0.5}, {"seek": 31}, {"play": 0.5}, {"seek": 11}, {"play": 0.5},
                      {"seek": 39}, {"play": "end"}],
        })]);
        for (step, least) in [(0, 0.5), (2, 31.5), (4, 11.5), (6, 39.9)] {
            let step = &report["steps"][step];
            let position = step["position"].as_f64().unwrap();
            assert!((least..least + 5.0).contains(&position), "{player}: {step}");
            assert!(
                (second_shown(step) - position).abs() < 2.0,
                "{player}: {step}"
            );
        }
        let requests = origin.requests();
        let mut sites = requests[asked..].iter().map(|r| r.headers.get("origin"));
        assert!(sites.any(|site| site.is_some_and(|site| site.starts_with("http://localhost:"))));
    }
}

#[test]
#[ignore = "needs ffmpeg, Chromium and the players"]
fn a_video_element_plays_and_seeks_in_an_mp4() {
    assert_plays_and_seeks("film.mp4", "film.mp4", &["video"]);
}

#[test]
#[ignore = "needs ffmpeg, Chromium and the players"]
fn hls_js_and_shaka_play_and_seek_in_an_hls_ladder() {
    let packaging = format!(
        "-map 0:v -map 0:v -map 1:a -map 1:a {LADDER} -f hls -hls_time 2 -hls_playlist_type vod \
         -master_pl_name master.m3u8 -var_stream_map v:0,a:0~v:1,a:1 v%v-.m3u8"
    );
    assert_plays_and_seeks(&packaging, "master.m3u8", &["hls.js", "shaka"]);
}

#[test]
#[ignore = "needs ffmpeg, Chromium and the players"]
fn dash_js_and_shaka_play_and_seek_in_a_dash_ladder() {
    let packaging = format!(
        "-map 0:v -map 0:v -map 1:a {LADDER} -f dash -seg_duration 2 \
         -adaptation_sets id=0,streams=v~id=1,streams=a film.mpd"
    );
    assert_plays_and_seeks(&packaging, "film.mpd", &["dash.js", "shaka"]);
}

#[test]
#[ignore = "needs ffmpeg, Chromium and the players"]
fn a_page_cannot_play_what_the_origin_does_not_share_with_it() {
    let folder = TempDir::new().unwrap();
    ffmpeg(folder.path(), &format!("{FILM} -t 2 film.mp4"));
    let (origin, proxy) = scripted("", move |request| {
        from_bucket(folder.path(), &request.with("Origin", ""))
    });
    let [report] = try_browse([json!({"player": "video", "url": proxy.url() + "/film.mp4"})]);
    assert!(report["error"].as_str().unwrap().starts_with("media error"));
    assert!(origin.sent() > 0);
}
