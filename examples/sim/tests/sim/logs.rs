//! Access logs, through `advise` and `replay`.

use std::io::Write;
use std::path::Path;

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::Value;

use crate::cli::{json, run};
use crate::{Request, missed_bytes};

const MIB: u64 = 1 << 20;

/// One reply: the second of the day, the client, the file, and the range if it is a part.
#[derive(Clone, Copy)]
struct Line(u64, u64, u64, u64, u64);

impl Line {
    fn clock(self) -> String {
        let Self(time, ..) = self;
        format!("{:02}:{:02}:{:02}", time / 3600, time / 60 % 60, time % 60)
    }

    fn combined(self) -> String {
        let (Self(_, client, file, first, bytes), clock) = (self, self.clock());
        let last = first + bytes - 1;
        format!(
            "10.0.0.{client} - - [05/Mar/2024:{clock} +0000] \"GET /v/{file}.mp4 HTTP/1.1\" 206 \
             {bytes} \"-\" \"Player \\\"1\\\"\" \"bytes={first}-{last}\""
        )
    }

    fn cloudfront(self) -> String {
        let (Self(_, client, file, first, bytes), clock) = (self, self.clock());
        let sent = bytes + 400;
        format!(
            "2024-03-05\t{clock}\t{sent}\t10.0.0.{client}\tGET\t/v/{file}.mp4\t206\t{bytes}\t{first}"
        )
    }

    fn ours(self) -> String {
        let (Self(_, client, file, first, bytes), clock) = (self, self.clock());
        let last = first + bytes - 1;
        format!(
            r#"{{"time":"2024-03-05T{clock}.000Z","client":"10.0.0.{client}","method":"GET","path":"/v/{file}.mp4","range":"bytes={first}-{last}","status":206,"bytes":{bytes}}}"#
        )
    }

    fn custom(self) -> String {
        let Self(time, client, file, first, bytes) = self;
        let (time, last) = (1_709_596_800 + time, first + bytes - 1);
        format!("{time}.000|bytes={first}-{last}|/v/{file}.mp4|10.0.0.{client}|206|{bytes}")
    }

    fn nested(self) -> String {
        let Self(time, client, file, first, bytes) = self;
        let (time, last) = (1_709_596_800 + time, first + bytes - 1);
        format!(
            r#"{{"at":{time},"req":{{"ip":"10.0.0.{client}","to":"/v/{file}.mp4","part":["bytes={first}-{last}"]}},"status":206,"out":{bytes}}}"#
        )
    }
}

/// Viewers who play one of eight files of 4 MiB from the start, a MiB a request.
fn lines() -> Vec<Line> {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut lines = Vec::new();
    for client in 0..120 {
        let file = rng.u64(0..8).min(rng.u64(0..8));
        let parts = 0..rng.u64(1..=4);
        lines.extend(parts.map(|n| Line(client * 60 + n * 5, client, file, n * MIB, MIB)));
    }
    lines
}

fn text(lines: &[Line], format: fn(Line) -> String) -> String {
    lines.iter().map(|&line| format(line) + "\n").collect()
}

fn gzipped(text: &str) -> Vec<u8> {
    let mut gzip = GzEncoder::new(Vec::new(), Compression::fast());
    gzip.write_all(text.as_bytes()).unwrap();
    gzip.finish().unwrap()
}

/// What `advise` prints for a log: the JSON, and the warnings.
fn advise(folder: &Path, log: impl AsRef<[u8]>, flags: &str) -> (Value, String) {
    std::fs::write(folder.join("log"), log).unwrap();
    let output = run(folder, format!("advise log --json {flags}").trim());
    let warnings = String::from_utf8(output.stderr).unwrap();
    let advice = serde_json::from_slice(&output.stdout);
    (advice.unwrap_or_else(|_| panic!("{warnings}")), warnings)
}

