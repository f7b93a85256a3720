//! Lets a download outlive its signed URL, as it would without a cache.
//!
//! While the URL is good, the response is fetched in runs that viewers share. Shortly before it
//! expires, all that is still missing is asked for in one request, which stays open.

use std::ops::Range;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::sync::oneshot;

use crate::inbound::Inbound;
use crate::object::{Head, Stored};
use crate::origin::Transfer;
use crate::proxy::Proxy;

#[derive(Debug)]
pub(super) struct Lifeline {
    marks: Arc<Marks>,
    transfer: oneshot::Receiver<Box<Transfer>>,
}

#[derive(Debug)]
struct Marks {
    /// Where the response has got to.
    position: AtomicU64,
    /// Where the one request starts, once that is settled.
    from: AtomicU64,
}

impl Lifeline {
    /// Sees to it that the response for `span` can be finished after `time_left`.
    pub(super) fn new(
        proxy: &Arc<Proxy>,
        inbound: &Arc<Inbound>,
        (head, stored): (&Head, Option<Stored>),
        span: Range<u64>,
        time_left: Duration,
    ) -> Self {
        let marks = Arc::new(Marks {
            position: span.start.into(),
            from: u64::MAX.into(),
        });
        let (mut sender, transfer) = oneshot::channel();
        let shared = marks.clone();
        let settle = move || {
            let rest = shared.position.load(Relaxed)..span.end;
            let from = match &stored {
                Some(stored) => {
                    stored
                        .stream
                        .missing(stored.track, 0, rest.clone())
                        .next()?
                        .start
                }
                None => rest.start,
            };
            shared.from.store(from.max(rest.start), Relaxed);
            Some(from.max(rest.start)..rest.end)
        };
        // Settled at once, the cache starts no fetch of the same bytes meanwhile.
        let settled = time_left.is_zero().then(&settle);
        let (origin, inbound, head) = (proxy.origin.clone(), inbound.clone(), head.clone());
        let open = async move {
            tokio::time::sleep(time_left).await;
            let rest = settled.unwrap_or_else(settle)?;
            let transfer = Transfer::new(origin, inbound, Arc::new(head), rest);
            transfer.open_all().await.ok()
        };
        proxy.host.spawn(async move {
            tokio::select! {
                () = sender.closed() => {}
                transfer = open => drop(transfer.map(|transfer| sender.send(Box::new(transfer)))),
            }
        });
        Self { marks, transfer }
    }

    /// The start of `span` that is left to other sources.
    pub(super) fn before(&self, span: &Range<u64>) -> Range<u64> {
        self.marks.position.store(span.start, Relaxed);
        span.start..span.end.min(self.marks.from.load(Relaxed))
    }

    /// The open request, unless it failed.
    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Option<Box<Transfer>>> {
        Poll::Ready(ready!(Pin::new(&mut self.transfer).poll(cx)).ok())
    }
}
