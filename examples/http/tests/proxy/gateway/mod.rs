//! The quality gateway: limits on master playlists, and renditions derived by ffmpeg.

mod limits;
mod playback;
mod strain;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::sync::Arc;

use tempfile::TempDir;

use crate::support::*;

const TS: &str = "-hls_segment_filename s%d.ts";
const FMP4: &str = "-hls_segment_type fmp4 -hls_segment_filename s%d.m4s";

/// A folder with `film.m3u8` in segments of a second, and a script that stands for ffmpeg.
#[derive(Clone)]
struct Title(Arc<TempDir>);

impl Title {
    /// A film with B-frames and sound.
    fn new(size: &str, seconds: u32, packaging: &str) -> Self {
        let title = Self(Arc::new(TempDir::new().unwrap()));
        ffmpeg(
            title.0.path(),
            &format!(
                "-f lavfi -i testsrc2=size={size}:rate=25:duration={seconds} \
                 -f lavfi -i sine=duration={seconds}:sample_rate=48000 \
                 -c:v libx264 -preset ultrafast -bf 2 -b:v 2M -g 25 -sc_threshold 0 -c:a aac -b:a 64k \
                 -f hls -hls_time 1 -hls_playlist_type vod {packaging} film.m3u8"
            ),
        );
        title.encode_with("exec ffmpeg \"$@\"");
        title
    }

    fn small(packaging: &str) -> Self {
        Self::new("320x180", 4, packaging)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Makes `command` the encoder. Each start is noted with its arguments.
    fn encode_with(&self, command: &str) {
        let (script, log) = (self.path("encoder"), self.path("encodes"));
        let text = format!("#!/bin/sh\necho \"$*\" >> {}\n{command}\n", log.display());
        fs::write(&script, text).unwrap();
        fs::set_permissions(script, fs::Permissions::from_mode(0o755)).unwrap();
    }

    fn encodes(&self) -> Vec<String> {
        let log = fs::read_to_string(self.path("encodes")).unwrap_or_default();
        log.lines().map(str::to_owned).collect()
    }

    fn serve(&self, flags: &str) -> (Origin, Proxy) {
        self.serve_as(flags, |_, reply| reply)
    }

    fn serve_as(
        &self,
        flags: &str,
        change: impl Fn(&Request, Reply) -> Reply + Send + Sync + 'static,
    ) -> (Origin, Proxy) {
        let (title, encoder) = (self.clone(), self.path("encoder"));
        scripted(
            &format!("--ffmpeg {} {flags}", encoder.display()),
            move |request| change(request, from_bucket(title.0.path(), request)),
        )
    }
}

#[track_caller]
fn text(response: Response) -> String {
    assert_eq!(response.status, 200);
    String::from_utf8(response.body).unwrap()
}

/// What a playlist in the root folder lists.
fn targets(playlist: &str) -> Vec<String> {
    let uris = playlist.lines().filter(|line| !line.starts_with('#'));
    uris.map(|uri| format!("/{uri}")).collect()
}

fn heights(master: &str) -> Vec<u32> {
    let sizes = master
        .lines()
        .filter_map(|line| line.split_once("RESOLUTION="));
    let height = |size: &str| size.split(['x', ',']).nth(1).unwrap().parse().unwrap();
    sizes.map(|(_, size)| height(size)).collect()
}

/// The playlist of the last variant of `film.m3u8`.
fn lowest(proxy: &Proxy) -> String {
    let master = text(proxy.get("/film.m3u8"));
    text(proxy.get(targets(&master).last().unwrap()))
}
