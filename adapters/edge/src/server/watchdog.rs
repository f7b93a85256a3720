//! Notices a client that has stalled, with one timer for the connection and none for a request.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use hyper::body::{Body, Frame};

use super::pace::Paced;
use super::record::Record;

/// What a connection has been doing.
#[derive(Debug, Default)]
pub(super) struct Activity {
    /// The requests that have begun.
    begun: AtomicU64,
    /// Those whose response has not ended.
    open: AtomicU64,
    /// Those that are waiting for the cache or the origin, not for the client.
    waiting: AtomicU64,
    /// Something has been sent since the last check.
    moved: AtomicBool,
    /// Part of a request's head has come, or on a new connection, is due.
    in_head: AtomicBool,
    /// The head did not come in time.
    pub(super) timed_out: AtomicBool,
}

impl Activity {
    /// Notes that the client is due to finish a head, unless it is sending a body.
    pub(super) fn expect_head(&self) {
        if self.open.load(Relaxed) == 0 {
            self.in_head.store(true, Relaxed);
        }
    }

    pub(super) fn has_begun(&self) -> bool {
        self.begun.load(Relaxed) > 0
    }

    pub(super) fn note_progress(&self) {
        self.moved.store(true, Relaxed);
    }

    /// Ends when a head has taken `request_timeout`, or nothing has moved for `idle_timeout`.
    pub(super) async fn stalled(&self, request_timeout: Duration, idle_timeout: Duration) {
        let tick = (request_timeout.min(idle_timeout) / 4).min(Duration::from_secs(1));
        let (mut in_head, mut idle, mut begun) = (Duration::ZERO, Duration::ZERO, 0);
        while in_head < request_timeout && idle < idle_timeout {
            tokio::time::sleep(tick).await;
            let same_head = std::mem::replace(&mut begun, self.begun.load(Relaxed)) == begun;
            let is_in_head = self.in_head.load(Relaxed);
            let busy =
                self.moved.swap(false, Relaxed) || self.waiting.load(Relaxed) > 0 || is_in_head;
            in_head = if same_head && is_in_head {
                in_head + tick
            } else {
                Duration::ZERO
            };
            idle = if busy { Duration::ZERO } else { idle + tick };
        }
        self.timed_out.store(in_head >= request_timeout, Relaxed);
    }
}

/// One request, from its head to the end of its response.
#[derive(Debug)]
pub(super) struct Exchange {
    activity: Arc<Activity>,
    waiting: bool,
}

impl Exchange {
    pub(super) fn begin(activity: &Arc<Activity>) -> Self {
        activity.in_head.store(false, Relaxed);
        for count in [&activity.begun, &activity.open, &activity.waiting] {
            count.fetch_add(1, Relaxed);
        }
        Self {
            activity: activity.clone(),
            waiting: true,
        }
    }

    fn set_waiting(&mut self, waiting: bool) {
        match (std::mem::replace(&mut self.waiting, waiting), waiting) {
            (false, true) => _ = self.activity.waiting.fetch_add(1, Relaxed),
            (true, false) => _ = self.activity.waiting.fetch_sub(1, Relaxed),
            _ => {}
        }
    }

    /// Goes on with the response's body.
    pub(super) fn watch(mut self, body: Paced, record: Record) -> Watched {
        self.set_waiting(false);
        self.activity.note_progress();
        Watched {
            body,
            record,
            exchange: self,
        }
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        self.set_waiting(false);
        self.activity.open.fetch_sub(1, Relaxed);
    }
}

/// A body that tells the watchdog who is waiting for whom, and the log what was sent.
#[derive(Debug)]
pub(super) struct Watched {
    body: Paced,
    record: Record,
    exchange: Exchange,
}

impl Body for Watched {
    type Data = Bytes;
    type Error = <Paced as Body>::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        let polled = Pin::new(&mut self.body).poll_frame(cx);
        if let Poll::Ready(Some(Ok(frame))) = &polled {
            self.record.bytes += frame.data_ref().map_or(0, |data| data.len() as u64);
        }
        let is_held_up = polled.is_pending() && self.body.is_held_up();
        self.exchange
            .set_waiting(polled.is_pending() && !is_held_up);
        if !is_held_up {
            self.exchange.activity.note_progress();
        }
        polled
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }
}
