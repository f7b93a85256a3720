use std::net::SocketAddr;
use std::process::Stdio;

use tokio::process::Command;

use crate::admin::{hold, served};

/// The page as the browser holds it after its script has run.
async fn rendered(address: SocketAddr) -> String {
    let profile = tempfile::tempdir().unwrap();
    let root = Command::new("id").arg("-u").output().await.unwrap().stdout == b"0\n";
    let browser = Command::new("chromium")
        .args([
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-sync",
        ])
        .args([
            "--disable-background-networking",
            "--disable-component-update",
        ])
        .args(root.then_some("--no-sandbox"))
        .arg(format!("--user-data-dir={}", profile.path().display()))
        .args([
            "--virtual-time-budget=3000",
            "--dump-dom",
            &format!("http://{address}/"),
        ])
        .stderr(Stdio::null())
        .kill_on_drop(true)
        .output();
    String::from_utf8(browser.await.expect("chromium is on PATH").stdout).unwrap()
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn the_page_draws_layers_and_viewers_and_keeps_names_as_text() {
    let (host, address) = served().await;
    let stream = hold(&host, "<img src=x onerror=alert(1)>", 2048);
    let _viewer = stream.viewer(0, 250, 1, host.now());
    for number in 0..30 {
        hold(&host, &format!("film-{number}"), 1);
    }
    host.counters().served(1000, true);
    host.counters().fetched(990);
    let page = rendered(address).await;
    for expected in [
        ">&lt;img src=x onerror=alert(1)&gt;</h2>",
        "layer 0: 10% held",
        "layer 1: 0% held",
        "left: 25%; height: 50%",
        "1 viewer at 0:25, 1 layer",
        "id=\"ratio\">1%<",
        "1–25 of 31 streams",
    ] {
        assert!(page.contains(expected), "{expected} in {page}");
    }
    assert_eq!(page.matches("<article").count(), 25);
}
