use std::ops::Range;

use mocha_cache::{Description, Track};
use mocha_host::{Host, Options};
use serde_json::json;

use crate::client::answer;

async fn start(text: impl AsRef<[u8]>) -> Result<Host<String>, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    let mut options = Options::new(1 << 20);
    options.hotspots = Some(file.path().to_owned());
    let host = Host::start(&options, |builder| builder).await;
    host.map_err(|error| format!("{error:#}"))
}

fn marks(host: &Host<String>, key: &str, track: Track) -> Vec<Range<u64>> {
    let description = Description::new("", vec![track]);
    let stream = host.cache().open(key.to_owned(), description, host.now());
    let hotspots = stream.unwrap().hotspots(0);
    hotspots.map_or_else(Vec::new, |hotspots| hotspots.spans().to_vec())
}

#[tokio::test]
async fn times_mark_timed_tracks_and_offsets_mark_files() {
    let text =
        "\u{feff}# scenes\r\n/a.mp4  1m30s-2m\t1KiB-2KiB # two\r\n\r\na.mp4 0-500ms 0-10B\r\n";
    let host = start(text).await.unwrap();
    let timed = || Track::timed(1 << 30, 1000, 1);
    assert_eq!(
        marks(&host, "/a.mp4?token=1", timed()),
        [0..500, 90_000..120_000]
    );
    assert_eq!(
        marks(&host, "a.mp4#media", timed()),
        [0..500, 90_000..120_000]
    );
    assert_eq!(
        marks(&host, "/a.mp4", Track::bytes(9999)),
        [0..10, 1024..2048]
    );
    assert_eq!(marks(&host, "/b.mp4", timed()), []);
}

#[tokio::test]
async fn a_line_marks_what_players_ask_for_however_it_was_typed() {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let mut files: Vec<Vec<u8>> = vec![
        utf16("\u{feff}'/café 1.mp4' 10s-20s\r\n", u16::to_le_bytes),
        utf16("\u{feff}'/café 1.mp4' 10s-20s\r\n", u16::to_be_bytes),
    ];
    files.extend(
        [
            "\"/café 1.mp4\" 10s-20s",
            "“/café 1.mp4” 0:10 – 0:00:20",
            "https://video.example:8443/caf%c3%a9%201.mp4?token=1 10s-20s",
            "/café%201.mp4, 10s-20s,",
            "/café%201.mp4,10s-20s,1MB-2MB,,",
            "\"/café 1.mp4\";\"10s-20s\";1048576-2097152",
        ]
        .map(Vec::from),
    );
    for file in files {
        let host = start(&file).await.unwrap();
        for key in ["/caf%C3%A9%201.mp4", "video.example/caf%C3%A9%201.mp4"] {
            let found = marks(&host, key, Track::timed(1 << 30, 1, 1));
            assert_eq!(
                found,
                [Range { start: 10, end: 20 }],
                "{}",
                file.escape_ascii()
            );
        }
    }
    let host = start("/a_,720p,1080p 1s-2s").await.unwrap();
    assert_eq!(
        marks(&host, "/a_,720p,1080p", Track::timed(9, 1, 1)).len(),
        1
    );
}

#[tokio::test(start_paused = true)]
async fn a_line_that_has_marked_nothing_after_a_while_is_shown() {
    let host = start("/a.mp4 1s-2s\n/typo.mp4 1s-2s").await.unwrap();
    marks(&host, "/a.mp4", Track::timed(9, 1, 1));
    let admin = mocha_host::Admin::new(&host);
    assert_eq!(answer(&admin, "/overview").await.1["notices"], json!([]));
    tokio::time::sleep(std::time::Duration::from_secs(60)).await;
    let notice = "hotspots, line 2: /typo.mp4 has marked no stream yet";
    assert_eq!(
        answer(&admin, "/overview").await.1["notices"],
        json!([notice])
    );
}

#[tokio::test]
async fn a_bad_file_is_refused_with_its_line_and_cause() {
    for (text, cause) in [
        ("# none", "it marks nothing"),
        ("/a 1s-2s\n/b", "line 2: the path has no span"),
        ("/a 5s", "line 1: 5s is not a span"),
        ("/a 5s-3s", "spans that end after they start"),
        (
            "/a 1s-5s\n/a 4s-6s",
            "line 2: a segmenter's hotspots must be free of overlaps",
        ),
        ("/a 2m-180", "needs a unit of time"),
        ("/a 90-2m", "\"90\" is not a duration"),
        ("/a 10-20", "needs a unit at each end"),
        ("/a 10-20MB", "needs a unit at each end"),
        ("/a 40M-48M", "needs a unit at each end"),
        ("/a 1M-90m", "needs a clear unit"),
        ("/a 0:10-0:70", "0:70 is not a time"),
        ("\"/a 1s-2s", "quote is not closed"),
        ("ab\0\0\0", "not UTF-8 text"),
    ] {
        let error = start(text).await.unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}
