//! Requests and flags past the limits.

use std::time::Duration;

use crate::support::*;

#[test]
fn requests_past_a_limit_are_refused_without_the_origin() {
    let (origin, proxy) = serving(&File::new(1000), "");
    let ranges: Vec<_> = (0..65).map(|start| format!("{start}-{start}")).collect();
    for (line, fields, status) in [
        ("GET /a", format!("Range: bytes={}", ranges.join(",")), 416),
        (&format!("GET /{}", "a".repeat(9000)), String::new(), 414),
        (
            "POST /a",
            "Content-Length: 99999999999999999999999".into(),
            400,
        ),
        ("POST /a", "Content-Length: -1".into(), 400),
        (
            "POST /a",
            "Content-Length: 1\nContent-Length: 2".into(),
            400,
        ),
        ("GET /a", "Host: second.example".into(), 400),
        ("GET *", String::new(), 400),
    ] {
        assert_eq!(
            proxy.connect().ask(line, &fields).response().status,
            status,
            "{line:.20} {fields:.40}"
        );
    }
    assert!(origin.requests().is_empty());
    assert_eq!(
        proxy
            .get_with("/a", &format!("Range: bytes={}", ranges[..64].join(",")))
            .status,
        206
    );
}

#[test]
fn the_server_refuses_a_head_or_body_that_it_cannot_take() {
    let (origin, proxy) = serving(&File::new(1000), "");
    let fields: String = (0..101).map(|index| format!("X-{index}: 1\n")).collect();
    for (line, fields, status) in [
        ("GET /a", format!("X-Big: {}", "x".repeat(33 * KIB)), 431),
        ("GET /a", format!("X-Big: {}", "x".repeat(2 * MIB)), 431),
        ("GET /a", fields, 431),
        ("POST /a", "Content-Length: 999999999999999".into(), 413),
        ("GET /a", "Content-Length: 999999999999999".into(), 413),
        ("GET /a b", String::new(), 400),
    ] {
        let response = proxy.connect().ask(line, &fields).response();
        assert_eq!(response.status, status, "{line} {fields:.40}");
    }
    assert!(origin.requests().is_empty());
}

#[test]
fn overlapping_ranges_cannot_multiply_the_response() {
    let (_origin, proxy) = serving(&File::new(1000), "");
    proxy
        .get_with("/a", &format!("Range: bytes={}", "0-,".repeat(60)))
        .expect(206, content(1, 1000));
}

#[test]
fn no_request_leads_to_another_host() {
    let elsewhere = Origin::start(|_| Reply::new(200, "never asked"));
    let host = elsewhere.url().replace("http://", "");
    let (origin, proxy) = serving(&File::new(10), "");
    for target in [
        format!("http://{host}/a"),
        format!("//{host}/b"),
        format!("/@{host}/c"),
    ] {
        let request = format!("GET {target} HTTP/1.1\r\nHost: {host}\r\n\r\n");
        proxy
            .connect()
            .send(request)
            .response()
            .expect(200, content(1, 10));
    }
    assert_eq!(
        proxy
            .connect()
            .send(format!("CONNECT {host} HTTP/1.1\r\nHost: {host}\r\n\r\n"))
            .response()
            .status,
        405
    );
    assert_eq!(
        proxy
            .connect()
            .ask(&format!("GET @{host}"), "")
            .response()
            .status,
        400
    );
    assert!(elsewhere.requests().is_empty());
    assert!(
        origin
            .requests()
            .iter()
            .all(|request| origin.url().ends_with(request.headers.get("host").unwrap()))
    );
}

#[test]
fn no_path_leaves_the_origins_folder() {
    let origin = Origin::start(|_| Reply::new(200, ""));
    let proxy = Proxy::start(&format!("{}/films/", origin.url()), "");
    assert_eq!(proxy.get("/%2e%2e/secret").status, 400);
    assert_eq!(proxy.get("/a?b").status, 200);
    assert_eq!(origin.targets(), ["/films/a?b"]);
}

