//! Real video, made by ffmpeg and served from a folder.

use std::fs;
use std::path::Path;
use std::process::Command;

use super::{File, Reply, Request};

/// Runs ffmpeg in `folder`, and returns its output. In `arguments`, `~` is a space within one.
pub(crate) fn ffmpeg(folder: &Path, arguments: &str) -> String {
    let arguments = arguments
        .split_whitespace()
        .map(|argument| argument.replace('~', " "));
    let output = Command::new("ffmpeg")
        .args(["-nostdin", "-timelimit", "60", "-v", "error"])
        .args(arguments)
        .current_dir(folder)
        .output();
    let output = output.expect("ffmpeg is installed");
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

/// Answers with a file of `folder` as S3 does: with CORS fields only if the request has `Origin`.
pub(crate) fn from_bucket(folder: &Path, request: &Request) -> Reply {
    let path = request.target.split('?').next().unwrap();
    let kind = match path.rsplit('.').next() {
        Some("m3u8") => "application/vnd.apple.mpegurl",
        Some("mpd") => "application/dash+xml",
        Some("ts") => "video/mp2t",
        _ => "video/mp4",
    };
    let reply = if request.method == "OPTIONS" {
        let asked = request.headers.get("access-control-request-headers");
        Reply::new(200, "").with("Access-Control-Allow-Headers", asked.unwrap_or(""))
    } else if let Ok(body) = fs::read(folder.join(&path[1..])) {
        let tag = format!("\"{:x}\"", xxhash_rust::xxh3::xxh3_64(&body));
        let file = File::of(body).with("Content-Type", kind).with("ETag", &tag);
        file.with("Accept-Ranges", "bytes").answer(request)
    } else {
        Reply::new(404, "")
    };
    match request.headers.get("origin") {
        Some(site) => reply
            .with("Access-Control-Allow-Origin", site)
            .with("Vary", "Origin"),
        None => reply,
    }
}
