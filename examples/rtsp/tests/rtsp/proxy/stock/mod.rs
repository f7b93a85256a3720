//! The proxy between GStreamer's RTSP server and stock players.

mod live555;
mod mediamtx;
mod onvif;
mod origin;

use futures_util::future::join_all;
use mocha_rtsp::client::Protocol;
use origin::StockOrigin;
use tokio::join;

use super::rig::{Player, TestProxy, eventually};
use crate::programs::{ffmpeg, gst_launch, hashes};

const CLIPS: [&str; 8] = [
    "h264.mp4",
    "plain.mp4",
    "open.mp4",
    "irregular.mp4",
    "hevc.mp4",
    "open-hevc.mp4",
    "vp8.webm",
    "vp9.webm",
];
const LAYERED: [&str; 4] = ["h264.mp4", "open.mp4", "hevc.mp4", "open-hevc.mp4"];
const TCP: &str = "-rtsp_transport tcp";

async fn proxy(origin: &str) -> TestProxy {
    TestProxy::start(origin, |_| {}).await
}

async fn assert_all_play(origin: &StockOrigin, clips: &[&str], proxy: &TestProxy, transport: &str) {
    let play = async |clip: &&str| {
        origin
            .assert_plays(clip, &proxy.url(&format!("/{clip}")), transport)
            .await
    };
    join_all(clips.iter().map(play)).await;
}

