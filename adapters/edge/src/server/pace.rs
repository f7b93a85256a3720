//! Takes from a body only what its socket can send, so that a client who pauses holds little.
//!
//! Left alone, hyper queues 400 kB for each connection and the kernel some megabytes. Small writes
//! would cure that and double the CPU of a hit, so the kernel is asked how much it will take.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use bytes::Bytes;
use http_body_util::Either;
use hyper::body::{Body, Frame};
use parking_lot::Mutex;
use tokio::net::TcpStream;

use super::tcp::Tcp;

/// The least that is taken at once, and the most that waits here for a socket.
const LEAST: usize = 64 << 10;

/// Larger writes gain nothing, and push what was read from disk out of the processor's cache.
const MOST: usize = 512 << 10;

/// What the bodies of one connection share with its socket.
#[derive(Debug)]
pub(super) struct Pace {
    tcp: Tcp,
    batch: Mutex<Batch>,
}

/// What has been taken since the socket was last flushed.
#[derive(Debug, Default)]
struct Batch {
    taken: usize,
    /// What the kernel had room for, once it has been asked.
    room: Option<usize>,
    waker: Option<Waker>,
}

impl Pace {
    /// No body may keep to it after `stream` is closed, since another may then have the descriptor.
    pub(super) fn new(stream: &TcpStream) -> Self {
        Self {
            tcp: Tcp::tune(stream),
            batch: Mutex::default(),
        }
    }

    /// Notes that the kernel has all that was taken.
    pub(super) fn flushed(&self) {
        let waker = std::mem::take(&mut *self.batch.lock()).waker;
        waker.into_iter().for_each(Waker::wake);
    }

    /// How much more may be taken now. With 0, one piece may be, which will have to wait.
    fn poll_room(&self, cx: &Context<'_>) -> Poll<usize> {
        let mut batch = self.batch.lock();
        let room =
            *(batch.room).get_or_insert_with(|| self.tcp.room().unwrap_or(4 * LEAST).min(MOST));
        match room.saturating_sub(batch.taken) {
            left if left >= LEAST => Poll::Ready(left),
            _ if batch.taken == 0 => Poll::Ready(0),
            _ => {
                batch.waker = Some(cx.waker().clone());
                Poll::Pending
            }
        }
    }
}

/// A body that keeps to its connection's pace.
#[derive(Debug)]
pub(super) struct Paced {
    body: Either<mocha_tower::Body, String>,
    /// `None` in HTTP/2, where a stream may stall at any byte while its connection goes on.
    pace: Option<Arc<Pace>>,
    has_begun: bool,
}

impl Paced {
    pub(super) fn new(body: Either<mocha_tower::Body, String>, pace: Option<Arc<Pace>>) -> Self {
        let has_begun = false;
        Self {
            body,
            pace,
            has_begun,
        }
    }

    /// Whether it is the client that the body waits for.
    pub(super) fn is_held_up(&self) -> bool {
        (self.pace.as_ref()).is_some_and(|pace| pace.batch.lock().waker.is_some())
    }
}

impl Body for Paced {
    type Data = Bytes;
    type Error = <Either<mocha_tower::Body, String> as Body>::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        let room = match &self.pace {
            // The first frame is small, and is often the only one.
            Some(_) if !self.has_begun => LEAST,
            Some(pace) => ready!(pace.poll_room(cx)),
            None => 0,
        };
        if let Either::Left(body) = &mut self.body {
            body.limit_frames(room);
        }
        let frame = ready!(Pin::new(&mut self.body).poll_frame(cx));
        self.has_begun = true;
        let take = |bytes: Bytes| {
            if let Some(pace) = &self.pace {
                pace.batch.lock().taken += bytes.len();
            }
            // A slice that waits would keep its whole chunk alive after an eviction.
            match room == 0 && bytes.len() <= LEAST {
                true => Bytes::copy_from_slice(&bytes),
                false => bytes,
            }
        };
        Poll::Ready(frame.map(|frame| frame.map(|frame| frame.map_data(take))))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }
}
