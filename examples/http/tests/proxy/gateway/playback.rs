//! Real players play derived renditions, and switch between them and the source.

use std::process::Command;

use serde_json::json;

use super::*;

/// What ffprobe shows of one kind of stream. It must complain of nothing.
fn probe(url: &str, stream: &str, entries: &str) -> Vec<Vec<String>> {
    let output = Command::new("ffprobe")
        .args([
            "-v",
            "warning",
            "-select_streams",
            stream,
            "-show_data_hash",
            "crc32",
        ])
        .args(["-show_entries", entries, "-of", "csv=p=0", url])
        .output()
        .unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stderr), "", "{url}");
    let rows = String::from_utf8(output.stdout).unwrap();
    let cells = |row: &str| {
        row.split(',')
            .filter(|cell| !cell.is_empty())
            .map(str::to_owned)
            .collect()
    };
    rows.lines()
        .filter(|row| !row.is_empty())
        .map(cells)
        .collect()
}

/// Asserts that `url` has the source's pictures at the source's times, and its very sound.
fn assert_same_timeline(url: &str, source: &str) {
    let column = |url, entries| -> Vec<_> {
        probe(url, "v", entries)
            .into_iter()
            .map(|row| row[0].clone())
            .collect()
    };
    for entries in ["frame=pts", "packet=dts"] {
        let times = column(source, entries);
        assert!(times.len() >= 100);
        assert_eq!(column(url, entries), times, "{entries} of {url}");
    }
    let sound = |url| probe(url, "a", "packet=pts,data_hash");
    assert_eq!(sound(url), sound(source), "{url}");
}

#[test]
#[ignore = "needs ffmpeg"]
fn a_derived_rendition_has_every_frame_at_its_time_and_the_rate_asked_for() {
    for packaging in [
        TS,
        FMP4,
        "-hls_flags single_file",
        "-hls_flags single_file -hls_segment_type fmp4",
    ] {
        let title = Title::new("1280x720", 4, packaging);
        let (origin, proxy) = title.serve("--derive 360p:600k,240p:300k --derive-jobs 2");
        let master = text(proxy.get("/film.m3u8"));
        assert_eq!(heights(&master), [720, 360, 240]);
        for (playlist, (height, rate)) in targets(&master)[1..]
            .iter()
            .zip([("360", 600e3), ("240", 300e3)])
        {
            let segments = targets(&text(proxy.get(playlist)));
            let bytes: usize = segments
                .iter()
                .map(|segment| proxy.get(segment).body.len())
                .sum();
            let share = bytes as f64 * 8.0 / 4.0 / rate;
            eprintln!("{packaging}: {height}p has {share:.3} of its rate");
            assert!((0.85..1.15).contains(&share), "{packaging}: {share}");
            let url = proxy.url() + playlist;
            assert!(
                probe(&url, "v", "frame=height")
                    .iter()
                    .all(|row| row[0] == height)
            );
            assert_same_timeline(&url, &format!("{}/film.m3u8", origin.url()));
        }
    }
}

#[test]
#[ignore = "needs ffmpeg"]
fn ffmpeg_switches_both_ways_without_a_gap_even_where_the_clock_wraps() {
    // 2³³ ticks are 95,443.7 s.
    for offset in [0, 95_440] {
        let title = Title::small(&format!("-output_ts_offset {offset} {TS}"));
        let (_origin, proxy) = title.serve("--derive 90p:200k");
        let derived = targets(&lowest(&proxy));
        let join = |name, targets: [&str; 4]| {
            fs::write(
                title.path(name),
                targets.map(|target| proxy.get(target).body).concat(),
            )
            .unwrap();
            title.path(name).display().to_string()
        };
        let mixed = join("mixed.ts", ["/s0.ts", &derived[1], &derived[2], "/s3.ts"]);
        assert_same_timeline(
            &mixed,
            &join("all.ts", ["/s0.ts", "/s1.ts", "/s2.ts", "/s3.ts"]),
        );
        let mut seen: Vec<_> = probe(&mixed, "v", "frame=height")
            .into_iter()
            .map(|row| row[0].clone())
            .collect();
        seen.dedup();
        assert_eq!(seen, ["180", "90", "180"]);
    }
}

#[test]
#[ignore = "needs ffmpeg"]
fn hevc_in_open_groups_is_derived_from_too() {
    let codec = "-c:v libx265 -bf 2 -x265-params log-level=none:keyint=25:scenecut=0:open-gop=1 -tag:v hvc1";
    let title = Title::small(&format!("{codec} {FMP4}"));
    let (_origin, proxy) = title.serve("--derive 90p:200k");
    let playlist = targets(&text(proxy.get("/film.m3u8"))).pop().unwrap();
    let frames = probe(&(proxy.url() + &playlist), "v", "frame=height");
    // Each group but the first loses at most its leading B-frames.
    assert!(
        (94..=100).contains(&frames.len()) && frames[0][0] == "90",
        "{}",
        frames.len()
    );
}

#[test]
#[ignore = "needs ffmpeg, Chromium and the players"]
fn hls_js_plays_a_derived_rendition_to_its_end_and_switches_both_ways() {
    for packaging in [TS, FMP4] {
        let title = Title::new("1280x720", 10, packaging);
        // On a busy machine a job that had to wait would fall back to the source.
        let (_origin, proxy) = title.serve("--derive 360p:600k --derive-jobs 8");
        let url = proxy.url() + "/film.m3u8";
        let steps = json!([{"height": 360}, {"play": 0.5}, {"height": 720}, {"play": 0.5}, {"height": 360}, {"play": "end"}]);
        let config = json!({"maxBufferLength": 1, "maxMaxBufferLength": 2});
        let [switching] =
            browse([json!({"player": "hls.js", "url": url, "steps": steps, "config": config})]);
        let [limited] =
            browse([json!({"player": "hls.js", "url": url + "?mocha-max-height=360", "rate": 2})]);
        for (report, wanted) in [(switching, &[360, 720, 360][..]), (limited, &[360])] {
            let samples = report["samples"].as_array().unwrap().iter();
            let mut seen: Vec<_> = samples
                .filter_map(|sample| sample["height"].as_u64())
                .filter(|&height| height > 0)
                .collect();
            seen.dedup();
            assert!(seen.ends_with(wanted), "{packaging}: {seen:?}");
            assert!(report["played"].as_f64().unwrap() > 9.8, "{report}");
            let warnings = report["warnings"].to_string();
            // The source's B-frames leave its first 80 ms empty.
            let jumps = warnings.matches("seeking from").count();
            assert_eq!(
                jumps,
                warnings.matches("seeking from 0 ").count(),
                "{warnings}"
            );
        }
    }
}

#[test]
#[ignore = "needs ffmpeg, Chromium and the players"]
fn hls_js_falls_back_to_the_origins_rendition_when_the_encoder_fails() {
    for packaging in [TS, FMP4] {
        let title = Title::small(packaging);
        // The first job is done, and no other.
        title.encode_with(&format!(
            "mkdir {} && exec ffmpeg \"$@\"",
            title.path("once").display()
        ));
        let (_origin, proxy) = title.serve("--derive 90p:200k");
        let url = proxy.url() + "/film.m3u8";
        let [report] = browse([
            json!({"player": "hls.js", "url": url, "config": {"startLevel": 0}, "rate": 2}),
        ]);
        assert!(report["played"].as_f64().unwrap() > 3.8, "{report}");
        assert_eq!(report["steps"][0]["height"], 180, "{report}");
        assert!(title.encodes().len() > 1);
    }
}
