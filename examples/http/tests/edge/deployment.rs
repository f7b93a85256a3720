//! The program with a folder of its own, and what it says.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};
use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{Connection, Response, eventually};

/// A folder with a `mocha.toml`.
pub(crate) struct Folder(TempDir);

impl Folder {
    pub(crate) fn with(config: impl AsRef<[u8]>) -> Self {
        let folder = Self(TempDir::new().unwrap());
        folder.write("mocha.toml", config);
        folder
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), text).unwrap();
    }

    /// The program with these words and the file, and none of this machine's credentials.
    pub(crate) fn command(&self, words: &str) -> Command {
        let mut command = Command::new(program());
        command.env_clear().args(words.split_whitespace());
        command.arg("--config").arg(self.path("mocha.toml"));
        command
    }

    pub(crate) fn run(&self, words: &str) -> Output {
        self.command(words).output().unwrap()
    }

    pub(crate) fn proxy(&self, flags: &str) -> Command {
        self.command(&format!(
            "proxy --listen 127.0.0.1:0 --admin 127.0.0.1:0 {flags}"
        ))
    }

    pub(crate) fn start(&self) -> Running {
        Running::spawn(self.proxy(""))
    }

    /// The access log, once it has `count` lines.
    pub(crate) fn lines(&self, name: &str, count: usize) -> Vec<Value> {
        let text = || std::fs::read_to_string(self.path(name)).unwrap_or_default();
        eventually("the lines are written", || {
            text().matches('\n').count() >= count
        });
        text()
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }
}

pub(crate) fn program() -> std::ffi::OsString {
    std::env::var_os("CARGO_BIN_EXE_mocha-http").expect("cargo test names the program")
}

pub(crate) struct Running {
    child: Child,
    log: Arc<Mutex<String>>,
    pub(crate) addresses: Vec<SocketAddr>,
    admin: SocketAddr,
}

impl Running {
    pub(crate) fn spawn(mut command: Command) -> Self {
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let (log, lines) = (
            Arc::<Mutex<String>>::default(),
            BufReader::new(child.stderr.take().unwrap()).lines(),
        );
        let shared = log.clone();
        let reader = std::thread::spawn(move || {
            for line in lines.map_while(Result::ok) {
                eprintln!("{line}");
                *shared.lock() += &(line + "\n");
            }
        });
        let bound = |name: &str| -> Vec<SocketAddr> {
            let (log, mark) = (log.lock(), format!("{name} listening on "));
            log.lines()
                .filter_map(|line| line.split_once(&mark)?.1.parse().ok())
                .collect()
        };
        eventually("the proxy starts", || {
            reader.is_finished() || !bound("admin").is_empty()
        });
        let (addresses, admin) = (bound("proxy"), bound("admin")[0]);
        Self {
            child,
            log,
            addresses,
            admin,
        }
    }

    pub(crate) fn log(&self) -> String {
        self.log.lock().clone()
    }

    pub(crate) fn connect(&self) -> Connection {
        Connection::open(self.addresses[0])
    }

    pub(crate) fn get(&self, target: &str) -> Response {
        self.ask(&format!("GET {target}"), "")
    }

    pub(crate) fn ask(&self, line: &str, fields: &str) -> Response {
        self.connect().ask(line, fields).response()
    }

    pub(crate) fn get_from(&self, host: &str, target: &str) -> Response {
        let request = format!("GET {target} HTTP/1.1\r\nHost: {host}\r\n\r\n");
        self.connect().send(request).response()
    }

    pub(crate) fn admin(&self, line: &str) -> (u16, String) {
        let request = format!("{line} HTTP/1.1\r\nHost: {}\r\n\r\n", self.admin);
        let response = Connection::open(self.admin).send(request).response();
        (response.status, String::from_utf8(response.body).unwrap())
    }

    pub(crate) fn stat(&self, name: &str) -> usize {
        let stats: Value = serde_json::from_str(&self.admin("GET /stats").1).unwrap();
        stats[name].as_u64().unwrap() as usize
    }

    pub(crate) fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.id());
        assert!(
            Command::new("sh")
                .args(["-c", &kill])
                .status()
                .unwrap()
                .success()
        );
    }

    /// Sends SIGHUP, and says whether the file was taken.
    pub(crate) fn reload(&self) -> bool {
        let outcomes =
            || ["reloaded", "reload failed"].map(|words| self.log().matches(words).count());
        let before = outcomes();
        self.signal("HUP");
        eventually("the reload ends", || outcomes() != before);
        outcomes()[0] > before[0]
    }

    pub(crate) fn ends_well(mut self) {
        eventually("the proxy ends", || {
            self.child.try_wait().unwrap().is_some()
        });
        assert!(self.child.wait().unwrap().success());
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// A `[[route]]` table.
pub(crate) fn route(prefix: &str, origin: &str, more: &str) -> String {
    format!("[[route]]\nprefix = {prefix:?}\norigin = {origin:?}\n{more}\n")
}

/// A proxy with one route for everything.
pub(crate) fn deploy(origin: &str, more: &str) -> (Folder, Running) {
    let folder = Folder::with(route("/", origin, more));
    let proxy = folder.start();
    (folder, proxy)
}

/// An origin whose files all hold `text`.
pub(crate) fn origin_of(text: &'static str) -> crate::support::Origin {
    let file = crate::support::File::of(text).with("ETag", &format!("{text:?}"));
    crate::support::Origin::start(move |request| file.answer(request))
}
