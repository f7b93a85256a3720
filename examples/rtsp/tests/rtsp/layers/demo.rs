//! The demo as a reader runs it.

use std::process::Command;

#[test]
#[ignore = "plays for 20 s in real time"]
fn the_demo_shows_a_miss_a_hit_a_partial_hit_three_links_and_an_eviction() {
    let folder = tempfile::tempdir().unwrap();
    let mut demo = Command::new(env!("CARGO_BIN_EXE_mocha-rtsp"));
    let output = demo
        .arg("demo")
        .current_dir(&folder)
        .env("PATH", "")
        .output()
        .unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let row = |start: &str| -> Vec<&str> {
        let line = text
            .lines()
            .find_map(|line| line.trim().strip_prefix(start));
        line.unwrap_or_else(|| panic!("no {start:?} in {text}"))
            .split_whitespace()
            .collect()
    };
    let [miss, hit, partial] = ["Miss", "Hit", "Partial hit"].map(|scene| {
        let figures = row(scene);
        [figures[1], figures[2]].map(|bytes| bytes.parse::<u64>().unwrap())
    });
    assert!(
        miss[0] > 0 && miss[1] == miss[0] && hit == [miss[0], 0],
        "{text}"
    );
    assert_eq!(partial[1], partial[0] - miss[0], "{text}");

    let [clear, medium, slow] = ["clear", "275 kbit/s", "137 kbit/s"]
        .map(|link| row(link)[0].bytes().map(u32::from).sum::<u32>());
    assert!(clear > medium && medium > slow, "{text}");
    let (top, base) = (row("layer 3"), row("layer 1"));
    assert!(
        top[1].matches('#').count() < top[0].matches('#').count(),
        "{text}"
    );
    assert_eq!(base[0], base[1], "{text}");
    assert!(text.contains("ffplay "));
}