#[test]
fn every_format_and_every_way_of_saving_gives_the_same_advice() {
    let (folder, lines) = (tempfile::tempdir().unwrap(), lines());
    let plain = text(&lines, Line::combined);
    let (expected, warnings) = advise(folder.path(), &plain, "--capacity 6MiB,12MiB");
    assert_eq!(warnings, "");
    assert_eq!(expected["lines"], lines.len());
    let origin_bytes = |row: usize| expected["rows"][row]["origin_bytes"].as_u64().unwrap();
    assert_eq!(expected["rows"][2]["policy"], "belady");
    assert!(origin_bytes(2) < origin_bytes(1) && origin_bytes(1) < origin_bytes(0));

    let mut shuffled = lines.clone();
    shuffled.chunks_mut(5).for_each(<[Line]>::reverse);
    let fields = "#Version: 1.0\n#Fields: date time sc-bytes c-ip cs-method cs-uri-stem sc-status \
                  sc-content-len sc-range-start\n";
    let wide = format!("\u{feff}{plain}");
    let forms: [(Vec<u8>, &str); 8] = [
        (wide.replace('\n', "\r\n").into(), ""),
        (wide.encode_utf16().flat_map(u16::to_le_bytes).collect(), ""),
        (gzipped(&plain), ""),
        (text(&shuffled, Line::combined).into(), ""),
        (
            (fields.to_owned() + &text(&lines, Line::cloudfront)).into(),
            "",
        ),
        (text(&lines, Line::ours).into(), ""),
        (
            text(&lines, Line::custom).into(),
            "--log-format $msec|$http_range|$request_uri|$remote_addr|$status|$body_bytes_sent",
        ),
        (
            text(&lines, Line::nested).into(),
            "--json-fields time=at,client=req.ip,path=req.to,range=req.part,bytes=out",
        ),
    ];
    for (number, (log, flags)) in forms.into_iter().enumerate() {
        let advice = advise(
            folder.path(),
            log,
            &format!("--capacity 6MiB,12MiB {flags}"),
        );
        assert_eq!(advice, (expected.clone(), String::new()), "form {number}");
    }

    let cut = format!("{plain}{}", &lines[0].combined()[..70]);
    let (advice, warnings) = advise(folder.path(), cut, "--capacity 6MiB,12MiB");
    assert_eq!(advice["rows"], expected["rows"]);
    assert_eq!(advice["unread_lines"], 1);
    let place = format!("line {} cannot be read: it is cut short", lines.len() + 1);
    assert!(warnings.contains(&place), "{warnings}");

    // Rotated logs are named newest first.
    let (old, new) = lines.split_at(100);
    std::fs::write(folder.path().join("a"), text(new, Line::combined)).unwrap();
    std::fs::write(folder.path().join("b"), gzipped(&text(old, Line::ours))).unwrap();
    let rotated = json(folder.path(), "advise a b --capacity 6MiB,12MiB --json");
    assert_eq!(rotated["lines"], lines.len());
    assert_eq!(rotated["rows"][0], expected["rows"][0]);
}

#[test]
fn lru_on_whole_small_files_misses_what_a_list_misses() {
    const SIZE: u64 = 128 << 10;
    let mut rng = fastrand::Rng::with_seed(2);
    let files: Vec<_> = (0..400).map(|_| rng.u64(0..30)).collect();
    let log: String = (0..)
        .zip(&files)
        .map(|(n, file)| {
            let clock = Line(n * 30, 0, 0, 0, 0).clock();
            format!("::1 - - [05/Mar/2024:{clock} +0100] \"GET /{file}.jpg HTTP/1.0\" 200 {SIZE}\n")
        })
        .collect();
    let requests: Vec<Request> = files.iter().map(|&file| ((file, 0, 0), SIZE)).collect();
    let folder = tempfile::tempdir().unwrap();
    let flags = format!("--policy lru --capacity {}", 10 * SIZE);
    let (advice, _) = advise(folder.path(), log, &flags);
    let replayed = json(folder.path(), &format!("replay log --json {flags}"));
    for row in [&advice["rows"][0], &replayed] {
        assert_eq!(row["requested_bytes"], 400 * SIZE);
        let missed = missed_bytes(&requests, 10 * SIZE, |_, _| 0);
        assert_eq!(row["origin_bytes"], missed);
        assert_eq!(row["written_bytes"], missed);
    }
}

