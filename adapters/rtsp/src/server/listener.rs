//! Accepts connections, up to a limit, until told to stop.

use std::sync::Arc;
use std::time::Duration;

use mocha_host::{AccessLog, Listeners, Stopping};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};

use super::{Source, connection};
use crate::wire::{Credentials, Message, Reader, Response, Socket, Writer};

/// How long connections get to say BYE once the drain is over.
const FAREWELL: Duration = Duration::from_secs(1);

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

/// How a [`Server`] treats its players. Start from the default, and set fields.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Settings {
    /// How many may connect, and how long they may be silent.
    pub limits: Limits,
    /// If there are any, a player must prove by Digest that it has one of these passwords.
    pub users: Vec<Credentials>,
    /// Speak `rtsps://` with this certificate. Packets are then always interleaved.
    #[cfg(feature = "tls")]
    pub tls: Option<mocha_host::Tls>,
    /// Takes a line for each request but keep-alives. A PLAY's is written when the play ends.
    pub access_log: Option<AccessLog>,
    /// How long plays that have an end may go on once the server is told to stop.
    pub drain: Duration,
}

/// An RTSP server for a [`Source`]. Clones serve the same source.
#[derive(Debug)]
#[must_use]
pub struct Server<S> {
    pub(super) source: Arc<S>,
    pub(crate) settings: Arc<Settings>,
}

impl<S: Source> Server<S> {
    /// A server of `source`.
    pub fn new(source: Arc<S>, settings: Settings) -> Self {
        let settings = Arc::new(settings);
        Self { source, settings }
    }

    /// Serves the players that connect, until `stop` completes.
    pub async fn serve(&self, listeners: impl Into<Listeners>, stop: impl Future) {
        Self::serve_latest(|| self.clone(), listeners.into(), stop).await;
    }

    /// Serves one player over any byte stream, such as a tunnel. Its packets are interleaved.
    pub async fn serve_stream(self, stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static) {
        connection::run(self, Socket::over(stream), std::future::pending::<()>()).await;
    }

    /// [`serve`](Self::serve), with the server that `latest` gives for each connection.
    pub(crate) async fn serve_latest(
        latest: impl Fn() -> Self,
        listeners: Listeners,
        stop: impl Future,
    ) {
        let run = |socket, _, mut stopping: Stopping| {
            let server = latest();
            async move {
                if let Some(socket) = server.secure(socket).await {
                    connection::run(server, socket, stopping.wait()).await;
                }
            }
        };
        let stop = async {
            stop.await;
            latest().settings.drain.saturating_add(FAREWELL)
        };
        let limit = latest().settings.limits.connections;
        listeners
            .accept(limit, stop, run, |socket| latest().refuse(socket))
            .await;
    }

    pub(super) fn is_secure(&self) -> bool {
        #[cfg(feature = "tls")]
        return self.settings.tls.is_some();
        #[cfg(not(feature = "tls"))]
        false
    }

    async fn secure(&self, socket: TcpStream) -> Option<Socket> {
        #[cfg(feature = "tls")]
        if let Some(tls) = &self.settings.tls {
            let patience = self.settings.limits.idle.min(Duration::from_secs(10));
            let stream = tokio::time::timeout(patience, tls.accept(socket))
                .await
                .ok()?
                .ok()?;
            return Some(Socket::new(tokio_rustls::TlsStream::from(stream)));
        }
        Some(Socket::new(socket))
    }

    /// Answers the first request with 503.
    async fn refuse(self, socket: TcpStream) {
        if let Some(socket) = self.secure(socket).await
            && let Ok(Some(Message::Request(request))) = Reader::new(socket.clone()).next().await
        {
            let mut writer = Writer::new(socket);
            writer.response(&Response::new(503).with("CSeq", request.headers.cseq().unwrap_or(0)));
            // There is nobody else to tell.
            let _ = writer.flush().await;
        }
    }
}

impl<S> Clone for Server<S> {
    fn clone(&self) -> Self {
        Self {
            source: self.source.clone(),
            settings: self.settings.clone(),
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
    let settings = Settings {
        limits,
        ..Settings::default()
    };
    Server::new(source, settings).serve(listener, stop).await;
}
