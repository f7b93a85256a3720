//! Where the packets of each set-up track arrive.

use std::net::{IpAddr, SocketAddr};
use std::task::{Context, Poll};

use bytes::Bytes;
use tokio::io::ReadBuf;

use super::Event;
use crate::wire::UdpPair;

#[derive(Debug)]
pub(super) enum Route {
    Interleaved(u8, u8),
    Udp {
        sockets: UdpPair,
        rtcp_to: Option<SocketAddr>,
        /// Another address from which the server said that it sends. Nothing is sent there.
        source: Option<IpAddr>,
    },
}

#[derive(Debug, Default)]
pub(super) struct Tracks {
    pub(super) routes: Vec<Route>,
    datagram: Vec<u8>,
    /// The track polled first, which rotates so that a busy one starves no other.
    turn: usize,
}

impl Tracks {
    pub(super) fn on_channel(&self, channel: u8, packet: Bytes) -> Option<Event> {
        let mut routes = self.routes.iter().enumerate();
        let (track, is_rtp) = routes.find_map(|(track, route)| match *route {
            Route::Interleaved(rtp, _) if rtp == channel => Some((track, true)),
            Route::Interleaved(_, rtcp) if rtcp == channel => Some((track, false)),
            _ => None,
        })?;
        Some(event(track, is_rtp, packet))
    }

    /// The next datagram from `server`. Every RTP socket is drained before any RTCP socket is
    /// read, so that a BYE does not overtake the packets sent before it.
    pub(super) fn poll_udp(&mut self, server: IpAddr, cx: &mut Context<'_>) -> Poll<Event> {
        let count = self.routes.len();
        for (is_rtp, step) in (0..2 * count).map(|n| (n < count, n)) {
            let track = (self.turn + step) % count;
            let Route::Udp {
                sockets, source, ..
            } = &self.routes[track]
            else {
                continue;
            };
            self.datagram.resize(usize::from(u16::MAX), 0);
            let socket = if is_rtp { &sockets.rtp } else { &sockets.rtcp };
            let mut buffer = ReadBuf::new(&mut self.datagram);
            // Errors here are ICMP replies to our own reports, and say nothing of the stream.
            while let Poll::Ready(from) = socket.poll_recv_from(cx, &mut buffer) {
                if from.is_ok_and(|from| from.ip() == server || Some(from.ip()) == *source) {
                    self.turn = track + 1;
                    let packet = Bytes::copy_from_slice(buffer.filled());
                    return Poll::Ready(event(track, is_rtp, packet));
                }
                buffer.clear();
            }
        }
        Poll::Pending
    }
}

fn event(track: usize, is_rtp: bool, packet: Bytes) -> Event {
    match is_rtp {
        true => Event::Rtp { track, packet },
        false => Event::Rtcp { track, packet },
    }
}
