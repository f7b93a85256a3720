//! Routes, the access log, and what the admin server tells of requests.

use std::time::Duration;

use mocha_cache::{Description, Track};
use mocha_host::{
    Access, AccessLog, Admin, Counters, Host, NoRoute, Routes, Settings, Throttle, redact,
};
use serde_json::{Value, json};

use crate::admin::hold;
use crate::client::{answer, host};

#[test]
fn no_spelling_of_a_path_escapes_its_route() {
    let mut routes = Routes::default();
    for (host, prefix) in [
        (None, "/"),
        (None, "/paid/"),
        (Some("A.example"), "/"),
        (None, "/paid/free/"),
    ] {
        routes.insert(host, prefix, (host, prefix)).unwrap();
    }
    let find = |host, path| routes.find(Some(host), path).copied();
    assert_eq!(find("a.example.:80", "/x"), Ok((Some("A.example"), "/")));
    assert_eq!(find("[::1]", "/paidx"), Ok((None, "/")));
    for path in [
        "/paid/a",
        "/%70aid%2Fa",
        "/paid//a",
        "/paid/a/../b;c",
        "/paid/.x",
    ] {
        assert_eq!(find("a.example", path), Ok((None, "/paid/")), "{path}");
    }
    for path in [
        "//paid/a",
        "/./paid/a",
        "/x/%2e%2e/paid/a",
        "/paid;x/a",
        "/paid\\a",
        "/paid/free/../a",
        "/paid/free/..;/a",
    ] {
        assert_eq!(find("b", path), Err(NoRoute::Ambiguous), "{path}");
    }
    for (host, prefix) in [
        (None, "/paid/"),
        (None, "films"),
        (None, ""),
        (None, "/a/*"),
        (Some("b:80"), "/"),
        (Some("*.b"), "/"),
    ] {
        assert!(
            routes.insert(host, prefix, (None, "")).is_err(),
            "{host:?} {prefix}"
        );
    }
    assert_eq!(
        Routes::<()>::default().find(None, "/"),
        Err(NoRoute::NotFound)
    );
}

#[test]
fn secrets_go_and_the_rest_stays() {
    for text in [
        "/a?token=SECRET",
        "/a?v=1&x=SECRET1",
        "/a?SECRET==",
        "key=\"/a?Sig=SECRET\" b",
        "at rtsp://u:SECRET@h/a",
    ] {
        assert!(!redact(text).contains("SECRET"), "{text}");
    }
    for text in ["/a@2x.png?v=1&lang=de", "why? because", "/a?"] {
        assert_eq!(redact(text), text);
    }
    assert_ne!(redact("/a?id=123456"), redact("/a?id=123457"));
}

fn access(path: &str) -> Access<'_> {
    let mut access = Access::default();
    (access.time, access.duration) = (
        Duration::from_millis(86_400_007),
        Duration::from_micros(2_050),
    );
    (access.client, access.path) = (Some([192, 0, 2, 7].into()), path);
    (access.status, access.bytes, access.cache) = (206, 10, "hit");
    access
}

#[test]
fn the_log_is_json_whatever_a_client_sends_and_follows_a_rotation() {
    let (folder, log) = (
        tempfile::tempdir().unwrap(),
        AccessLog::new(&Counters::default()),
    );
    let (path, odd) = (folder.path().join("log"), "/\"\\\n\u{1b}é😀");
    for _ in 0..2 {
        log.open(Some(&path)).unwrap();
        assert!(log.open(Some(folder.path())).is_err());
        log.write(&access(odd));
        log.flush();
        let line: Value = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
        let expected = json!({
            "time": "1970-01-02T00:00:00.007Z", "client": "192.0.2.7", "path": odd, "status": 206,
            "bytes": 10, "cache": "hit", "first_byte_ms": 0.0, "duration_ms": 2.05,
        });
        assert_eq!(line, expected);
        std::fs::rename(&path, folder.path().join("log.1")).unwrap();
    }
}

