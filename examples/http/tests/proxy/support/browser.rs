//! Real players in headless Chromium. `scripts/browser/README.md` lists the steps and the report.

use std::process::Command;

use serde_json::Value;

/// Runs the viewers side by side in a new browser. Returns their reports, none with an error.
#[track_caller]
pub(crate) fn browse<const N: usize>(viewers: [Value; N]) -> [Value; N] {
    let reports = try_browse(viewers.clone());
    for (viewer, report) in viewers.iter().zip(&reports) {
        assert!(report["error"].is_null(), "{viewer} failed: {report}");
    }
    reports
}

/// As [`browse`], where a player may fail.
#[track_caller]
pub(crate) fn try_browse<const N: usize>(viewers: [Value; N]) -> [Value; N] {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../../scripts/browser/play.py");
    let output = Command::new("python3")
        .arg(script)
        .args(viewers.iter().map(Value::to_string))
        .output()
        .expect("python3 is installed");
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let reports: Vec<Value> = serde_json::from_slice(&output.stdout).unwrap();
    reports.try_into().expect("a report for each viewer")
}
