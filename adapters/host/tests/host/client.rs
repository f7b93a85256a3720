//! What the tests share: a host with an admin server, and a bare HTTP client.

use std::net::SocketAddr;
use std::time::Duration;

use mocha_host::{Admin, Host, Options};
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

/// A host of 1 MiB that prefetches nothing.
pub(crate) async fn host() -> Host<String> {
    let mut options = Options::new(1 << 20);
    options.admin = Some(([127, 0, 0, 1], 0).into());
    options.prefetch_window = Duration::ZERO;
    Host::start(&options, |builder| builder).await.unwrap()
}

pub(crate) async fn until(mut condition: impl FnMut() -> bool) {
    let wait = async {
        while !condition() {
            sleep(Duration::from_millis(2)).await;
        }
    };
    timeout(PATIENCE, wait)
        .await
        .expect("the condition never held");
}

pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) head: String,
    pub(crate) body: String,
}

impl Reply {
    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }
}

/// The status and JSON of a GET that needs no socket.
pub(crate) async fn answer(admin: &Admin<String>, target: &str) -> (u16, Value) {
    let (request, ()) = http::Request::get(target).body(()).unwrap().into_parts();
    let reply = admin.answer(&request).await;
    (
        reply.status().as_u16(),
        serde_json::from_slice(reply.body()).unwrap(),
    )
}

/// Sends a request such as `GET /stats`.
pub(crate) async fn ask(address: SocketAddr, request: &str) -> Reply {
    let mut socket = TcpStream::connect(address).await.unwrap();
    let request = format!("{request} HTTP/1.1\r\nhost: admin\r\nconnection: close\r\n\r\n");
    // A server that refuses a request need not read it to its end.
    let _ = socket.write_all(request.as_bytes()).await;
    let _ = socket.shutdown().await;
    let mut reply = Vec::new();
    let _ = timeout(PATIENCE, socket.read_to_end(&mut reply))
        .await
        .unwrap();
    let (head, body) = str::from_utf8(&reply)
        .unwrap()
        .split_once("\r\n\r\n")
        .unwrap();
    Reply {
        status: head[9..12].parse().unwrap(),
        head: head.to_owned(),
        body: body.to_owned(),
    }
}
