//! The task of one player's connection.

use std::future::poll_fn;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::AsyncReadExt;
use tokio::time::{Instant, sleep, timeout};

use super::output::{Output, Route};
use super::session::{Opened, Session};
use super::{Server, Source};
use crate::wire::{Message, ReadError, Reader, Response, Socket};

/// Requests are not read while this much waits for a player that does not read the replies.
const MAX_QUEUED: usize = 1 << 20;
/// How long a closing connection waits for its last words to be taken.
const LINGER: Duration = Duration::from_secs(1);

pub(super) struct Connection<S: Source> {
    pub(super) server: Server<S>,
    /// The server's and the player's, unless the connection is no socket.
    pub(super) addresses: Option<(IpAddr, SocketAddr)>,
    pub(super) output: Output,
    /// The stream of the last DESCRIBE, until a SETUP takes it.
    pub(super) described: Option<Opened<S::Presentation>>,
    pub(super) session: Option<Session<S::Presentation>>,
    heard_at: Instant,
}

pub(super) async fn run<S: Source>(server: Server<S>, socket: Socket, stop: impl Future) {
    let addresses = socket.addresses();
    let peer = addresses.map(|(_, peer)| peer);
    let mut connection = Connection {
        server,
        addresses,
        output: Output::new(socket.clone()),
        described: None,
        session: None,
        heard_at: Instant::now(),
    };
    if let Err(error) = connection.serve(Reader::new(socket.clone()), stop).await {
        tracing::debug!(?peer, "connection ends: {error}");
    }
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
        let mut idle = pin!(sleep(self.server.limits.idle));
        loop {
            let reading = self.output.queued() < MAX_QUEUED;
            let message = tokio::select! {
                biased;
                sent = poll_fn(|cx| self.poll_send(reading, cx)) => {
                    sent?;
                    continue;
                }
                message = reader.next(), if reading => message,
                _ = &mut stop => break,
                () = &mut idle => {
                    let left = self.server.limits.idle.saturating_sub(self.alive_at().elapsed());
                    if left.is_zero() {
                        break;
                    }
                    idle.set(sleep(left));
                    continue;
                }
            };
            match message {
                Ok(Some(Message::Request(request))) => {
                    let response = self.answer(&request).await;
                    self.output.response(&response);
                }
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

    /// Sends what is due. Ready if the connection fails, or there is room to read again.
    fn poll_send(&mut self, reading: bool, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let failed = match &mut self.session {
            Some(session) => session
                .poll_send(&mut self.output, self.server.limits.idle, cx)
                .map(Err),
            None => self.output.poll_flush(cx),
        };
        match failed {
            Poll::Ready(Err(error)) => Poll::Ready(Err(error)),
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
