//! MediaMTX as a camera in front of the proxy, and as a player behind it.

use std::collections::HashMap;
use std::process::Stdio;

use futures_util::future::join_all;
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, BufReader, Lines};
use tokio::process::{Child, ChildStdout, Command};

use crate::programs::{ffmpeg, hashes};
use crate::proxy::rig::{Tap, TestProxy, eventually, seconds};

const TCP: &str = "-rtsp_transport tcp";
const X264: &str = "-c:v libx264 -preset ultrafast";

struct MediaMtx {
    url: String,
    log: Lines<BufReader<ChildStdout>>,
    folder: TempDir,
    children: Vec<Child>,
}

impl MediaMtx {
    /// A server that takes any publisher, and pulls `/pulled` from `source` on demand.
    async fn start(source: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let address = std::net::TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap();
        let pulls = source != "publisher";
        let settings = format!(
            "{{rtspAddress: '{address}', rtspTransports: [tcp], rtmp: false, hls: false, webrtc: false, srt: false, \
             pathDefaults: {{useAbsoluteTimestamp: true}}, \
             paths: {{all_others: {{}}, pulled: {{source: '{source}', sourceOnDemand: {pulls}, rtspTransport: tcp}}}}}}"
        );
        std::fs::write(folder.path().join("mediamtx.yml"), settings).unwrap();
        let mut command = Command::new("mediamtx");
        let mut child = command
            .current_dir(&folder)
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .unwrap();
        let log = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut server = Self {
            url: format!("rtsp://{address}"),
            log,
            folder,
            children: vec![child],
        };
        server.await_line("listener opened").await;
        server
    }

    async fn await_line(&mut self, mark: &str) {
        while !self
            .log
            .next_line()
            .await
            .unwrap()
            .expect(mark)
            .contains(mark)
        {}
    }

    /// Encodes a clip with sound, and returns its path.
    async fn encode(&self, name: &str, size: &str, seconds: u32, options: &str) -> String {
        let file = self
            .folder
            .path()
            .join(format!("{name}.mp4"))
            .display()
            .to_string();
        let sources = format!(
            "-f lavfi -i testsrc2=s={size}:r=25:d={seconds} -f lavfi -i anoisesrc=r=48000:seed=1:d={seconds}"
        );
        ffmpeg(&format!("{sources} -g 25 -b:a 32k {options} {file}")).await;
        file
    }

    async fn publish(&mut self, file: &str, path: &str) {
        let words = format!(
            "-nostdin -v error -re -i {file} -c copy {TCP} -f rtsp {}/{path}",
            self.url
        );
        self.children.push(
            Command::new("ffmpeg")
                .args(words.split(' '))
                .kill_on_drop(true)
                .spawn()
                .unwrap(),
        );
        self.await_line("is publishing").await;
    }
}

fn is_part(part: &[String], whole: &[String]) -> bool {
    part.len() >= 45 && whole.windows(part.len()).any(|run| run == part)
}

