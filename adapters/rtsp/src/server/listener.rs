//! Accepts connections, up to a limit, until told to stop.

use std::sync::Arc;
use std::time::Duration;

use mocha_host::{Stopping, accept};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};

use super::{Source, connection};
use crate::wire::{Message, Reader, Response, Socket, Writer};

/// What a server allows its players.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The most connections at once. More are answered with 503.
    pub connections: usize,
    /// A connection is closed after this long without a sign of life.
    pub idle: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: 4096,
            idle: Duration::from_secs(60),
        }
    }
}

/// An RTSP server for a [`Source`]. Clones serve the same source.
#[derive(Debug)]
#[must_use]
pub struct Server<S> {
    pub(super) source: Arc<S>,
    pub(super) limits: Limits,
}

impl<S: Source> Server<S> {
    /// A server with the default limits.
    pub fn new(source: Arc<S>) -> Self {
        Self {
            source,
            limits: Limits::default(),
        }
    }

    /// Sets what players are allowed.
    pub fn limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// Serves the players that connect, until `stop` completes.
    pub async fn serve(&self, listener: TcpListener, stop: impl Future) {
        let run = |socket, _, mut stopping: Stopping| {
            let stop = async move { stopping.wait().await };
            connection::run(self.clone(), Socket::new(socket), stop)
        };
        accept(listener, self.limits.connections, stop, run, refuse).await;
    }

    /// Serves one player over any byte stream, such as a tunnel. Its packets are interleaved.
    pub async fn serve_stream(self, stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static) {
        connection::run(self, Socket::over(stream), std::future::pending::<()>()).await;
    }
}

impl<S> Clone for Server<S> {
    fn clone(&self) -> Self {
        Self {
            source: self.source.clone(),
            limits: self.limits,
        }
    }
}

/// Serves `source` to the players that connect, until `stop` completes.
pub async fn serve<S: Source>(
    listener: TcpListener,
    source: Arc<S>,
    limits: Limits,
    stop: impl Future,
) {
    Server::new(source)
        .limits(limits)
        .serve(listener, stop)
        .await;
}

/// Answers the first request with 503.
async fn refuse(mut socket: TcpStream) {
    if let Ok(Some(Message::Request(request))) = Reader::new(&mut socket).next().await {
        let mut writer = Writer::new(socket);
        writer.response(&Response::new(503).with("CSeq", request.headers.cseq().unwrap_or(0)));
        // There is nobody else to tell.
        let _ = writer.flush().await;
    }
}
