//! The program under test.

use std::io::{BufRead, BufReader};
use std::net::{SocketAddr, TcpListener};
use std::ops::Range;
use std::process::{Child, Command, ExitStatus, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use super::{Connection, Response, eventually, host};

/// A loopback address that was free a moment ago, for a server that cannot say what it bound.
pub(crate) fn free_address() -> SocketAddr {
    TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
}

#[derive(Debug)]
pub(crate) struct Proxy {
    child: Child,
    pub(crate) address: SocketAddr,
    pub(crate) admin: SocketAddr,
    folder: Option<TempDir>,
}

impl Proxy {
    pub(crate) fn command(origin: &str, flags: &str) -> Command {
        let mut command = host::command();
        command
            .args(["--origin", origin, "--admin", "127.0.0.1:0"])
            .args(flags.split_whitespace());
        if !flags.contains("--listen") {
            command.args(["--listen", "127.0.0.1:0"]);
        }
        command
    }

    pub(crate) fn start(origin: &str, flags: &str) -> Self {
        let mut command = Self::command(origin, flags);
        let folder = host::add_storage(&mut command);
        let mut proxy = Self::spawn(command);
        proxy.folder = folder;
        proxy
    }

    /// For a test that counts on all of the capacity being room for bodies.
    pub(crate) fn in_memory(origin: &str, flags: &str) -> Self {
        Self::spawn(Self::command(origin, flags))
    }

    pub(crate) fn spawn(mut command: Command) -> Self {
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let mut log = BufReader::new(child.stderr.take().unwrap())
            .lines()
            .map_while(Result::ok);
        let mut bound = |name: &str| {
            let mark = format!("{name} listening on ");
            let line = log
                .by_ref()
                .inspect(|line| eprintln!("{line}"))
                .find(|line| line.contains(&mark));
            line.expect("the proxy starts")
                .rsplit(' ')
                .next()
                .unwrap()
                .parse()
                .unwrap()
        };
        let (address, admin) = (bound("proxy"), bound("admin"));
        std::thread::spawn(move || log.for_each(|line| eprintln!("{line}")));
        Self {
            child,
            address,
            admin,
            folder: None,
        }
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    pub(crate) fn connect(&self) -> Connection {
        Connection::open(self.address)
    }

    pub(crate) fn get(&self, target: &str) -> Response {
        self.get_with(target, "")
    }

    pub(crate) fn get_with(&self, target: &str, fields: &str) -> Response {
        let request = format!("GET {target}");
        self.connect().ask(&request, fields).response()
    }

    pub(crate) fn range(&self, target: &str, span: Range<usize>) -> Response {
        self.get_with(
            target,
            &format!("Range: bytes={}-{}", span.start, span.end - 1),
        )
    }

    pub(crate) fn admin(&self, line: &str) -> Response {
        let request = format!("{line} HTTP/1.1\r\nHost: {}\r\n\r\n", self.admin);
        Connection::open(self.admin).send(request).response()
    }

    pub(crate) fn stat(&self, name: &str) -> usize {
        let stats: Value = serde_json::from_slice(&self.admin("GET /stats").body).unwrap();
        stats[name]
            .as_u64()
            .unwrap_or_else(|| panic!("no {name} in {stats}")) as usize
    }

    /// The admin server's entry for one stream, or null.
    pub(crate) fn stream(&self, key: &str) -> Value {
        let listing: Value = serde_json::from_slice(&self.admin("GET /streams").body).unwrap();
        let mut streams = listing["streams"].as_array().unwrap().iter();
        streams
            .find(|stream| stream["key"] == key)
            .cloned()
            .unwrap_or_default()
    }

    /// Waits until nothing is being fetched.
    pub(crate) fn settle(&self) {
        eventually("the fetches end", || self.stat("fetches") == 0);
    }

    /// Sends SIGTERM.
    pub(crate) fn stop(mut self) -> ExitStatus {
        Command::new("sh")
            .args(["-c", &format!("kill {}", self.child.id())])
            .status()
            .unwrap();
        self.child.wait().unwrap()
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
