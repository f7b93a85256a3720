//! What the shared HTTP suite does not reach: the short program, and Pingora's own hooks.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::{Child, Command};
use std::sync::mpsc::{Receiver, channel};
use std::thread;
use std::time::{Duration, Instant};

const PATIENCE: Duration = Duration::from_secs(30);

/// An origin of one connection at a time. It reports each request line, and echoes an upgrade.
fn origin() -> (SocketAddr, Receiver<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, (report, lines)) = (listener.local_addr().unwrap(), channel());
    thread::spawn(move || {
        for mut socket in listener.incoming().flatten() {
            let mut input = BufReader::new(socket.try_clone().unwrap());
            let head = head(&mut input).to_lowercase();
            report.send(head.lines().next().unwrap().into()).unwrap();
            if head.contains("upgrade: websocket") {
                let head = "HTTP/1.1 101 Yes\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n";
                socket.write_all(head.as_bytes()).unwrap();
                let _ = std::io::copy(&mut input, &mut socket);
            } else {
                let response = "HTTP/1.1 103 Hints\r\n\r\nHTTP/1.1 200 OK\r\nConnection: close\r\n\
                                Cache-Control: max-age=60\r\nContent-Length: 10\r\n\r\n0123456789";
                socket.write_all(response.as_bytes()).unwrap();
            }
        }
    });
    (address, lines)
}

fn head(input: &mut impl BufRead) -> String {
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") && input.read_until(b'\n', &mut head).unwrap() > 0 {}
    String::from_utf8_lossy(&head).into_owned()
}

struct Program(Child, SocketAddr);

impl Program {
    /// Starts each of the two programs in front of an origin of its own.
    fn both() -> [(Self, Receiver<String>); 2] {
        ["pingora-upstream", "mocha-pingora"].map(|name| {
            let free = TcpListener::bind("127.0.0.1:0").unwrap().local_addr();
            let (listen, (origin, lines)) = (free.unwrap(), origin());
            let arguments = match name {
                "pingora-upstream" => format!("{listen} {origin}"),
                _ => format!("--listen {listen} --origin http://{origin} --threads 1"),
            };
            let program = std::env::var_os(format!("CARGO_BIN_EXE_{name}")).unwrap();
            let child = Command::new(program).args(arguments.split(' ')).spawn();
            let (program, began) = (Self(child.unwrap(), listen), Instant::now());
            while TcpStream::connect(listen).is_err() {
                assert!(began.elapsed() < PATIENCE, "{name} never listened");
                thread::sleep(Duration::from_millis(10));
            }
            (program, lines)
        })
    }

    /// The response's head, and the connection after it.
    fn ask(&self, request: &[u8]) -> (String, BufReader<TcpStream>) {
        let mut socket = TcpStream::connect(self.1).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.write_all(request).unwrap();
        let mut input = BufReader::new(socket);
        (head(&mut input), input)
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

fn text(input: impl Read, length: u64) -> String {
    std::io::read_to_string(input.take(length)).unwrap()
}

#[test]
fn a_range_of_what_was_fetched_is_a_hit() {
    for (program, lines) in Program::both() {
        let (_, body) = program.ask(b"GET /a HTTP/1.0\r\n\r\n");
        assert_eq!(text(body, 10), "0123456789");
        let (head, body) = program.ask(b"GET /a HTTP/1.0\r\nRange: bytes=3-5\r\n\r\n");
        assert!(
            head.contains(" 206 ") && head.contains("mocha; hit"),
            "{head}"
        );
        assert_eq!(text(body, 3), "345");
        assert_eq!(lines.try_iter().collect::<Vec<_>>(), ["get /a http/1.1"]);
    }
}

#[test]
fn an_upgrade_is_left_to_pingora() {
    for (program, _lines) in Program::both() {
        let request =
            b"GET /a HTTP/1.1\r\nHost: a\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n";
        let (head, mut tunnel) = program.ask(request);
        assert!(head.contains(" 101 "), "{head}");
        tunnel.get_mut().write_all(b"ping").unwrap();
        assert_eq!(text(tunnel, 4), "ping");
    }
}
