//! The access log, the metrics and the program's own log.

use serde_json::json;

use crate::access::{KEYS, sign};
use crate::deployment::*;
use crate::support::*;

#[test]
fn each_request_is_logged_and_counted_by_route_status_and_result() {
    let origin = origin_of("0123456789");
    let folder = Folder::with(format!(
        "access-log = 'log'\n{}",
        route("/films/", &origin.url(), "name = 'films'")
    ));
    let proxy = folder.start();
    let mut connection = proxy.connect();
    for (line, fields) in [
        ("GET /films/a", ""),
        ("GET /films/a", "Range: bytes=2-4\nUser-Agent: \"x\""),
        ("GET /films/a", "Cache-Control: no-cache"),
        ("POST /films/b", ""),
        ("GET /a", ""),
    ] {
        connection.ask(line, fields).response();
    }
    let lines = folder.lines("log", 5);
    let results: Vec<_> = lines
        .iter()
        .map(|line| json!([line["status"], line["cache"]]))
        .collect();
    assert_eq!(
        json!(results),
        json!([
            [200, "miss"],
            [206, "hit"],
            [200, "revalidated"],
            [200, "pass"],
            [404, "none"]
        ])
    );
    let wanted = json!({
        "client": "127.0.0.1", "method": "GET", "host": "proxy.example", "path": "/films/a", "route": "films",
        "range": "bytes=2-4", "content_range": "bytes 2-4/10", "bytes": 3, "user_agent": "\"x\"",
    });
    for (name, value) in wanted.as_object().unwrap() {
        assert_eq!(lines[1][name], *value);
    }
    let metrics = proxy.admin("GET /metrics").1;
    for line in [
        r#"mocha_requests_total{route="films",status="206",cache="hit"} 1"#,
        r#"mocha_requests_total{route="none",status="404",cache="none"} 1"#,
        r#"mocha_first_byte_seconds_bucket{le="+Inf",route="films",cache="miss"} 1"#,
    ] {
        assert!(metrics.contains(line), "{line} is not in {metrics}");
    }

    // A rotation works even while the file is wrong.
    std::fs::rename(folder.path("log"), folder.path("log.1")).unwrap();
    folder.write("mocha.toml", "wrong");
    assert!(!proxy.reload());
    proxy.get("/films/c");
    assert_eq!(folder.lines("log", 1)[0]["path"], "/films/c");
}

#[test]
fn no_secret_reaches_a_log_or_a_page() {
    let file = File::of("a");
    let origin = Origin::start(move |request| match request.target.contains("broken") {
        true => Reply::hang_up(),
        false => file.answer(request),
    });
    let keys = format!("{KEYS}\nheaders = {{ X-Key = 'hunter2' }}");
    let folder = Folder::with(format!(
        "access-log = 'log'\n{}",
        route("/", &origin.url(), &keys)
    ));
    let mut command = folder.proxy("");
    command.env("MOCHA_LOG", "debug");
    let proxy = Running::spawn(command);
    let urls = [
        "/a?token=hunter2",
        "/broken?token=hunter2",
        "/b/c --prefix /b/",
    ]
    .map(|words| sign(&folder, words));
    for url in &urls {
        proxy.ask(
            &format!("GET {url}"),
            "Cookie: hunter2\nReferer: http://a/?hunter2",
        );
    }
    eventually("the failure is logged", || proxy.log().contains("WARN"));
    let pages = ["streams", "metrics", "stats", "overview"]
        .map(|page| proxy.admin(&format!("GET /{page}")).1);
    let shown = json!(folder.lines("log", 3)).to_string() + &proxy.log() + &pages.concat();
    assert!(
        shown.contains("/broken?token=") && !shown.contains("hunter2"),
        "{shown}"
    );
    let mut signatures = urls
        .iter()
        .flat_map(|url| url.split(['=', ',', '/']))
        .filter(|word| word.len() == 64);
    assert!(
        signatures.clone().count() == 3 && signatures.all(|signature| !shown.contains(signature))
    );
}

#[test]
fn a_log_that_nobody_reads_stalls_no_viewer() {
    let origin = origin_of("a");
    let folder = Folder::with(format!("access-log = '-'\norigin = '{}'", origin.url()));
    let mut command = folder.proxy("--threads 1");
    command.stdout(std::process::Stdio::piped());
    let proxy = Running::spawn(command);
    let (mut connection, agent) = (proxy.connect(), format!("User-Agent: {}", "é".repeat(1000)));
    // Over 8 MiB of lines.
    for _ in 0..1600 {
        connection.ask("GET /a", &agent).response().expect(200, "a");
    }
    assert!(proxy.stat("access_log_dropped") > 0);
    proxy.signal("TERM");
    drop(connection);
    proxy.ends_well();
}

#[test]
fn an_outage_is_counted_in_full_and_logged_in_a_few_lines() {
    let (_folder, proxy) = deploy(&format!("http://{}", free_address()), "");
    let (mut connection, began) = (proxy.connect(), std::time::Instant::now());
    for number in 0..200 {
        assert_eq!(
            connection
                .ask(&format!("GET /{number}"), "")
                .response()
                .status,
            502
        );
    }
    assert_eq!(proxy.stat("failed_fetches"), 200);
    let allowed = 10 * (1 + began.elapsed().as_secs() as usize / 10);
    assert!((1..=allowed).contains(&proxy.log().matches("WARN").count()));
}
