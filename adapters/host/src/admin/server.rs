//! The admin server's connections and their limits.

use std::convert::Infallible;
use std::future::pending;
use std::net::SocketAddr;
use std::time::Duration;

use http_body_util::Full;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use mocha_cache::Key;
use tokio::io::{AsyncWriteExt, copy, sink};
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

use super::{Admin, history};
use crate::{ListenError, accept, listen};

const CONNECTIONS: usize = 64;
const HEAD_BYTES: usize = 64 << 10;
/// For a request's head to arrive, which also ends an idle connection.
const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
/// A connection is asked to close after this long, and cut after twice that.
const LIFETIME: Duration = Duration::from_secs(30);

impl<K: Key> Admin<K> {
    /// [Serves](Self::serve) on the address of `--admin`, if the host was started with that flag.
    ///
    /// # Errors
    ///
    /// If the address cannot be bound.
    pub fn start(self) -> anyhow::Result<Option<SocketAddr>> {
        let address = self.host.shared.admin.get().copied();
        Ok(address.map(|address| self.serve(address)).transpose()?)
    }

    /// Serves on `address` until the host shuts down, and returns the address that was bound.
    ///
    /// # Errors
    ///
    /// If the address cannot be bound.
    pub fn serve(self, address: SocketAddr) -> Result<SocketAddr, ListenError> {
        let host = self.host.clone();
        let _runtime = host.shared.runtime.enter();
        let listener = listen("admin", address)?;
        let bound = listener.local_addr().unwrap_or(address);
        let sampler = self.clone();
        host.spawn(async move {
            loop {
                sleep(history::FIRST_STEP).await;
                sampler.take_sample();
            }
        });
        let serve = move |socket, _, _| connection(socket, self.clone());
        host.spawn(accept(
            listener,
            CONNECTIONS,
            pending::<()>(),
            serve,
            refuse,
        ));
        Ok(bound)
    }
}

async fn connection<K: Key>(socket: TcpStream, admin: Admin<K>) {
    let service = service_fn(move |request: http::Request<_>| {
        let (admin, (head, _)) = (admin.clone(), request.into_parts());
        async move { Ok::<_, Infallible>(admin.answer(&head).await.map(Full::new)) }
    });
    let mut connection = std::pin::pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEAD_TIMEOUT)
            .max_buf_size(HEAD_BYTES)
            .half_close(true)
            .serve_connection(TokioIo::new(socket), service)
    );
    if timeout(LIFETIME, connection.as_mut()).await.is_err() {
        connection.as_mut().graceful_shutdown();
        let _ = timeout(LIFETIME, connection).await;
    }
}

async fn refuse(mut socket: TcpStream) {
    let reply =
        b"HTTP/1.1 503 Service Unavailable\r\nconnection: close\r\ncontent-length: 0\r\n\r\n";
    let _ = socket.write_all(reply).await;
    // Closing with the request unread would reset the connection, and lose the reply.
    let _ = copy(&mut socket, &mut sink()).await;
}
