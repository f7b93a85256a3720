//! The program as an operator starts and stops it.

use std::fs;
use std::process::Stdio;

use mocha_rtsp::client::{Client, Options, Protocol, Trust};
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, BufReader, Lines};
use tokio::process::{Child, ChildStderr, Command};

use super::rig::{
    Axis, Clip, Origin, Player, Quirks, Script, Scripted, Tap, TestProxy, eventually,
};

fn proxy(flags: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_mocha-rtsp"));
    command
        .args(["proxy", "--listen", "127.0.0.1:0"])
        .args(flags)
        .env_remove("MOCHA_LOG")
        .kill_on_drop(true);
    command
}

struct Running {
    child: Child,
    log: Lines<BufReader<ChildStderr>>,
    address: String,
}

impl Running {
    async fn start(flags: &[&str]) -> Self {
        let mut child = proxy(flags).stderr(Stdio::piped()).spawn().unwrap();
        let log = BufReader::new(child.stderr.take().unwrap()).lines();
        let mut running = Self {
            child,
            log,
            address: String::new(),
        };
        running.address = running.logged("rtsp listening on ").await;
        running
    }

    /// What follows `mark` in the next line of the log that has it.
    async fn logged(&mut self, mark: &str) -> String {
        loop {
            if let Some((_, rest)) = self
                .log
                .next_line()
                .await
                .unwrap()
                .expect(mark)
                .split_once(mark)
            {
                return rest.to_owned();
            }
        }
    }

    async fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.id().unwrap());
        assert!(
            Command::new("sh")
                .args(["-c", &kill])
                .status()
                .await
                .unwrap()
                .success()
        );
    }
}

/// A fifth of a second.
fn glimpse() -> Script {
    Script::new(Axis::File, 1).with(|script| script.frames = 5)
}

#[cfg(unix)]
#[tokio::test]
async fn sigterm_lets_a_play_end_within_the_drain_and_says_bye_to_the_others() {
    let long = Clip::of(9000);
    for (clip, drain) in [
        (Clip::of(27), "1h"),
        (long, "100ms"),
        (Clip { live: true, ..long }, "1h"),
    ] {
        let origin = Origin::start(clip, Quirks::default()).await;
        let mut proxy = Running::start(&["--origin", &origin.url(), "--drain", drain]).await;
        let mut player = Player::open(&format!("rtsp://{}/a", proxy.address)).await;
        player.play("npt=0-").await;
        player.read(3).await;
        proxy.signal("TERM").await;
        let frames = player.finish().await.video.len();
        assert_eq!(
            frames == clip.frames as usize,
            clip.frames == 27,
            "{frames}"
        );
        assert!(proxy.child.wait().await.unwrap().success());
    }
}

