//! Waiting for an origin that is away for a moment.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::time::{Instant, Sleep, sleep};

use crate::server::Refusal;

/// The least time between two tries.
pub(crate) const RETRY_PAUSE: Duration = Duration::from_millis(100);

#[derive(Debug, Default)]
pub(crate) struct Patience {
    /// When the first try failed.
    since: Option<Instant>,
    pause: Option<Pin<Box<Sleep>>>,
}

impl Patience {
    /// Whether to try again, after a [pause](Self::poll_pause). That goes on for `timeout`.
    pub(crate) fn retries(&mut self, refusal: &Refusal, timeout: Duration) -> bool {
        let waited = self.since.get_or_insert_with(Instant::now).elapsed();
        let retries = matches!(refusal.status, 453 | 502 | 503) && waited < timeout;
        self.pause = retries.then(|| Box::pin(sleep(RETRY_PAUSE.max(waited / 4))));
        retries
    }

    pub(crate) fn poll_pause(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if let Some(pause) = &mut self.pause {
            ready!(pause.as_mut().poll(cx));
            self.pause = None;
        }
        Poll::Ready(())
    }

    /// The origin is back.
    pub(crate) fn reset(&mut self) {
        self.since = None;
    }
}
