//! Real players on broadcasts that ffmpeg and mediamtx make as the test runs.

use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::{fs, thread};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::*;

const CAMERA: &str = "-re -f lavfi -i testsrc=size=160x90:rate=25 \
    -c:v libx264 -preset ultrafast -tune zerolatency -g 25 -sc_threshold 0 -pix_fmt yuv420p";

struct Running(Child);

impl Running {
    fn start(program: &str, folder: &Path, arguments: &str) -> Self {
        let mut command = Command::new(program);
        command.args(arguments.split_whitespace());
        let child = command.current_dir(folder).stdout(Stdio::null()).spawn();
        Self(child.unwrap_or_else(|_| panic!("{program} is installed")))
    }

    fn ffmpeg(folder: &Path, output: &str) -> Self {
        let arguments = format!("-nostdin -v error {CAMERA} {output}");
        Self::start("ffmpeg", folder, &arguments)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// The checksum of each frame.
fn frames(folder: &Path, input: &str) -> Vec<String> {
    let lines = ffmpeg(folder, &format!("{input} -vsync passthrough -f framemd5 -"));
    let frames = lines.lines().filter(|line| !line.starts_with('#'));
    frames
        .map(|line| line.rsplit(' ').next().unwrap().to_owned())
        .collect()
}

#[test]
#[ignore = "needs ffmpeg"]
fn ffmpegs_live_outputs_decode_to_the_same_frames_as_without_the_proxy() {
    let play = |packaging: &str, name: &str| {
        let folder = TempDir::new().unwrap();
        let root = folder.path().to_owned();
        // A manifest gets no lifetime, and everything else an hour.
        let (_origin, proxy) = scripted("", move |request| match from_bucket(&root, request) {
            reply if request.target.starts_with("/live.m") => reply.with("Cache-Control", ""),
            reply => reply,
        });
        let _encoder = Running::ffmpeg(folder.path(), &format!("-t 8 {packaging} {name}"));
        let manifest = || fs::read_to_string(folder.path().join(name)).unwrap_or_default();
        eventually("it begins", || !manifest().is_empty());
        let (is_hls, url) = (name.ends_with("m3u8"), format!("{}/{name}", proxy.url()));
        // A player of DASH joins at the edge, and does not notice the end.
        let input = match is_hls {
            true => format!("-live_start_index 0 -i {url}"),
            false => format!("-i {url} -frames:v 75"),
        };
        let played = frames(folder.path(), &input);
        eventually("it ends", || {
            manifest().contains(if is_hls { "ENDLIST" } else { "\"static\"" })
        });
        let direct = frames(folder.path(), &format!("-i ./{name}"));
        assert_eq!(
            (direct.len(), played.len()),
            (200, if is_hls { 200 } else { 75 })
        );
        // At the edge of DASH, ffmpeg may repeat a segment or skip one, with no proxy too.
        let run = if is_hls { 200 } else { 25 };
        for frames in played.chunks(run) {
            assert!(direct.chunks(run).any(|it| it == frames), "{packaging}");
        }
        // It cannot tell a wrong segment from a skip, so each is also held against its file.
        for number in (1..=8).filter(|_| !is_hls) {
            let name = format!("chunk-stream0-{number:05}.m4s");
            let file = fs::read(folder.path().join(&name)).unwrap();
            proxy.get(&format!("/{name}")).expect(200, &file);
        }
        assert!(proxy.stream(&format!("/{name}#media")).is_object());
    };
    let hls = "-f hls -hls_time 1 -hls_list_size 0";
    thread::scope(|scope| {
        for (packaging, name) in [
            (format!("{hls} -hls_playlist_type event"), "live.m3u8"),
            (format!("{hls} -hls_segment_type fmp4"), "live.m3u8"),
            (format!("{hls} -hls_flags single_file"), "live.m3u8"),
            ("-f dash -seg_duration 1".into(), "live.mpd"),
        ] {
            scope.spawn(move || play(&packaging, name));
        }
    });
}

#[test]
#[ignore = "needs mediamtx, ffmpeg, Chromium and the players"]
fn hls_js_plays_low_latency_hls_from_mediamtx() {
    let (folder, rtsp, hls) = (TempDir::new().unwrap(), free_address(), free_address());
    let config = format!(
        "{{logLevel: error, rtmp: no, webrtc: no, srt: no, rtspTransports: [tcp], rtspAddress: '{rtsp}', \
         hlsAddress: '{hls}', hlsAlwaysRemux: yes, hlsSegmentCount: 60, paths: {{live: }}}}"
    );
    fs::write(folder.path().join("mediamtx.yml"), config).unwrap();
    let _server = Running::start("mediamtx", folder.path(), "mediamtx.yml");
    eventually("it listens", || TcpStream::connect(hls).is_ok());
    let output = format!("-t 120 -f rtsp -rtsp_transport tcp rtsp://{rtsp}/live");
    let _encoder = Running::ffmpeg(folder.path(), &output);
    let proxy = Proxy::start(&format!("http://{hls}"), "");
    eventually("it begins", || proxy.get("/live/index.m3u8").status == 200);

    browse([json!({
        "player": "hls.js",
        "url": proxy.url() + "/live/index.m3u8",
        "config": {"lowLatencyMode": true, "maxLiveSyncPlaybackRate": 1.5},
        "steps": [{"play": 8}],
    })]);
    let streams = String::from_utf8(proxy.admin("GET /streams").body).unwrap();
    assert!(streams.contains("_part") && streams.contains("_HLS_part="));
    let track = &proxy.stream("/live/index.m3u8#media")["tracks"][0];
    assert_eq!(track["viewers"].as_array().map(Vec::len), Some(1));
}

/// Plays at the edge, and then in a new browser, which has nothing buffered, goes back to there.
fn assert_rewinds(player: &str, config: Value, url: &str, origin: &Origin) {
    let viewer = |steps| json!({"player": player, "url": url, "config": config, "steps": steps});
    let [first] = browse([viewer(json!([{"play": 1}, {"play": 9}]))]);
    let position =
        |report: &Value, step: usize| report["steps"][step]["position"].as_f64().unwrap();
    let (from, to) = (position(&first, 0) + 2.0, position(&first, 1));
    let asked = origin.requests().len();
    let [second] = browse([viewer(json!([{"play": 0.5}, {"seek": from}, {"play": 2}]))]);
    assert!((from + 1.9..to).contains(&position(&second, 2)), "{second}");

    // Segment n covers the second from n.
    let number = |request: &Request| {
        let name = request.target.strip_suffix(".m4s")?;
        name.rsplit(['/', '-']).next()?.parse::<u32>().ok()
    };
    let later = origin.requests().split_off(asked);
    let again: Vec<_> = later.iter().filter_map(number).collect();
    let watched = from.floor()..to - 1.0;
    assert!(
        !again.is_empty() && !again.iter().any(|it| watched.contains(&f64::from(*it))),
        "{again:?} in {watched:?}"
    );
}

#[test]
#[ignore = "needs ffmpeg, Chromium and the players"]
fn hls_js_rewinds_low_latency_hls_to_segments_that_were_only_asked_for_as_parts() {
    let folder = TempDir::new().unwrap();
    let packaging = "-t 120 -f hls -hls_time 0.2 -hls_segment_type fmp4 -hls_list_size 0 \
                     -hls_flags split_by_time part.m3u8";
    ffmpeg(folder.path(), &format!("{} {packaging}", &CAMERA[4..]));
    let channel = Arc::new(parts::Channel::new(folder.path()));
    let (origin, proxy) = scripted("", move |request| {
        let reply = channel
            .answer(request)
            .with("Access-Control-Allow-Origin", "*");
        reply.with("Access-Control-Allow-Headers", "range")
    });
    let config = json!({"lowLatencyMode": true, "maxLiveSyncPlaybackRate": 1.5});
    assert_rewinds("hls.js", config, &(proxy.url() + "/live.m3u8"), &origin);
    let targets = origin.targets();
    assert!(targets.iter().any(|target| target.contains("_HLS_part=")));
}

#[test]
#[ignore = "needs ffmpeg, Chromium and the players"]
fn dash_js_plays_and_rewinds_low_latency_dash() {
    let folder = TempDir::new().unwrap();
    let root = folder.path().to_owned();
    let was_early = Gate::default();
    let is_early = was_early.clone();
    let (origin, proxy) = scripted("", move |request| {
        let path = root.join(&request.target[1..]);
        let reply = match request.target.ends_with(".m4s") && !path.exists() {
            // ffmpeg gives a segment its name when it is whole.
            true => {
                is_early.open();
                Reply::new(200, "").following(&path)
            }
            false => from_bucket(&root, &request.with("Origin", "")),
        };
        let control = request.target.ends_with(".m4s").then_some("max-age=3600");
        (reply
            .with("Access-Control-Allow-Origin", "*")
            .with("ETag", ""))
        .with("Cache-Control", control.unwrap_or(""))
    });
    let packaging = "-t 120 -f dash -ldash 1 -streaming 1 -seg_duration 1 -frag_type duration \
        -frag_duration 0.2 -use_timeline 0 -window_size 100 -media_seg_name $Number$.m4s \
        -init_seg_name init.mp4 live.mpd";
    let _encoder = Running::ffmpeg(folder.path(), packaging);
    eventually("it begins", || folder.path().join("2.m4s").exists());
    let config = json!({"streaming": {
        "delay": {"liveDelay": 1.5},
        "liveCatchup": {"enabled": false},
        "utcSynchronization": {"enabled": false},
    }});
    assert_rewinds("dash.js", config, &(proxy.url() + "/live.mpd"), &origin);
    assert!(
        was_early.is_open(),
        "no segment was asked for while it was made"
    );
    assert!(proxy.stream("/live.mpd#media").is_object());
}

/// A low-latency HLS origin whose parts are ranges of their segments, as Apple's tools make them.
mod parts {
    use std::path::Path;
    use std::time::{Duration, Instant};

    use crate::support::*;

    const PART: Duration = Duration::from_millis(200);

    pub(super) struct Channel {
        init: Vec<u8>,
        /// Five make a segment of a second.
        parts: Vec<Vec<u8>>,
        began: Instant,
    }

    impl Channel {
        pub(super) fn new(folder: &Path) -> Self {
            let read = |name: String| std::fs::read(folder.join(name)).ok();
            Self {
                init: read("init.mp4".into()).unwrap(),
                parts: (0..)
                    .map_while(|it| read(format!("part{it}.m4s")))
                    .collect(),
                began: Instant::now() - PART * 20,
            }
        }

        fn made(&self) -> usize {
            (self.began.elapsed().div_duration_f64(PART) as usize).min(self.parts.len())
        }

        pub(super) fn answer(&self, request: &Request) -> Reply {
            let (path, query) = request
                .target
                .split_once('?')
                .unwrap_or((&request.target, ""));
            let number = |name| {
                query
                    .split('&')
                    .find_map(|it| it.strip_prefix(name)?.parse().ok())
            };
            match path {
                _ if request.method == "OPTIONS" => Reply::new(200, ""),
                "/init.mp4" => File::of(self.init.clone()).answer(request),
                "/live.m3u8" => {
                    let (segment, part): (usize, usize) = (
                        number("_HLS_msn=").unwrap_or(0),
                        number("_HLS_part=").unwrap_or(4),
                    );
                    eventually("the part is made", || {
                        self.made() > segment * 5 + part.min(5)
                    });
                    Reply::new(200, self.playlist())
                }
                _ => {
                    let first = path[1..path.len() - 4].parse::<usize>().unwrap() * 5;
                    let body = self.parts[first..self.made().min(first + 5)].concat();
                    let tag = format!("\"{}\"", body.len());
                    File::of(body).with("ETag", &tag).answer(request)
                }
            }
        }

        fn playlist(&self) -> String {
            let mut text = "#EXTM3U\n#EXT-X-VERSION:9\n#EXT-X-TARGETDURATION:1\n\
                #EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES,PART-HOLD-BACK=0.8\n\
                #EXT-X-PART-INF:PART-TARGET=0.2\n#EXT-X-MAP:URI=\"init.mp4\"\n"
                .to_owned();
            let (made, mut offset) = (self.made(), 0);
            for (index, part) in self.parts[..made].iter().enumerate() {
                let (segment, length) = (index / 5, part.len());
                if segment + 4 > made / 5 {
                    let key = if offset == 0 { ",INDEPENDENT=YES" } else { "" };
                    text += &format!(
                        "#EXT-X-PART:DURATION=0.2,URI=\"{segment}.m4s\",BYTERANGE=\"{length}@{offset}\"{key}\n"
                    );
                }
                offset += length;
                if index % 5 == 4 {
                    (text, offset) = (text + &format!("#EXTINF:1,\n{segment}.m4s\n"), 0);
                }
            }
            text
        }
    }
}