/// The time and hash of each picture, and of each coded frame of sound.
async fn timed(options: &str, input: &str) -> [Vec<(f64, String)>; 2] {
    let words = format!(
        "{options} -i {input} -c:a copy -fps_mode passthrough -enc_time_base:v 1/90000 -f framemd5 -"
    );
    let list = ffmpeg(&words).await;
    [("0,", 90_000.0), ("1,", 48_000.0)].map(|(stream, rate)| {
        let entry = |line: &str| {
            let fields: Vec<_> = line.split(',').map(str::trim).collect();
            (
                fields[2].parse::<f64>().unwrap() / rate,
                fields[5].to_owned(),
            )
        };
        list.lines()
            .filter(|line| line.starts_with(stream))
            .map(entry)
            .collect()
    })
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs ffmpeg and MediaMTX"]
async fn live_frames_decode_through_the_proxy_and_through_mediamtx_behind_it() {
    let check = async |options| {
        let mut camera = MediaMtx::start("publisher").await;
        let file = camera.encode("clip", "160x90", 30, options).await;
        let [all, _] = hashes("", &file).await;
        let proxy = TestProxy::start(&camera.url, |_| {}).await;
        let behind = MediaMtx::start(&proxy.url("/cam")).await;
        camera.publish(&file, "cam").await;
        let watch = async |url| hashes(&format!("{TCP} -t 4"), url).await;
        let ([near, _], [far, _]) = tokio::join!(
            watch(proxy.url("/cam")),
            watch(format!("{}/pulled", behind.url))
        );
        assert!(is_part(&near, &all), "{options}: {} pictures", near.len());
        // MediaMTX joins its readers anywhere in a group.
        assert!(
            is_part(&far[25..], &all),
            "{options}: {} pictures",
            far.len()
        );
    };
    let x265 = "-c:v libx265 -preset ultrafast -x265-params log-level=none:pools=none:open-gop=0";
    join_all([X264, x265, "-c:v mpeg4"].map(check)).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs ffmpeg and MediaMTX"]
async fn ffmpeg_goes_back_thirty_seconds_beside_a_hundred_live_viewers() {
    let mut camera = MediaMtx::start("publisher").await;
    let file = camera.encode("clip", "160x90", 90, X264).await;
    let by_hash = timed("", &file).await.map(|frames| {
        HashMap::<_, _>::from_iter(frames.into_iter().map(|(time, hash)| (hash, time)))
    });
    let proxy = TestProxy::routed(&camera.url, |route| route.time_shift(seconds(60))).await;
    camera.publish(&file, "cam").await;
    let url = proxy.url("/cam");
    let [live, _] = timed(&format!("{TCP} -t 33"), &url).await;
    let edge = by_hash[0][&live.last().unwrap().1];

    let view = async |_| {
        let mut tap = Tap::open(&url).await;
        tap.play("npt=0-").await;
        tap.read(100).await;
    };
    let back = format!("{TCP} -ss -30 -t 6");
    let (past, _) = tokio::join!(timed(&back, &url), join_all((0..100).map(view)));
    let first = by_hash[0][&past[0][1].1];
    assert!((26.0..32.0).contains(&(edge - first)), "{first} at {edge}");
    let hashes =
        |frames: &[(f64, String)]| Vec::from_iter(frames.iter().map(|(_, hash)| hash.clone()));
    assert!(is_part(&hashes(&past[0][1..]), &hashes(&live)));
    let [video, audio] = [0, 1].map(|track| {
        past[track]
            .last()
            .map(|(time, hash)| time - by_hash[track][hash])
            .unwrap()
    });
    println!("skew: {:.1} ms", (audio - video) * 1e3);
    assert!((audio - video).abs() < 0.04);

    camera.children.clear();
    let mut sessions = 0;
    while let Some(line) = camera.log.next_line().await.unwrap() {
        sessions += usize::from(line.contains("is reading from"));
    }
    assert_eq!(sessions, 1);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs ffmpeg and MediaMTX"]
async fn a_camera_that_returns_with_another_picture_size_goes_on() {
    let mut camera = MediaMtx::start("publisher").await;
    let (before, after) = (
        camera.encode("a", "160x90", 30, X264).await,
        camera.encode("b", "320x180", 30, X264).await,
    );
    let proxy = TestProxy::routed(&camera.url, |route| route.timeout(seconds(60))).await;
    camera.publish(&before, "cam").await;
    let watch = format!(
        "{TCP} -xerror -i {} -frames:v 250 -an -autoscale 0 -fps_mode passthrough -f framemd5 -",
        proxy.url("/cam")
    );
    let restart = async {
        let four_seconds = std::fs::metadata(&before).unwrap().len() * 4 / 30;
        let is_served = || proxy.host.counters().served_bytes() > four_seconds;
        eventually("the first picture size has played", is_served).await;
        camera.children.last_mut().unwrap().kill().await.unwrap();
        camera.publish(&after, "cam").await;
    };
    let (list, ()) = tokio::join!(ffmpeg(&watch), restart);
    let seen: Vec<_> = list
        .lines()
        .filter(|line| line.starts_with("0,"))
        .map(|line| line.split(',').nth(5).unwrap().to_owned())
        .collect();
    assert!(is_part(&seen[..45], &hashes("", &before).await[0]));
    assert!(is_part(
        &seen[seen.len() - 45..],
        &hashes("", &after).await[0]
    ));
}
