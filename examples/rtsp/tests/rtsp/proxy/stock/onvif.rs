//! GStreamer's ONVIF server and client.

use tokio::time::Instant;

use super::origin::serve;
use crate::programs::{ffmpeg, gst_launch, hashes};
use crate::proxy::rig::{Tap, TestProxy, seconds};

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs ffmpeg and GStreamer"]
async fn overlapping_reviews_share_a_recording_and_rtspsrc_gets_it_all_at_full_speed() {
    let folder = tempfile::tempdir().unwrap();
    let [file, copy] =
        ["a.mp4", "copy.h264"].map(|name| folder.path().join(name).display().to_string());
    let source = "-f lavfi -i testsrc2=s=160x90:r=25:d=120";
    ffmpeg(&format!(
        "{source} -c:v libx264 -preset ultrafast -g 25 {file}"
    ))
    .await;
    let (_server, origin) = serve(include_str!("gst_recorder.py"), [&*file]).await;
    let proxy = TestProxy::start(&origin, |_| {}).await;
    let (url, began) = (proxy.url("/recording"), Instant::now());
    let per_second = std::fs::metadata(&file).unwrap().len() as f64 / 120.0;

    for (start, end, fresh) in [(10, 40, 30.0), (25, 55, 15.0), (5, 20, 5.0), (7, 50, 0.0)] {
        let (mut tap, before) = (Tap::open(&url).await, proxy.host.counters().origin_bytes());
        let range = format!("clock=19000101T0000{start:02}Z-19000101T0000{end}Z");
        let headers = [
            ("Range", &*range),
            ("Require", "onvif-replay"),
            ("Rate-Control", "no"),
        ];
        tap.request("PLAY", &headers).await.unwrap();
        tap.finish().await;
        let frame = |ntp: u64| (ntp as f64 / 2_f64.powi(32) * 25.0).round() as u32;
        let frames = tap.tracks[0]
            .shots
            .iter()
            .map(|shot| frame(shot.replay.unwrap().ntp));
        assert_eq!(
            frames.collect::<Vec<_>>(),
            Vec::from_iter(start * 25..end * 25)
        );
        let cost = (proxy.host.counters().origin_bytes() - before) as f64 / per_second;
        println!("{fresh} s are new, and {cost:.1} s were fetched");
        assert!(cost <= fresh + 3.0);
    }

    gst_launch(&format!(
        "rtspsrc location={url} protocols=tcp onvif-mode=true onvif-rate-control=false ! rtponvifparse \
         ! rtph264depay ! video/x-h264,stream-format=byte-stream ! filesink location={copy}"
    ))
    .await;
    assert!(hashes("", &copy).await[0] == hashes("", &file).await[0]);
    assert!(
        began.elapsed() < seconds(110),
        "it took as long as the recording"
    );
}