#[cfg(unix)]
#[tokio::test]
async fn the_file_gives_routes_and_a_log_and_sighup_reads_it_again() {
    let (origin, folder) = (
        Scripted::start(glimpse()).await,
        tempfile::tempdir().unwrap(),
    );
    let [file, log] = ["mocha.toml", "access.log"].map(|name| folder.path().join(name));
    let write = |prefix| {
        let route = format!(
            "[[route]]\nprefix = '{prefix}'\norigin = '{}'",
            origin.url()
        );
        fs::write(
            &file,
            format!("access-log = 'access.log'\ntime-shift = '1m'\n{route}"),
        )
        .unwrap();
    };
    write("/one/");
    let mut proxy = Running::start(&["--config", file.to_str().unwrap()]).await;
    let [one, two] =
        ["one/a?token=secret", "two/a"].map(|path| format!("rtsp://{}/{path}", proxy.address));
    for _ in ["miss", "hit"] {
        Tap::watch(&one, "npt=0-").await.assert_frames(0..5);
    }
    assert_eq!(Tap::refusal(&two, "npt=0-").await, Some(404));
    let plays = || {
        let text = fs::read_to_string(&log).unwrap();
        assert!(!text.contains("secret"));
        let lines = text
            .lines()
            .filter_map(|line| serde_json::from_str::<Value>(line).ok());
        let plays =
            lines.filter(|line| line["method"] == "PLAY" && line["bytes"].as_u64() > Some(1000));
        plays
            .map(|line| line["cache"].to_string())
            .collect::<Vec<_>>()
    };
    eventually("both plays are logged", || {
        plays() == [r#""miss""#, r#""hit""#]
    })
    .await;

    for (prefix, outcome) in [("/two/", "reloaded"), ("no slash", "the old settings stay")] {
        write(prefix);
        proxy.signal("HUP").await;
        proxy.logged(outcome).await;
        assert_eq!(Tap::refusal(&one, "npt=0-").await, Some(404));
        assert_eq!(Tap::refusal(&two, "npt=0-").await, None);
    }
}

#[tokio::test]
async fn check_accepts_what_a_proxy_would_and_names_the_line_of_a_fault() {
    let folder = tempfile::tempdir().unwrap();
    let route = "[[route]]\norigin = 'rtsp://ann:secret@127.0.0.1:1'\n";
    for (text, fault) in [
        (
            "origin = 'rtsps://localhost'\nlogin = ['a:b', 'c:d']".to_owned(),
            "",
        ),
        (
            format!("{route}time-query = 'from,to'\nignore-query = ['t']\ntime-shift = '1h'"),
            "",
        ),
        (String::new(), "give --origin"),
        (format!("{route}{route}"), "line 3: another route"),
        (format!("{route}time-shift = 'long'"), "line 1"),
        (format!("{route}time-shift = '31d'"), "at most 30 days"),
        (format!("{route}time-query = 'from'"), "two keys"),
        (format!("{route}origin-ca = 'none.pem'"), "none.pem"),
        (format!("{route}colour = 'red'"), "colour"),
        (format!("login = 'secret'\n{route}"), "line 1: a login is"),
        ("[[route]]\nprefix = '/a'".to_owned(), "no origin"),
    ] {
        let file = folder.path().join("mocha.toml");
        fs::write(&file, &text).unwrap();
        let mut check = Command::new(env!("CARGO_BIN_EXE_mocha-rtsp"));
        let output = check
            .args(["check", "--config"])
            .arg(file)
            .output()
            .await
            .unwrap();
        let error = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.success(), fault.is_empty(), "{text}: {error}");
        assert!(
            error.contains(fault) && !error.contains("secret") && error.lines().count() <= 1,
            "{error}"
        );
    }
}

#[tokio::test]
async fn tls_runs_to_players_and_to_an_origin_whose_certificate_is_trusted() {
    let (origin, folder) = (
        Scripted::start(glimpse()).await,
        tempfile::tempdir().unwrap(),
    );
    let [cert, key] = ["cert.pem", "key.pem"].map(|name| folder.path().join(name));
    let made = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    fs::write(&cert, made.cert.pem()).unwrap();
    fs::write(&key, made.signing_key.serialize_pem()).unwrap();
    let [cert_flag, key_flag] = [&cert, &key].map(|path| path.to_str().unwrap());
    let parent = Running::start(&[
        "--origin",
        &origin.url(),
        "--tls-cert",
        cert_flag,
        "--tls-key",
        key_flag,
    ])
    .await;
    let (by_address, trust) = (
        format!("rtsps://{}", parent.address),
        Trust::in_file(&cert).unwrap(),
    );
    let by_name = by_address.replace("127.0.0.1", "localhost");

    let child = TestProxy::routed(&by_name, |route| {
        route.trust(trust.clone()).transport(Protocol::Udp)
    })
    .await;
    Tap::watch(&child.url("/a"), "npt=0-")
        .await
        .assert_frames(0..5);
    let untrusting = TestProxy::routed(&by_name, |route| route).await;
    assert_eq!(
        Tap::refusal(&untrusting.url("/a"), "npt=0-").await,
        Some(502)
    );
    let misnamed =
        Client::connect_with(&by_address.parse().unwrap(), Options::default(), &trust).await;
    assert!(misnamed.is_err());
}

#[tokio::test]
async fn a_bad_flag_is_one_line_that_shows_no_password() {
    let cases: [(&[&str], &str); 3] = [
        (
            &["--origin", "http://ann:secret@films"],
            "must start with rtsp://",
        ),
        (&["--origin", "rtsp://ann:secret@films:0"], "port"),
        (
            &["--origin", "rtsp://127.0.0.1:1", "--origin-timeout", "0"],
            "--origin-timeout",
        ),
    ];
    for (flags, cause) in cases {
        let output = proxy(flags).output().await.unwrap();
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(
            !output.status.success() && error.lines().count() == 1,
            "{error}"
        );
        assert!(
            error.contains(cause) && !error.contains("secret"),
            "{error}"
        );
    }
}
