//! The file, and `check`.

use crate::deployment::*;
use crate::support::*;

#[test]
fn check_and_proxy_refuse_a_wrong_route_with_its_line_and_no_secret() {
    for (keys, line, cause) in [
        ("orign = 'x'", 5, "unknown field `orign`"),
        ("backup = 'ftp://b'", 5, "expected http://"),
        ("backup = 'http://me:hunter2@b'", 5, "expected http://"),
        ("default-ttl = '10'", 5, "not a duration"),
        ("ttl = { ok = '1s' }", 5, "status code"),
        ("ttl = { 304 = '1s' }", 2, "304"),
        ("methods = ['get']", 2, "capitals"),
        ("host = 'http://a'", 2, "no scheme"),
        ("headers = { Host = 'a' }", 2, "origin-host"),
        ("headers = { A = \"hunter2\\n\" }", 2, "control character"),
        ("headers = { A = { env = 'ABSENT' } }", 2, "has no ABSENT"),
        ("signing-keys = ['hunter2']", 2, "16 bytes"),
        ("signing-keys = 'hunter2'", 5, "list"),
        ("signing-keys = []", 2, "empty"),
        ("signing-keys = [{ file = 'absent' }]", 2, "absent"),
        ("auth-request = '/auth'", 2, "expected http://"),
        ("origin-ca = 'mocha.toml'", 2, "no certificate"),
        ("origin-host = 'a'\nkeep-host = true", 2, "not both"),
        ("s3 = {}", 2, "has no AWS_ACCESS_KEY_ID"),
        ("s3 = 'hunter2'", 5, "table"),
        ("s3 = { secret-key = 'hunter2' }", 2, "both"),
        (
            "s3 = { access-key = 'a', secret-key = 'hunter2' }\nmethods = ['PUT']",
            2,
            "only GET and HEAD",
        ),
        (
            "[[route]]\norigin = 'http://127.0.0.1:2'",
            5,
            "another route",
        ),
        ("[[route]]\nprefix = '/a/'", 5, "needs an `origin`"),
    ] {
        let folder = Folder::with(format!(
            "listen = '127.0.0.1:0'\n{}",
            route("/", "http://127.0.0.1:1", keys)
        ));
        for command in ["check", "proxy"] {
            let output = folder.run(command);
            let message = String::from_utf8(output.stderr).unwrap();
            assert_eq!(output.status.code(), Some(1), "{keys}");
            assert!(
                message.contains(&format!("mocha.toml, line {line}: ")) && message.contains(cause),
                "{keys}: {message}"
            );
            assert!(
                message.lines().count() == 1 && !message.contains("hunter2"),
                "{message}"
            );
        }
    }
}

#[test]
fn check_makes_nothing_and_passes_beside_a_running_proxy() {
    let origin = origin_of("a");
    let text = format!(
        "dir = 'store'\naccess-log = 'log'\ncapacity = '64MiB'\norigin = '{}'\n",
        origin.url()
    );
    let folder = Folder::with(format!("\u{feff}{}", text.replace('\n', "\r\n")));
    assert!(folder.run("check").status.success());
    assert!(!folder.path("store").exists() && !folder.path("log").exists());
    let _proxy = folder.start();
    assert!(folder.run("check").status.success());
    assert!(folder.path("store").exists() && origin.requests().is_empty());
    assert!(!Folder::with("").run("check").status.success());
}

#[test]
fn flags_win_over_the_file_and_listen_may_be_repeated() {
    let (old, new) = (origin_of("old"), origin_of("new"));
    let folder = Folder::with(format!(
        "capacity = '1MB'\n{}",
        route("/", &old.url(), "methods = ['GET']")
    ));
    let proxy = Running::spawn(folder.proxy(&format!(
        "--capacity 2MB --listen 127.0.0.1:0 --origin {}",
        new.url()
    )));
    assert_eq!(
        (proxy.stat("capacity_bytes"), proxy.addresses.len()),
        (2_000_000, 2)
    );
    for address in &proxy.addresses {
        Connection::open(*address)
            .ask("GET /a", "")
            .response()
            .expect(200, "new");
    }
    assert_eq!(proxy.ask("PUT /a", "").status, 405);
}

#[test]
fn the_shipped_example_is_accepted() {
    let manifest = std::env::var("CARGO_MANIFEST_DIR").unwrap();
    let folder =
        Folder::with(std::fs::read(format!("{manifest}/../../deploy/mocha-http.toml")).unwrap());
    assert!(folder.run("check").status.success());
}

#[test]
fn more_room_than_the_machine_has_is_a_warning() {
    for (dir, scarce) in [("", "of memory"), ("dir = 'store'", "of disk")] {
        let folder = Folder::with(format!(
            "capacity = '900TB'\norigin = 'http://127.0.0.1:1'\n{dir}"
        ));
        let checked = String::from_utf8(folder.run("check").stderr).unwrap();
        assert!(
            checked.contains(scarce) && folder.start().log().contains(scarce),
            "{checked}"
        );
    }
}
