//! The short programs, each as a process.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

struct Program {
    child: Child,
    address: String,
}

impl Program {
    fn start(name: &str, source: &str) -> Self {
        let mut child = Command::new(std::env::var_os(format!("CARGO_BIN_EXE_{name}")).unwrap())
            .args(["127.0.0.1:0", source])
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let line = BufReader::new(child.stderr.take().unwrap()).lines().next();
        let address = line.unwrap().unwrap().replace("listening on ", "");
        Self { child, address }
    }

    /// The head and body of the response.
    fn get(&self, fields: &str) -> (String, String) {
        let mut socket = TcpStream::connect(&self.address).unwrap();
        let patience = Some(Duration::from_secs(30));
        socket.set_read_timeout(patience).unwrap();
        let request = format!("GET /film.mp4 HTTP/1.0\r\nHost: a.example\r\n{fields}\r\n");
        socket.write_all(request.as_bytes()).unwrap();
        let mut response = String::new();
        socket.read_to_string(&mut response).unwrap();
        let (head, body) = response.split_once("\r\n\r\n").unwrap();
        (head.to_owned(), body.to_owned())
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = (self.child.kill(), self.child.wait());
    }
}

#[test]
fn each_program_serves_a_range_after_its_source_has_gone() {
    let folder = tempfile::tempdir().unwrap();
    let film: String = (0..100_000).map(|n| format!("{n:06} ")).collect();
    std::fs::write(folder.path().join("film.mp4"), &film).unwrap();
    let files = Program::start("axum-files", folder.path().to_str().unwrap());
    let axum = Program::start("axum-upstream", &files.address);
    let hyper = Program::start("hyper-upstream", &axum.address);
    assert!(hyper.get("").1 == film);
    drop(folder);
    // Each is the source of the next, and is dropped before that one is asked.
    for program in [files, axum, hyper] {
        let (head, body) = program.get("Range: bytes=350000-350005\r\n");
        assert!(
            head.contains(" 206 ") && head.contains("mocha; hit"),
            "{head}"
        );
        assert_eq!(body, "050000");
    }
}