/// Watches the first `seconds`, and waits for the proxy to notice that the viewer has left.
async fn watch_part(proxy: &TestProxy, clip: &str, seconds: f64) {
    let url = proxy.url(&format!("/{clip}"));
    ffmpeg(&format!(
        "{TCP} -analyzeduration 500000 -i {url} -t {seconds} -c copy -f null -"
    ))
    .await;
    eventually("the viewer has left", || {
        proxy.host.counters().viewers() == 0
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs ffmpeg and GStreamer"]
async fn ffmpeg_gets_the_files_frames_on_a_miss_and_with_the_origin_stopped() {
    let mut origin = StockOrigin::start(&CLIPS, 6, None).await;
    let tcp = proxy(&origin.url).await;
    let udp = TestProxy::start(&origin.url, |s| s.origin_transport = Protocol::Udp).await;
    assert_all_play(&origin, &CLIPS, &tcp, "tcp").await;
    assert_all_play(&origin, &CLIPS, &udp, "udp").await;
    origin.stop().await;
    assert_all_play(&origin, &CLIPS, &tcp, "udp").await;
    assert_all_play(&origin, &CLIPS, &udp, "tcp").await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs ffmpeg and GStreamer"]
async fn rtspsrc_gets_the_files_frames() {
    let origin = StockOrigin::start(&["h264.mp4"], 6, None).await;
    let (proxy, folder) = (proxy(&origin.url).await, tempfile::tempdir().unwrap());
    for transport in ["udp", "tcp"] {
        let (url, copy) = (proxy.url("/h264.mp4"), folder.path().join("copy.h264"));
        let pipeline = format!(
            "rtspsrc location={url} protocols={transport} name=s \
             s. ! rtph264depay ! video/x-h264,stream-format=byte-stream ! filesink location={} async=false \
             s. ! rtpmp4gdepay ! fakesink async=false",
            copy.display()
        );
        gst_launch(&pipeline).await;
        assert!(
            hashes("", copy.display()).await[0] == origin.pictures("h264.mp4"),
            "{transport}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs ffmpeg and GStreamer"]
async fn the_base_layer_decodes_to_an_ordered_subset() {
    let origin = StockOrigin::start(&LAYERED, 6, None).await;
    let proxy = proxy(&origin.url).await;
    let check = async |clip: &&str| {
        let url = proxy.url(&format!("/{clip}?mocha-layers=1"));
        let [base, _] = hashes(&format!("{TCP} -err_detect explode -max_error_rate 0"), url).await;
        let all = origin.pictures(clip);
        assert!(
            (all.len() / 5..all.len() * 4 / 5).contains(&base.len()),
            "{clip}: {}",
            base.len()
        );
        let mut rest = all.iter();
        assert!(
            base.iter()
                .all(|picture| rest.any(|other| other == picture)),
            "{clip}"
        );
    };
    for _ in ["miss", "hit"] {
        join_all(LAYERED.iter().map(check)).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs ffmpeg and GStreamer"]
async fn seeks_work_on_a_miss_and_on_a_hit_and_spoil_no_later_play() {
    let mut origin = StockOrigin::start(&CLIPS, 6, None).await;
    let proxy = proxy(&origin.url).await;
    let assert_seeks = async |origin: &StockOrigin| {
        let seek = async |clip: &&str| {
            let [pictures, _] =
                hashes(&format!("{TCP} -ss 3.5"), proxy.url(&format!("/{clip}"))).await;
            let held = proxy.held(&format!("/{clip}"), 0);
            // ffmpeg shows the key frame, and then skips to the time asked for or a few frames on.
            let (all, shown) = (origin.pictures(clip), pictures.get(1..).unwrap_or_default());
            assert!(
                all.ends_with(shown) && (68..=77).contains(&shown.len()),
                "{clip}: {} pictures, {held:?} held",
                shown.len()
            );
        };
        join_all(CLIPS.iter().map(seek)).await;
    };
    assert_seeks(&origin).await;
    assert_all_play(&origin, &CLIPS, &proxy, "tcp").await;
    origin.stop().await;
    assert_seeks(&origin).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs ffmpeg and GStreamer"]
async fn after_three_quarters_only_the_rest_and_an_overlap_are_fetched() {
    let origin = StockOrigin::start(&CLIPS, 6, None).await;
    let check = async |clip: &&str| {
        let proxy = proxy(&origin.url).await;
        watch_part(&proxy, clip, 4.5).await;
        let before = proxy.host.counters().origin_bytes();
        assert_all_play(&origin, &[clip], &proxy, "tcp").await;
        let share =
            (proxy.host.counters().origin_bytes() - before) as f64 / origin.size(clip) as f64;
        // The last quarter, the unfinished group, and for open groups the one before it.
        let groups = if clip.starts_with("open") { 2.0 } else { 1.0 };
        assert!(share < 0.25 + groups * 0.2, "{clip}: {share}");
    };
    join_all(CLIPS.iter().map(check)).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs ffmpeg and GStreamer"]
async fn a_clip_with_long_irregular_groups_plays_as_a_partial_hit_and_through_a_tiny_cache() {
    let origin = StockOrigin::start(&["long.mp4"], 60, None).await;
    let roomy = proxy(&origin.url).await;
    let tiny = TestProxy::start(&origin.url, |s| s.host.capacity = 10_000).await;
    let partial = async {
        watch_part(&roomy, "long.mp4", 20.0).await;
        assert_all_play(&origin, &["long.mp4"], &roomy, "tcp").await;
    };
    join!(
        partial,
        assert_all_play(&origin, &["long.mp4"], &tiny, "udp")
    );
    for proxy in [roomy, tiny] {
        assert!(proxy.host.counters().origin_bytes() < origin.size("long.mp4") * 6 / 5);
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs ffmpeg and GStreamer"]
async fn digest_credentials_come_from_the_operator_or_from_the_player() {
    let origin = StockOrigin::start(&["plain.mp4"], 2, Some("ann:secret")).await;
    let with_user = |url: &str| url.replacen("//", "//ann:secret@", 1);
    let (trusted, guarded) = (
        proxy(&with_user(&origin.url)).await,
        proxy(&origin.url).await,
    );
    let url = guarded.url("/plain.mp4");
    for _ in ["miss", "hit"] {
        assert_all_play(&origin, &["plain.mp4"], &trusted, "tcp").await;
        origin
            .assert_plays("plain.mp4", &with_user(&url), "tcp")
            .await;
        assert_eq!(Player::refusal(&url).await, Some(401));
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs ffmpeg and GStreamer"]
async fn two_viewers_of_a_live_source_share_its_frames() {
    let origin = StockOrigin::start(&[], 0, None).await;
    let proxy = proxy(&origin.url).await;
    let watch = async |transport| {
        hashes(
            &format!("-rtsp_transport {transport} -xerror -t 4"),
            proxy.url("/live"),
        )
        .await
    };
    let ([tcp, _], [udp, _]) = join!(watch("tcp"), watch("udp"));
    assert!(tcp.len() >= 90 && udp.windows(25).any(|run| run == &tcp[50..75]));
    let counters = proxy.host.counters();
    assert!(counters.origin_bytes() < counters.served_bytes() * 4 / 5);
}
