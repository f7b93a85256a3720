//! SIGTERM, and upgrades.

use std::net::{TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::process::Command;

use crate::deployment::*;
use crate::support::*;

#[test]
fn a_download_survives_sigterm_while_new_connections_are_refused() {
    let file = File::new(48 * MIB);
    let (body, origin) = (
        file.body(),
        Origin::start(move |request| file.answer(request)),
    );
    let folder = Folder::with(format!("drain = '1h'\norigin = '{}'", origin.url()));
    let proxy = folder.start();
    let (mut download, mut idle, _silent) = (proxy.connect(), proxy.connect(), proxy.connect());
    idle.ask("GET /b", "Range: bytes=0-0").response();
    let head = download.ask("GET /a", "").head();
    assert_eq!(proxy.admin("GET /health").0, 200);
    proxy.signal("TERM");
    eventually("it stops listening", || {
        TcpStream::connect(proxy.addresses[0]).is_err()
    });
    assert_eq!(proxy.admin("GET /health").0, 503);
    assert!(origin.sent() < body.len());
    download.finish(head).expect(200, body);
    proxy.ends_well();
}

#[test]
fn a_response_that_outlasts_the_drain_is_cut_and_logged() {
    let file = File::new(48 * MIB);
    let origin = Origin::start(move |request| file.answer(request));
    let folder = Folder::with(format!(
        "drain = '50ms'\naccess-log = 'log'\norigin = '{}'",
        origin.url()
    ));
    let proxy = folder.start();
    let mut download = proxy.connect();
    let head = download.ask("GET /a", "").head();
    proxy.signal("TERM");
    proxy.ends_well();
    assert!(!download.finish(head).whole);
    assert!(folder.lines("log", 1)[0]["bytes"].as_u64().unwrap() < 48 << 20);
}

#[test]
fn with_a_socket_from_systemd_an_upgrade_refuses_nobody() {
    let (origin, socket) = (origin_of("a"), TcpListener::bind("127.0.0.1:0").unwrap());
    let start = || {
        // The protocol of sd_listen_fds(3).
        let script = r#"LISTEN_FDS=1 LISTEN_PID=$$ exec "$0" "$@" 3<&0"#;
        let mut command = Command::new("sh");
        command
            .args(["-c", script])
            .arg(program())
            .stdin(OwnedFd::from(socket.try_clone().unwrap()));
        command.args([
            "proxy",
            "--listen",
            "127.0.0.1:0",
            "--admin",
            "127.0.0.1:0",
            "--origin",
            &origin.url(),
        ]);
        Running::spawn(command)
    };
    let old = start();
    assert_eq!(old.addresses, [socket.local_addr().unwrap()]);
    let mut late = old.connect();
    old.get("/a").expect(200, "a");
    old.signal("TERM");
    eventually("it stops", || old.log().contains("stopping"));
    late.ask("GET /a", "").response().expect(200, "a");
    let mut between = old.connect();
    between.ask("GET /a", "");
    old.ends_well();
    let _new = start();
    between.response().expect(200, "a");
}
