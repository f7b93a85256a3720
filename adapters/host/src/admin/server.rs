//! The admin server's connections and their limits.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use mocha_cache::Key;
use tokio::io::{AsyncWriteExt, copy, sink};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::{Admin, routes};
use crate::accept;

const CONNECTIONS: usize = 64;
const HEAD_BYTES: usize = 64 << 10;
/// For a request's head to arrive, which also ends an idle connection.
const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
/// A connection is asked to close after this long, and cut after twice that.
const LIFETIME: Duration = Duration::from_secs(30);
/// Replies being worked out at once. A listing reads every stream, so these run off the viewers' threads.
const WORKERS: usize = 2;

pub(super) async fn serve<K: Key>(listener: TcpListener, admin: Arc<Admin<K>>) {
    let workers = Arc::new(Semaphore::new(WORKERS));
    let serve = |socket, _, _| connection(socket, Arc::clone(&admin), Arc::clone(&workers));
    accept(listener, CONNECTIONS, pending::<()>(), serve, refuse).await;
}

async fn connection<K: Key>(socket: TcpStream, admin: Arc<Admin<K>>, workers: Arc<Semaphore>) {
    let service = service_fn(move |request: http::Request<_>| {
        let (admin, workers, (head, _)) = (
            Arc::clone(&admin),
            Arc::clone(&workers),
            request.into_parts(),
        );
        async move {
            let turn = workers.acquire_owned().await?;
            let reply = spawn_blocking(move || (routes::answer(&admin, &head), turn));
            anyhow::Ok(reply.await?.0)
        }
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
