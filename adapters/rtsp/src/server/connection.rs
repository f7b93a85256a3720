//! The task of one player's connection.

use std::future::poll_fn;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::AsyncReadExt;
use tokio::time::{Instant, sleep, timeout};

use super::journal::Entry;
use super::login::Login;
use super::output::{Output, Route};
use super::session::{Opened, Session};
use super::{Server, Source};
use crate::wire::{Message, ReadError, Reader, Request, Response, Socket};

/// Requests are not read while this much waits for a player that does not read the replies.
const MAX_QUEUED: usize = 1 << 20;
/// How long a closing connection waits for its last words to be taken.
const LINGER: Duration = Duration::from_secs(1);

pub(super) struct Connection<S: Source> {
    pub(super) server: Server<S>,
    /// The server's and the player's, unless the connection is no socket.
    pub(super) addresses: Option<(IpAddr, SocketAddr)>,
    pub(super) login: Login,
    pub(super) output: Output,
    /// The stream of the last DESCRIBE, until a SETUP takes it.
    pub(super) described: Option<Opened<S::Presentation>>,
    pub(super) session: Option<Session<S::Presentation>>,
    heard_at: Instant,
    /// The PLAY whose line in the access log is yet to be written.
    play: Option<Entry>,
    /// The server is stopping.
    drains: bool,
}

pub(super) async fn run<S: Source>(server: Server<S>, socket: Socket, stop: impl Future) {
    let addresses = socket.addresses();
    let peer = addresses.map(|(_, peer)| peer);
    let mut connection = Connection {
        server,
        addresses,
        login: Login::new(),
        output: Output::new(socket.clone()),
        described: None,
        session: None,
        play: None,
        drains: false,
        heard_at: Instant::now(),
    };
    if let Err(error) = connection.serve(Reader::new(socket.clone()), stop).await {
        tracing::debug!(?peer, "connection ends: {error}");
    }
    connection.log_play();
    let Connection { mut output, .. } = { connection };
    // Closing with input unread resets the connection, which can destroy the last reply.
    let _ = timeout(LINGER, async {
        poll_fn(|cx| output.poll_shutdown(cx)).await?;
        tokio::io::copy(&mut socket.take(16 << 20), &mut tokio::io::sink()).await
    })
    .await;
}

impl<S: Source> Connection<S> {
    async fn serve(
        &mut self,
        mut reader: Reader<Socket>,
        stop: impl Future,
    ) -> Result<(), ReadError> {
        let mut stop = pin!(stop);
        let mut idle = pin!(sleep(self.server.settings.limits.idle));
        let mut drain = pin!(sleep(Duration::MAX));
        while !self.is_drained() {
            let reading = self.output.queued() < MAX_QUEUED;
            let message = tokio::select! {
                biased;
                sent = poll_fn(|cx| self.poll_send(reading, cx)) => {
                    sent?;
                    continue;
                }
                message = reader.next(), if reading => message,
                _ = &mut stop, if !self.drains => {
                    self.drains = true;
                    drain.set(sleep(self.server.settings.drain));
                    continue;
                }
                () = &mut drain, if self.drains => break,
                () = &mut idle => {
                    let left = self.server.settings.limits.idle.saturating_sub(self.alive_at().elapsed());
                    if left.is_zero() {
                        break;
                    }
                    idle.set(sleep(left));
                    continue;
                }
            };
            match message {
                Ok(Some(Message::Request(request))) => self.on_request(&request).await,
                Ok(Some(message)) => {
                    if let Some(session) = &mut self.session {
                        session.on_feedback(&message);
                    }
                }
                Ok(None) => return Ok(()),
                Err(error) => {
                    if let ReadError::Parse(error) = &error {
                        self.output.response(&Response::new(error.status()));
                    }
                    return Err(error);
                }
            }
            self.heard_at = Instant::now();
        }
        if let Some(session) = &mut self.session {
            session.finish(&mut self.output);
        }
        Ok(())
    }

    async fn on_request(&mut self, request: &Request) {
        if matches!(&*request.method, "PLAY" | "PAUSE" | "TEARDOWN") {
            self.log_play();
        }
        let began = Instant::now();
        let response = self.answer(request).await;
        self.output.response(&response);
        let is_keep_alive = matches!(
            &*request.method,
            "OPTIONS" | "GET_PARAMETER" | "SET_PARAMETER"
        );
        let log = self.server.settings.access_log.as_ref();
        if log.is_some_and(|log| log.is_on()) && !is_keep_alive {
            let entry = Entry::new(request, &response, began, self.output.packet_bytes);
            match request.method == "PLAY" && response.is_success() {
                true => self.play = Some(entry),
                false => self.log(&entry, ""),
            }
        }
    }

    fn log_play(&mut self) {
        if let Some(entry) = self.play.take() {
            self.log(
                &entry,
                self.session.as_ref().map_or("", Session::cache_status),
            );
        }
    }

    fn log(&self, entry: &Entry, cache: &'static str) {
        if let Some(log) = &self.server.settings.access_log {
            let client = self.addresses.map(|(_, peer)| peer.ip());
            entry.write(log, client, self.output.packet_bytes, cache);
        }
    }

    fn is_drained(&self) -> bool {
        self.drains && !self.session.as_ref().is_some_and(Session::is_under_way)
    }

    /// Sends what is due. Ready if the connection fails, or there is room to read again.
    fn poll_send(&mut self, reading: bool, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let failed = match &mut self.session {
            Some(session) => session
                .poll_send(&mut self.output, self.server.settings.limits.idle, cx)
                .map(Err),
            None => self.output.poll_flush(cx),
        };
        match failed {
            Poll::Ready(Err(error)) => Poll::Ready(Err(error)),
            _ if self.is_drained() => Poll::Ready(Ok(())),
            _ if !reading && self.output.queued() < MAX_QUEUED => Poll::Ready(Ok(())),
            _ => Poll::Pending,
        }
    }

    /// The last sign of life. Over TCP, taking packets is one: many players send nothing else.
    fn alive_at(&self) -> Instant {
        let Some(session) = &self.session else {
            return self.heard_at;
        };
        let heard_at = self.heard_at.max(session.heard_at);
        match session
            .tracks
            .iter()
            .all(|track| matches!(track.route, Route::Interleaved(..)))
        {
            true => heard_at.max(self.output.written_at),
            false => heard_at,
        }
    }
}
