//! Generated clips, served by GStreamer's RTSP server.

use std::collections::BTreeMap;
use std::process::Stdio;

use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

use crate::programs::{ffmpeg, hashes};

/// The distribution's Python, which has GStreamer's bindings.
const PYTHON: &str = "/usr/bin/python3";
const SCRIPT: &str = include_str!("gst_origin.py");

const X264: &str = "-c:v libx264 -preset veryfast -x264-params scenecut=0:b-adapt=0";
const X265: &str = "-c:v libx265 -preset ultrafast -x265-params log-level=none:pools=none:bframes=3:temporal-layers=1";
const VPX: &str = "-deadline realtime -b:v 200k -g 24 -an -c:v";

/// The encoder's options for a clip.
fn encoding(name: &str) -> String {
    match name {
        "h264.mp4" => format!("{X264}:keyint=30:bframes=3"),
        "plain.mp4" => format!("{X264}:keyint=30:bframes=0 -an"),
        "open.mp4" => format!("{X264}:keyint=34:bframes=3:open-gop=1"),
        "irregular.mp4" => format!("{X264}:keyint=999 -force_key_frames 0,0.3,2.1,2.2,4.4,5.9"),
        "long.mp4" => {
            format!("{X264}:keyint=999 -force_key_frames expr:gte(t,n_forced*7.3+mod(n_forced,3))")
        }
        "hevc.mp4" => format!("{X265}:keyint=30:open-gop=0 -an"),
        "open-hevc.mp4" => format!("{X265}:keyint=34:open-gop=1"),
        "vp8.webm" => format!("{VPX} libvpx"),
        "vp9.webm" => format!("{VPX} libvpx-vp9"),
        _ => panic!("no clip is called {name}"),
    }
}

/// Runs a script that prints its port. Returns it and its URL.
pub(super) async fn serve<'a>(
    script: &str,
    arguments: impl IntoIterator<Item = &'a str>,
) -> (Child, String) {
    let mut command = Command::new(PYTHON);
    command
        .args(["-c", script])
        .args(arguments)
        .stdout(Stdio::piped());
    let mut server = command.kill_on_drop(true).spawn().unwrap();
    let port = BufReader::new(server.stdout.take().unwrap())
        .lines()
        .next_line()
        .await;
    let port = port.unwrap().expect("GStreamer's RTSP server is installed");
    (server, format!("rtsp://127.0.0.1:{port}"))
}

pub(super) struct StockOrigin {
    pub(super) url: String,
    server: Child,
    /// For each clip, the hashes of its pictures and of its audio frames.
    files: BTreeMap<&'static str, [Vec<String>; 2]>,
    folder: TempDir,
}

impl StockOrigin {
    pub(super) async fn start(
        clips: &[&'static str],
        seconds: u32,
        credentials: Option<&str>,
    ) -> Self {
        let (folder, mut files) = (tempfile::tempdir().unwrap(), BTreeMap::new());
        // Part of the sound is silence, where audio frames cannot be told apart.
        let sources = format!(
            "-f lavfi -i testsrc2=s=160x90:r=30000/1001:d={seconds} \
             -f lavfi -i anoisesrc=r=44100:seed=1:d={seconds},volume=0:enable='between(t,2,4.6)'"
        );
        for &name in clips {
            let path = folder.path().join(name);
            ffmpeg(&format!(
                "{sources} -b:a 32k {} {}",
                encoding(name),
                path.display()
            ))
            .await;
            files.insert(name, hashes("", path.display()).await);
        }
        let folder_name = folder.path().to_str().unwrap();
        let (server, url) = serve(SCRIPT, [folder_name].into_iter().chain(credentials)).await;
        Self {
            url,
            server,
            files,
            folder,
        }
    }

    pub(super) async fn stop(&mut self) {
        self.server.kill().await.unwrap();
    }

    pub(super) fn pictures(&self, clip: &str) -> &[String] {
        &self.files[clip][0]
    }

    pub(super) fn size(&self, clip: &str) -> u64 {
        self.folder.path().join(clip).metadata().unwrap().len()
    }

    /// Plays `url` with ffmpeg, and compares every picture and audio frame with the file's.
    pub(super) async fn assert_plays(&self, clip: &str, url: &str, transport: &str) {
        let [pictures, audio] = hashes(&format!("-rtsp_transport {transport}"), url).await;
        assert!(
            pictures == self.pictures(clip),
            "{clip} over {transport}: {} pictures",
            pictures.len()
        );
        // GStreamer leaves out the encoder's first frame, and a last one that is cut short.
        let expected = self.files[clip][1].get(1..).unwrap_or_default();
        let whole = expected.starts_with(&audio) && audio.len() + 1 >= expected.len();
        assert!(
            whole,
            "{clip} over {transport}: {} of {} audio frames",
            audio.len(),
            expected.len()
        );
    }
}
