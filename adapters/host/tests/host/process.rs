//! `examples/echo.rs` as a process.

use std::io::{BufRead, BufReader, Lines, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;
use std::process::{Child, ChildStderr, Command, Stdio};
use std::sync::LazyLock;

use crate::client::PATIENCE;

struct Server {
    process: Child,
    log: Lines<BufReader<ChildStderr>>,
}

static PROGRAM: LazyLock<PathBuf> = LazyLock::new(|| {
    let profile = std::env::current_exe()
        .unwrap()
        .ancestors()
        .nth(2)
        .unwrap()
        .to_owned();
    let program = profile.join("examples/echo");
    // `cargo test` builds examples, unless it is given particular targets.
    if !program.exists() {
        let mut build = Command::new(env!("CARGO"));
        build
            .args(["build", "--example", "echo", "--target-dir"])
            .arg(profile.parent().unwrap());
        build.args(profile.ends_with("release").then_some("--release"));
        assert!(build.status().unwrap().success());
    }
    program
});

/// The example, behind a shell that first runs `setup`.
fn echo(setup: &str, arguments: &str) -> Command {
    let mut command = Command::new("sh");
    command
        .arg("-c")
        .arg(format!("{setup}\nexec \"$0\" {arguments}"))
        .arg(&*PROGRAM)
        .env_remove("MOCHA_LOG");
    command
}

impl Server {
    fn start(setup: &str, arguments: &str) -> (Self, SocketAddr) {
        let mut process = echo(setup, &format!("--listen 0 {arguments}"))
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let log = BufReader::new(process.stderr.take().unwrap()).lines();
        let mut server = Self { process, log };
        let address = server.logged("echo listening on ").parse().unwrap();
        (server, address)
    }

    /// What follows `text` in the next line that has it.
    fn logged(&mut self, text: &str) -> String {
        let rest = self
            .log
            .find_map(|line| Some(line.unwrap().split_once(text)?.1.to_owned()));
        rest.unwrap_or_else(|| panic!("{text:?} was not logged"))
    }

    fn stop(&mut self, signal: &str) -> Option<i32> {
        Command::new("sh")
            .arg("-c")
            .arg(format!("kill -{signal} {}", self.process.id()))
            .status()
            .unwrap();
        self.process.wait().unwrap().code()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = (self.process.kill(), self.process.wait());
    }
}

fn say(socket: &mut TcpStream, words: &[u8]) {
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.write_all(words).unwrap();
    let mut heard = vec![0; words.len()];
    socket.read_exact(&mut heard).unwrap();
    assert_eq!(heard, words);
}

#[test]
fn a_signal_stops_the_server_cleanly_with_a_client_connected() {
    for (signal, threads) in [("TERM", "--threads 1"), ("INT", "--threads 3 --admin 0")] {
        let (mut server, address) = Server::start("", threads);
        let mut client = TcpStream::connect(address).unwrap();
        say(&mut client, b"hello");
        assert_eq!(server.stop(signal), Some(0));
        server.logged("stopping");
    }
}

#[test]
fn an_error_is_one_line_with_its_cause() {
    let (_server, taken) = Server::start("", "");
    for (arguments, status, cause) in [
        ("", 2, "not provided: --listen"),
        ("--listen 0 --capacity 12XB", 2, "\"12XB\" is not a size"),
        ("--listen 0 --capacty 1", 2, "'--capacity'"),
        ("--listen 0 --policy best", 2, "choose from demand"),
        ("--listen 0 --segmenter 'a\nb'", 2, "unknown segmenter"),
        ("--listen 0 --threads 0", 2, "--threads"),
        (
            "--listen 0 --capacity 0",
            1,
            "capacity must be more than zero",
        ),
        (
            "--listen 0 --prefetch-period 0",
            1,
            "period must be longer than zero",
        ),
        (&format!("--listen {taken}"), 1, "in use"),
    ] {
        let output = echo("", arguments).output().unwrap();
        let error = String::from_utf8(output.stderr).unwrap();
        assert_eq!(
            (output.status.code(), error.lines().count()),
            (Some(status), 1),
            "{error}"
        );
        assert!(
            error.starts_with("error: ") && error.contains(cause) && output.stdout.is_empty(),
            "{error}"
        );
    }
}

#[test]
fn a_clients_text_cannot_forge_or_flood_a_log_line() {
    let (mut server, address) = Server::start("", "");
    let mut client = TcpStream::connect(address).unwrap();
    say(&mut client, "a\r\nERROR b\u{202e}\x1b[2J".as_bytes());
    let line = server.logged("heard ");
    assert!(
        line.starts_with(r"a\r\nERROR b\u{202e}") && !line.contains('\x1b'),
        "{line}"
    );
    say(&mut client, &[b'x'; 4000]);
    assert!(server.logged("heard ").len() < 2100);
}

#[test]
fn a_log_that_nobody_reads_stalls_no_client() {
    let (mut server, address) = Server::start("", "--threads 1");
    let mut client = TcpStream::connect(address).unwrap();
    // More lines than the pipe and the log's queue hold together.
    (0..6000).for_each(|_| say(&mut client, &[b'x'; 100]));
    server.logged("log lines were dropped");
}

#[test]
fn running_out_of_file_handles_only_delays_new_clients() {
    let (mut server, address) = Server::start("ulimit -n 32", "--threads 1");
    let mut clients: Vec<_> = (0..40)
        .map(|_| TcpStream::connect(address).unwrap())
        .collect();
    server.logged("cannot accept connections");
    say(&mut clients[0], b"still served");
    clients.drain(..39);
    say(&mut clients[0], b"served at last");
}

#[test]
fn a_low_soft_limit_on_file_handles_is_raised() {
    let (_server, address) = Server::start("ulimit -S -n 32", "");
    let mut clients: Vec<_> = (0..60)
        .map(|_| TcpStream::connect(address).unwrap())
        .collect();
    say(&mut clients[59], b"served");
}
