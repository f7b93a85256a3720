//! Carrying out the cache's actions.

use std::fmt::Display;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Wake, Waker};

use mocha_cache::prefetch::Valleys;
use mocha_cache::{Action, Fetch, FetchId, Key, OffPeak};
use tokio::sync::{Notify, oneshot};
use tokio::task::coop::consume_budget;

use crate::{Host, redact};

impl<K: Key> Host<K> {
    /// Starts the task that carries out the cache's actions. Call it once.
    ///
    /// Each [`Fetch`] goes to `fetch`, whose future gets the parts from the origin and inserts
    /// them. That future runs as a task, and is dropped if the fetch is cancelled. However it ends,
    /// even by a panic, the cache is told; an error is logged.
    ///
    /// `fetch` itself is called in the cache's order, and before the fetch that the new one
    /// [replaces](Fetch::replaces) is dropped. So a host with long-lived origin sessions can hand
    /// the fetch to one there and then, and return a future that waits for that session's answer.
    pub fn run_fetches<F, E>(&self, mut fetch: impl FnMut(Fetch<K>) -> F + Send + 'static)
    where
        F: Future<Output = Result<(), E>> + Send + 'static,
        E: Display,
    {
        if let Some(rate) = self.shared.off_peak {
            self.fill_off_peak(rate);
        }
        let host = self.clone();
        self.spawn(async move {
            let alarm = Arc::new(Alarm::default());
            host.cache().set_waker(&Waker::from(Arc::clone(&alarm)));
            loop {
                while let Some(action) = host.cache().poll_action(host.now()) {
                    match action {
                        Action::Fetch(order) => host.run_fetch(order.id, fetch(order)),
                        Action::Derive(job) => host.run_fetch(job.id, fetch(job.into_fetch())),
                        Action::Cancel(id) => host.cancel_fetch(id),
                        _ => {}
                    }
                    consume_budget().await;
                }
                let (clock, due) = (host.clock(), host.cache().poll_timeout());
                tokio::select! {
                    () = alarm.0.notified() => {}
                    () = clock.sleep_until(due.unwrap_or_default()), if due.is_some() => {}
                }
            }
        });
    }

    fn fill_off_peak(&self, rate: u64) {
        let valleys = match rate {
            0 => Valleys::learnt(),
            rate => Valleys::up_to(rate),
        };
        let (mut filler, clock) = (OffPeak::new(self.cache().clone(), valleys), self.clock());
        self.spawn(async move {
            let alarm = Arc::new(Alarm::default());
            let waker = Waker::from(Arc::clone(&alarm));
            loop {
                filler.poll(&waker, clock.now());
                tokio::select! {
                    () = alarm.0.notified() => {}
                    () = clock.sleep_until(filler.poll_timeout()) => {}
                }
            }
        });
    }

    /// Runs a fetch that the host began itself and had the cache
    /// [adopt](mocha_cache::Stream::adopt), as [`run_fetches`](Self::run_fetches) runs the others.
    pub fn run_adopted<E: Display>(
        &self,
        id: FetchId,
        fetch: impl Future<Output = Result<(), E>> + Send + 'static,
    ) {
        self.run_fetch(id, fetch);
        // Its `Cancel` may have been polled before there was anything to cancel.
        if !self.cache().is_pending(id) {
            self.cancel_fetch(id);
        }
    }

    fn run_fetch<E: Display>(
        &self,
        id: FetchId,
        fetch: impl Future<Output = Result<(), E>> + Send + 'static,
    ) {
        let (keep, cancelled) = oneshot::channel();
        self.shared.fetches.lock().insert(id, keep);
        let finish = Finish {
            host: self.clone(),
            id,
        };
        self.spawn(async move {
            // Declared first and so dropped last: a writer in `fetch` must close its chunk before
            // the cache judges what came.
            let finish = finish;
            let fetch = pin!(fetch);
            tokio::select! {
                biased;
                _ = cancelled => {}
                result = fetch => if let Err(error) = result {
                    finish.host.log_failure(error);
                }
            }
        });
    }

    fn log_failure(&self, error: impl Display) {
        if let Some(skipped) = self.shared.failures.admit() {
            let (cause, skipped) = (format!("{error:#}"), (skipped > 0).then_some(skipped));
            tracing::warn!(skipped, "a fetch failed: {}", redact(&cause));
        }
    }

    fn cancel_fetch(&self, id: FetchId) {
        self.shared.fetches.lock().remove(&id);
    }
}

/// Tells the cache that a fetch has ended, when dropped.
struct Finish<K: Key> {
    host: Host<K>,
    id: FetchId,
}

impl<K: Key> Drop for Finish<K> {
    fn drop(&mut self) {
        self.host.cancel_fetch(self.id);
        self.host.cache().finish(self.id, self.host.now());
    }
}

/// A waker that remembers a wake-up that comes while the driver is busy.
#[derive(Default)]
struct Alarm(Notify);

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.0.notify_one();
    }
}