#[test]
fn numbered_segments_make_one_title_and_its_viewers() {
    let line = |viewer: u64, segment: u64| {
        let clock = Line(viewer * 600 + segment * 4, 0, 0, 0, 0).clock();
        format!(
            "10.0.0.{viewer} - - [05/Mar/2024:{clock} +0000] \
             \"GET /film/seg-{segment}-v1.ts?token={viewer} HTTP/1.1\" 200 1000\n"
        )
    };
    let log: String = (0..3 * 20).map(|n| line(n / 20, n % 20)).collect();
    let folder = tempfile::tempdir().unwrap();
    let (_, warnings) = advise(folder.path(), log, "");
    assert!(warnings.contains("--ignore-query"), "{warnings}");
    let replay = "replay log --capacity 1MB --ignore-query token --json";
    let row = json(folder.path(), replay);
    assert_eq!(
        (&row["views"], &row["origin_bytes"]),
        (&3.into(), &20_000.into())
    );
}

#[test]
fn it_says_which_lines_it_cannot_read_and_what_to_log() {
    let folder = tempfile::tempdir().unwrap();
    let part =
        "1.2.3.4 - - [05/Mar/2024:10:00:00 +0000] \"GET /a.mp4?key=secret HTTP/1.1\" 206 500";
    let log = [
        part.to_owned(),
        "key=secret".to_owned(),
        part.replace("Mar", "Mrz"),
        part.replace("206", "404"),
        String::new(),
    ];
    let (advice, warnings) = advise(folder.path(), log.join("\n"), "--capacity 1MB");
    let counts = ["lines", "unread_lines", "skipped_lines"].map(|name| advice[name].as_u64());
    assert_eq!(counts, [4, 2, 1].map(Some));
    for text in ["line 2", "--log-format", "line 3", "time", "$http_range"] {
        assert!(warnings.contains(text), "{text} in {warnings}");
    }
    assert!(!warnings.contains("secret"));

    std::fs::write(folder.path().join("log"), "nothing of use\n").unwrap();
    let output = run(folder.path(), "advise log");
    assert!(!output.status.success());
    assert_eq!(String::from_utf8_lossy(&output.stderr).lines().count(), 1);
}

#[test]
fn a_sample_of_the_chunks_predicts_the_whole() {
    let folder = tempfile::tempdir().unwrap();
    let log = text(&lines(), Line::combined);
    let [whole, sampled] = [1, 4].map(|sample| {
        let flags = format!("--capacity 12MiB --policy lru --sample {sample}");
        let (advice, _) = advise(folder.path(), &log, &flags);
        advice["rows"][0]["origin_bytes"].as_f64().unwrap()
    });
    assert!((sampled / whole - 1.0).abs() < 0.03, "{sampled} {whole}");
}

#[test]
fn the_95th_percentile_leaves_out_the_busiest_twentieth() {
    // Interval n of 40 has n + 1 new files, so two are dropped and the one of 38 is billed.
    let files = (0..40).flat_map(|interval| (0..=interval).map(move |n| (interval, n)));
    let lines: Vec<_> = files
        .map(|(interval, n)| Line(interval * 300 + n, n, interval * 100 + n, 0, 60_000))
        .collect();
    let folder = tempfile::tempdir().unwrap();
    let (advice, _) = advise(
        folder.path(),
        text(&lines, Line::combined),
        "--capacity 1GB",
    );
    for row in advice["rows"].as_array().unwrap() {
        assert_eq!(row["p95_bytes_per_second"], 38 * 60_000 / 300);
    }
}
