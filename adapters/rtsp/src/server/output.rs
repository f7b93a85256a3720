//! The way to a player: its RTSP connection, and the UDP sockets of its tracks.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::{Buf, BufMut, BytesMut};
use tokio::io::AsyncWrite;
use tokio::time::Instant;

use super::send_queue::unacknowledged;
use crate::wire::{Request, Response, Socket, UdpPair, encode_data};

/// A larger buffer is given back once it is empty, so that viewers take turns with the memory.
const KEPT_CAPACITY: usize = 4 << 10;
/// An Ethernet frame's 1,500 bytes, less the IPv6, UDP and RTP headers.
const UDP_PAYLOAD: usize = 1440;
/// What interleaved framing can carry, less the RTP header.
const TCP_PAYLOAD: usize = u16::MAX as usize - 12;

/// Where one track's packets go.
#[derive(Clone, Debug)]
pub(super) enum Route {
    /// The channels of RTP and RTCP.
    Interleaved(u8, u8),
    /// Sockets that are connected to the player's ports.
    Udp(Arc<UdpPair>),
}

impl Route {
    pub(super) fn max_payload(&self) -> usize {
        match self {
            Self::Interleaved(..) => TCP_PAYLOAD,
            Self::Udp(_) => UDP_PAYLOAD,
        }
    }
}

/// Which of a track's two flows a packet is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flow {
    Rtp,
    Rtcp,
}

/// Queues what is sent, so that a batch of packets takes one write. Callers bound the queue.
#[derive(Debug)]
pub(super) struct Output {
    socket: Socket,
    stream: BytesMut,
    /// The datagrams, end to end, and each one's destination and length.
    datagrams: BytesMut,
    envelopes: VecDeque<(Arc<UdpPair>, Flow, usize)>,
    /// The bytes that the connection has taken.
    written: u64,
    /// The size of the last write, which the next is likely to have too.
    last_batch: usize,
    /// The bytes of all packets so far.
    pub(super) packet_bytes: u64,
    /// When the connection last took bytes.
    pub(super) written_at: Instant,
}

impl Output {
    pub(super) fn new(socket: Socket) -> Self {
        Self {
            socket,
            stream: BytesMut::new(),
            datagrams: BytesMut::new(),
            envelopes: VecDeque::new(),
            written: 0,
            last_batch: 0,
            packet_bytes: 0,
            written_at: Instant::now(),
        }
    }

    pub(super) fn response(&mut self, response: &Response) {
        response.encode(&mut self.stream);
    }

    pub(super) fn request(&mut self, request: &Request) {
        request.encode(&mut self.stream);
    }

    /// The bytes ever queued for the connection.
    pub(super) fn total(&self) -> u64 {
        self.written + self.stream.len() as u64
    }

    /// How many of those the peer has acknowledged.
    pub(super) fn delivered(&self) -> u64 {
        self.written
            .saturating_sub(self.socket.with_tcp(unacknowledged).unwrap_or(0))
    }

    /// Queues a packet made of `parts`.
    pub(super) fn packet(&mut self, route: &Route, flow: Flow, parts: &[&[u8]]) {
        self.packet_bytes += parts.iter().map(|part| part.len() as u64).sum::<u64>();
        match route {
            &Route::Interleaved(rtp, rtcp) => {
                if self.stream.capacity() == 0 {
                    self.stream.reserve(self.last_batch);
                }
                encode_data(
                    if flow == Flow::Rtp { rtp } else { rtcp },
                    parts,
                    &mut self.stream,
                );
            }
            Route::Udp(sockets) => {
                let before = self.datagrams.len();
                parts.iter().for_each(|part| self.datagrams.put_slice(part));
                self.envelopes
                    .push_back((sockets.clone(), flow, self.datagrams.len() - before));
            }
        }
    }

    /// Forgets the datagrams not yet sent, which would otherwise follow the reply to a seek.
    pub(super) fn drop_datagrams(&mut self) {
        self.datagrams.clear();
        self.envelopes.clear();
    }

    pub(super) fn queued(&self) -> usize {
        self.stream.len() + self.datagrams.len()
    }

    /// Sends everything queued. Replies go first, so no datagram overtakes its PLAY's.
    pub(super) fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.stream.is_empty() {
            match ready!(Pin::new(&mut self.socket).poll_write(cx, &self.stream))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written => {
                    self.last_batch = written + written / 4;
                    self.stream.advance(written);
                    self.written += written as u64;
                }
            }
            self.written_at = Instant::now();
        }
        ready!(Pin::new(&mut self.socket).poll_flush(cx))?;
        while let Some((sockets, flow, len)) = self.envelopes.front() {
            let socket = if *flow == Flow::Rtp {
                &sockets.rtp
            } else {
                &sockets.rtcp
            };
            let datagram = &self.datagrams[..*len];
            // An error reports the fate of an earlier datagram, and this one was not sent.
            if ready!(socket.poll_send(cx, datagram)).is_err() {
                let _ = socket.try_send(datagram);
            }
            self.datagrams.advance(*len);
            self.envelopes.pop_front();
        }
        for buffer in [&mut self.stream, &mut self.datagrams] {
            if buffer.try_reclaim(KEPT_CAPACITY + 1) {
                *buffer = BytesMut::new();
            }
        }
        Poll::Ready(Ok(()))
    }

    /// Tells the player that nothing more will come.
    pub(super) fn poll_shutdown(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_flush(cx))?;
        Pin::new(&mut self.socket).poll_shutdown(cx)
    }
}