#[test]
fn a_client_that_dribbles_or_stalls_in_a_request_gets_408() {
    let (_origin, proxy) = serving(&File::new(10), "--request-timeout 600ms");
    let (mut silent, mut upload, mut dribbler) =
        (proxy.connect(), proxy.connect(), proxy.connect());
    upload.ask("POST /a", "Content-Length: 10").send("12345");
    dribbler
        .ask("GET /a", "")
        .response()
        .expect(200, content(1, 10));
    dribbler.send("GET /a HTTP/1.1\r\nX-Slow: ");
    for _ in 0..15 {
        dribbler.send("x");
        std::thread::sleep(Duration::from_millis(60));
    }
    for connection in [&mut silent, &mut upload, &mut dribbler] {
        assert_eq!(connection.head().status, 408);
    }
}

#[test]
fn a_client_that_stops_reading_is_dropped_but_one_that_waits_for_the_origin_is_not() {
    let (file, gate) = (File::of(vec![7; 32 * MIB]), Gate::default());
    let held = gate.clone();
    let (_origin, proxy) =
        scripted(
            "--idle-timeout 1s --viewer-timeout 0",
            move |request| match &*request.target {
                "/slow" => Reply::new(500, "worth the wait").pause_after(5, &held),
                _ => file.answer(request),
            },
        );
    let (mut patient, mut stalled) = (proxy.connect(), proxy.connect());
    patient.ask("GET /slow", "");
    let head = stalled.ask("GET /a", "").head();
    eventually("the viewer is dropped", || proxy.stat("viewers") == 0);
    assert!(!stalled.finish(head).whole);
    gate.open();
    patient.response().expect(500, "worth the wait");
}

#[test]
fn an_upload_that_outgrows_the_limit_gets_413() {
    let (_origin, proxy) = serving(&File::new(10), "--max-upload 10");
    let mut connection = proxy.connect();
    connection
        .ask("POST /a", "Transfer-Encoding: chunked")
        .send("b\r\n12345678901\r\n0\r\n\r\n");
    assert_eq!(connection.response().status, 413);
}

#[test]
fn a_connection_past_the_limit_gets_503() {
    let (_origin, proxy) = serving(&File::new(10), "--max-connections 1");
    let mut first = proxy.connect();
    first.ask("GET /a", "").response();
    assert_eq!(proxy.get("/a").status, 503);
    drop(first);
    eventually("there is room again", || proxy.get("/a").status == 200);
}

#[test]
fn a_wrong_flag_is_one_line_with_its_cause() {
    let origin = Origin::start(|_| Reply::new(200, ""));
    let (url, taken) = (origin.url(), origin.url().replace("http://", "--listen "));
    for (origin, flags, cause) in [
        ("rtsp://origin.example", "", "expected http://"),
        (&*url, "--run-size 0", "at least 4KiB"),
        (&url, "--origin-ca no-such.pem", "no-such.pem"),
        (&url, "--origin-ca Cargo.toml", "no certificate"),
        (&url, &taken, "cannot listen"),
    ] {
        let output = Proxy::command(origin, flags).output().unwrap();
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(
            !output.status.success() && error.lines().count() == 1 && error.contains(cause),
            "{error}"
        );
    }
}

#[test]
fn a_path_with_unescaped_letters_is_cached_like_any_other() {
    let (origin, proxy) = serving(&File::new(10), "");
    for target in ["/café.mp4", "/a?片=名", "/é/list.m3u8"] {
        proxy.get(target).expect(200, content(1, 10));
        let asked = origin.requests().pop().unwrap();
        assert_eq!(asked.target, target);
        assert_eq!(
            asked.headers.get("mocha-segment"),
            Some(&*format!("{target}#0"))
        );
    }
    assert!(proxy.get("/café.mp4").is_hit());
}