#[cfg(unix)]
#[test]
fn a_log_that_nobody_reads_drops_lines_and_stalls_no_request() {
    let (folder, counters) = (tempfile::tempdir().unwrap(), Counters::default());
    let (pipe, log) = (folder.path().join("pipe"), AccessLog::new(&counters));
    assert!(
        std::process::Command::new("mkfifo")
            .arg(&pipe)
            .status()
            .unwrap()
            .success()
    );
    log.open(Some(&pipe)).unwrap();
    let path = "a".repeat(2000);
    (0..9000).for_each(|_| log.write(&access(&path)));
    assert!(counters.counter("access_log_dropped", "").get() > 0);
}

#[tokio::test(start_paused = true)]
async fn a_flood_of_warnings_is_cut_and_counted() {
    let throttle = Throttle::default();
    assert_eq!((0..1000).filter_map(|_| throttle.admit()).count(), 10);
    tokio::time::sleep(Duration::from_secs(10)).await;
    assert_eq!((throttle.admit(), throttle.admit()), (Some(990), Some(0)));
}

#[tokio::test]
async fn metrics_count_by_route_status_and_result() {
    let host = host().await;
    let meter = host.counters().route("a\"b/");
    meter.record(&access("/a"));
    std::thread::spawn(move || meter.record(&access("/b")))
        .join()
        .unwrap();
    host.counters().fetch_failed();
    let metrics = Admin::new(&host).metrics();
    for line in [
        r#"mocha_requests_total{route="a\"b/",status="206",cache="hit"} 2"#,
        r#"mocha_response_bytes_total{route="a\"b/",status="206",cache="hit"} 20"#,
        r#"mocha_request_duration_seconds_bucket{le="0.001",route="a\"b/",cache="hit"} 0"#,
        r#"mocha_request_duration_seconds_bucket{le="0.0025",route="a\"b/",cache="hit"} 2"#,
        r#"mocha_first_byte_seconds_bucket{le="+Inf",route="a\"b/",cache="hit"} 2"#,
        "mocha_failed_fetches_total 1",
    ] {
        assert!(
            metrics.lines().any(|found| found == line),
            "{line} in {metrics}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn health_follows_the_drain_and_history_stays_bounded() {
    let host = host().await;
    let admin = Admin::new(&host);
    for _ in 0..3000 {
        host.counters().served(10, false);
        tokio::time::sleep(Duration::from_secs(100)).await;
        assert_eq!(answer(&admin, "/health").await.0, 200);
    }
    let overview = answer(&admin, "/overview").await.1;
    let history = overview["history"].as_array().unwrap();
    let time = |sample: &Value| sample["time"].as_u64().unwrap();
    let last = history.last().unwrap();
    assert!(history.len() < 250 && time(last) - time(&history[0]) > 86_400);
    assert_eq!(last["served_bytes"], 30_000);
    host.begin_draining();
    assert_eq!(answer(&admin, "/health").await.0, 503);
}

#[tokio::test]
async fn a_listing_hides_secrets_and_minor_streams_and_any_spelling_purges() {
    let host = host().await;
    let admin = Admin::new(&host).minor_streams(|stream| stream.meta.is_empty());
    let manifest = Description::new("", vec![Track::bytes(1)]);
    host.cache()
        .open("/a.m3u8".into(), manifest, host.now())
        .unwrap();
    let key = "/a.mp4?token=SECRET";
    hold(&host, key, 1);
    let listing = answer(&admin, "/streams?minor=0").await.1;
    assert!(listing["total"] == 1 && !listing.to_string().contains("SECRET"));
    let shown = listing["streams"][0]["key"].as_str().unwrap();
    for spelling in [shown, key, "https://video.example/a.mp4?token=SECRET"] {
        hold(&host, key, 1);
        assert_eq!(admin.purge(spelling).await, Ok(true), "{spelling}");
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn more_memory_than_the_machine_has_is_a_notice() {
    let host = Host::open(&Settings::new(1 << 50), |builder| builder)
        .await
        .unwrap();
    let overview = answer(&Admin::new(&host), "/overview").await.1;
    assert!(
        overview["notices"][0]
            .as_str()
            .unwrap()
            .contains("capacity of 1.0 PiB exceeds")
    );
}
