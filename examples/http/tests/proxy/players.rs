//! ffmpeg plays from nginx through the proxy, and decodes the frames that it decodes without it.

use std::fs;
use std::net::{SocketAddr, TcpStream};
use std::process::{Child, Command};

use tempfile::TempDir;

use crate::support::*;

const SOURCE: &str =
    "-f lavfi -i testsrc2=size=320x180:rate=25:duration=12 -f lavfi -i sine=duration=12";
const ENCODE: &str = "-c:v libx264 -preset ultrafast -g 50 -sc_threshold 0 -c:a aac";
const LADDER: &str = "-b:v:0 200k -s:v:0 160x90 -b:v:1 600k";

/// A stock nginx that serves one folder.
struct Nginx {
    child: Child,
    address: SocketAddr,
    folder: TempDir,
}

impl Nginx {
    /// Serves what ffmpeg makes with `arguments`.
    fn serving(arguments: &str) -> Self {
        let (folder, address) = (TempDir::new().unwrap(), free_address());
        ffmpeg(folder.path(), &format!("{SOURCE} {ENCODE} {arguments}"));
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path tmp;"));
        let config = format!(
            "daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
             http {{ {} log_format sent '$status $http_via $uri $body_bytes_sent'; access_log sent.log sent; server {{ listen {address}; root .; }} }}",
            temporary.concat()
        );
        fs::write(folder.path().join("nginx.conf"), config).unwrap();
        let child = Command::new("nginx")
            .arg("-p")
            .arg(folder.path())
            .args(["-c", "nginx.conf"])
            .spawn();
        let nginx = Self {
            child: child.expect("nginx is installed"),
            address,
            folder,
        };
        eventually("nginx listens", || TcpStream::connect(address).is_ok());
        nginx
    }

    /// The bytes that it has sent to a proxy, of anything but manifests.
    fn media_bytes(&self) -> usize {
        let log = fs::read_to_string(self.folder.path().join("sent.log")).unwrap();
        let media = log.lines().filter(|line| {
            line.starts_with('2')
                && line.contains("mocha")
                && !line.contains(".m3u8")
                && !line.contains(".mpd")
        });
        media
            .map(|line| line.rsplit(' ').next().unwrap().parse::<usize>().unwrap())
            .sum()
    }

    /// Plays `name` with each pair of options for input and output, twice over.
    fn assert_plays(&self, name: &str, flags: &str, plays: &[(&str, &str)]) -> Proxy {
        let url = format!("http://{}", self.address);
        let proxy = Proxy::start(&url, flags);
        let hashes = |base: &str, (before, after): &(&str, &str)| {
            let lines = ffmpeg(
                self.folder.path(),
                &format!("{before} -i {base}/{name} {after} -fps_mode passthrough -f framemd5 -"),
            );
            let frames = lines.lines().filter(|line| !line.starts_with('#'));
            frames
                .map(|line| line.split(',').nth(5).unwrap().to_owned())
                .collect::<Vec<_>>()
        };
        let expected: Vec<_> = plays.iter().map(|play| hashes(&url, play)).collect();
        assert!(expected.iter().all(|frames| frames.len() >= 50));
        let fetched = [1, 2].map(|_| {
            for (play, expected) in plays.iter().zip(&expected) {
                assert!(
                    hashes(&proxy.url(), play) == *expected,
                    "{name} with {play:?}"
                );
            }
            proxy.settle();
            self.media_bytes()
        });
        assert!(
            fetched[0] > 0 && fetched[1] == fetched[0],
            "the second play fetched media: {fetched:?}"
        );
        proxy
    }
}

impl Drop for Nginx {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// How much of each track of a title is held, in seconds.
fn seconds_held(proxy: &Proxy, key: &str) -> Vec<u64> {
    let stream = proxy.stream(key);
    let tracks = stream["tracks"].as_array().unwrap().iter();
    tracks
        .map(|track| (track["layers"][0]["held"].as_u64().unwrap() + 500) / 1000)
        .collect()
}

#[test]
#[ignore = "needs ffmpeg and nginx"]
fn ffmpeg_plays_and_seeks_in_an_mp4() {
    // The index is at the end, so that even a plain play has to seek.
    let nginx = Nginx::serving("-qp 5 film.mp4");
    let plays = [
        ("-ss 7", "-t 3 -map 0:v"),
        ("", "-map 0:v"),
        ("-ss 2", "-map 0:a"),
    ];
    nginx.assert_plays("film.mp4", "--run-size 256KiB --read-ahead 128KiB", &plays);
}

#[test]
#[ignore = "needs ffmpeg and nginx"]
fn ffmpeg_plays_and_seeks_in_an_hls_ladder() {
    let nginx = Nginx::serving(&format!(
        "-map 0:v -map 0:v -map 1:a -map 1:a {LADDER} -f hls -hls_time 2 -hls_playlist_type vod \
         -master_pl_name master.m3u8 -var_stream_map v:0,a:0~v:1,a:1 v%v/list.m3u8"
    ));
    let plays = [
        ("-ss 6", "-map 0:v:1"),
        ("", "-map 0:v:0"),
        ("", "-map 0:v:1"),
    ];
    let proxy = nginx.assert_plays("master.m3u8", "", &plays);
    assert_eq!(seconds_held(&proxy, "/master.m3u8#media"), [12, 12]);
}

#[test]
#[ignore = "needs ffmpeg and nginx"]
fn ffmpeg_plays_and_seeks_in_a_dash_ladder_in_each_of_its_layouts() {
    for layout in ["", "-use_timeline 0", "-use_template 0", "-single_file 1"] {
        let nginx = Nginx::serving(&format!(
            "-map 0:v -map 0:v -map 1:a {LADDER} -f dash -seg_duration 2 {layout} \
             -adaptation_sets id=0,streams=v~id=1,streams=a film.mpd"
        ));
        let plays = [
            ("-ss 6", "-map 0:v:1"),
            ("", "-map 0:v:0"),
            ("", "-map 0:v:1"),
            ("", "-map 0:a"),
        ];
        let proxy = nginx.assert_plays("film.mpd", "", &plays);
        // ffmpeg skips the first segment of a list.
        if !layout.contains("single_file") {
            assert!(
                seconds_held(&proxy, "/film.mpd#media")
                    .iter()
                    .all(|seconds| *seconds >= 10),
                "{layout}"
            );
        }
    }
}
