//! The program.

use std::path::Path;
use std::process::{Command, Output};

use serde_json::Value;

use crate::{HEADER, object_traces};

pub(crate) fn run(folder: &Path, arguments: &str) -> Output {
    let program =
        std::env::var_os("CARGO_BIN_EXE_mocha-sim").expect("cargo test names the program");
    let mut command = Command::new(program);
    command
        .current_dir(folder)
        .args(arguments.split(' '))
        .output()
        .unwrap()
}

pub(crate) fn json(folder: &Path, arguments: &str) -> Value {
    let output = run(folder, arguments);
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn a_generated_trace_is_compared_as_it_is_replayed() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let generate = "generate --views 100 --titles 20 --shortest 20s --longest 2m --bitrates 300+500 -o t.csv.gz";
    assert!(run(folder, generate).status.success());
    let compared = json(
        folder,
        "compare t.csv.gz --capacity 20MB,8MiB --policy lru,belady --json --plot plots",
    );
    assert_eq!(
        compared["rows"][1],
        json(
            folder,
            "replay t.csv.gz --capacity 8388608 --policy belady --json"
        )
    );
    assert_eq!(
        compared["rows"][2],
        json(
            folder,
            "replay t.csv.gz --capacity 20000000 --policy lru --json"
        )
    );
    assert!(
        std::fs::read_to_string(folder.join("plots/compare.svg"))
            .unwrap()
            .contains("belady")
    );
    assert_eq!(
        json(folder, "replay t.csv.gz --capacity 1GB --json")["policy"],
        "demand"
    );
}

#[test]
fn an_object_trace_is_known_by_its_name_and_stops_at_until() {
    let folder = tempfile::tempdir().unwrap();
    let trace = object_traces::trace(&[(1, 1, 6), (2, 1, 6), (3, 2, 8), (4, 1, 6)]);
    std::fs::write(folder.path().join("t.oracleGeneral.bin"), trace).unwrap();
    let result = json(
        folder.path(),
        "replay t.oracleGeneral.bin --capacity 10 --policy lru --until 3s --json",
    );
    let columns = [
        "requests",
        "misses",
        "requested_bytes",
        "origin_bytes",
        "byte_hit_ratio",
    ];
    assert_eq!(
        columns.map(|column| result[column].as_f64().unwrap()),
        [3.0, 2.0, 20.0, 14.0, 0.3]
    );
}

#[test]
fn an_error_is_one_line_with_its_cause() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(
        folder.path().join("t.csv"),
        format!("{HEADER}5,a,9,1,0,9,1\n4,a,9,1,0,9,1"),
    )
    .unwrap();
    std::fs::write(folder.path().join("cut.csv.gz"), b"\x1f\x8b\x08\0").unwrap();
    for (arguments, cause) in [
        (
            "replay t.csv --capacity 1GB",
            "t.csv: line 3: time 4 is before",
        ),
        (
            "compare t.csv --capacity 1GB",
            "t.csv: line 3: time 4 is before",
        ),
        ("replay none.csv --capacity 1GB", "none.csv: cannot open it"),
        ("replay cut.csv.gz --capacity 1GB", "cut.csv.gz: "),
        ("replay t.csv", "--capacity"),
        ("replay t.csv --capacity 0", "expected a size"),
        ("replay t.csv --capacity -1", "expected a size"),
        (
            "replay t.csv --capacity 1GB --chunk 0s",
            "a chunk must last",
        ),
        (
            "replay t.csv --capacity 1GB --until 5",
            "expected a duration",
        ),
        (
            "replay t.csv --capacity 1GB --policy best",
            "unknown policy \"best\"",
        ),
        (
            "replay t.csv --capacity 1GB --segmenter best",
            "unknown segmenter \"best\"",
        ),
        (
            "replay t.csv --capacity 1GB --policy belady --prefetch",
            "belady needs",
        ),
        ("paper none", "lrlfu, mocha"),
        ("paper mocha --plot t.csv/plots", "cannot make the folder"),
        ("generate --titles 0", "titles must be"),
    ] {
        let output = run(folder.path(), arguments);
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(
            !output.status.success() && output.stdout.is_empty(),
            "{arguments}"
        );
        assert!(
            error.contains(cause) && error.lines().count() == 1,
            "{error}"
        );
    }
}
