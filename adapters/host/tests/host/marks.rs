use std::ops::Range;

use mocha_cache::{Description, Track};
use mocha_host::{Host, Options};

async fn start(text: &str) -> Result<Host<String>, String> {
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
        "\u{feff}# scenes\r\n/a.mp4  1m30s-2m\t1KiB-2KiB # two\r\n\r\na.mp4 0-500ms 0-10\r\n";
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
        ("/\0a\0", "not UTF-8 text"),
    ] {
        let error = start(text).await.unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}
