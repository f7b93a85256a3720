//! The host's loop: actions out, answers in, and the timers between.

use std::task::Waker;
use std::time::Duration;

use crate::fetches::{Desk, Fetches, TrackId};
use crate::later::Later;
use crate::ledger::Ledger;
use crate::prefetch::{Ended, Order};
use crate::{Action, Cache, Fetch, FetchId, Key, Payload};

impl<K: Key, P: Payload> Cache<K, P> {
    /// The next piece of work for the host. Call it until it gives `None`, after other calls or
    /// when the [waker](Self::set_waker) fires, and at [`poll_timeout`](Self::poll_timeout).
    pub fn poll_action(&self, now: Duration) -> Option<Action<K, P>> {
        self.run_timers(now);
        loop {
            let reader = &self.shared().reader;
            match self.fetches(now, |desk| desk.poll_order(reader))? {
                Order::Cancel(id) => return Some(Action::Cancel(id)),
                Order::Fetch {
                    id,
                    key: (stream, track),
                    parts,
                    replaces,
                    ..
                } => {
                    // If another thread has just purged the stream, a `Cancel` follows, which is harmless.
                    let Some(stream) = self.stream_by_id(stream) else {
                        continue;
                    };
                    return Some(Action::get(Fetch {
                        id,
                        stream,
                        track,
                        parts,
                        replaces,
                    }));
                }
            }
        }
    }

    /// When [`poll_action`](Self::poll_action) is next due if nothing else happens.
    pub fn poll_timeout(&self) -> Option<Duration> {
        self.read_mail();
        let timeout = self.fetches(Duration::ZERO, |desk| desk.poll_timeout());
        timeout.map(|time| self.shared().clock.0.to_host(time))
    }

    /// Sets what is woken when there is an action to poll or an earlier time-out.
    pub fn set_waker(&self, waker: &Waker) {
        drop(self.fetches(Duration::ZERO, |desk| desk.set_waker(waker.clone())));
    }

    /// Says that the host has stopped work on a fetch. A late or repeated call is harmless.
    ///
    /// If only some parts came, the rest is asked for again. If none came, the viewers who wait for
    /// them read [`Read::Failed`](crate::Read::Failed).
    pub fn finish(&self, fetch: FetchId, now: Duration) {
        if let Some(ended) = self.fetches(now, |desk| desk.scheduler.finish(fetch)) {
            self.fell_short(ended, now);
        }
    }

    /// Whether a fetch is still needed: neither complete, finished nor cancelled.
    pub fn is_pending(&self, fetch: FetchId) -> bool {
        self.fetches(Duration::ZERO, |desk| desk.scheduler.is_pending(fetch))
    }

    fn fetches<T>(&self, now: Duration, work: impl FnOnce(&mut Desk) -> T) -> T {
        let shared = self.shared();
        Fetches::with(shared, shared.now(now), &mut Later::default(), work)
    }

    /// Has the ledger read its inbox, if viewers have asked for that.
    fn read_mail(&self) {
        if self.shared().fetches.0.take_mail() {
            self.shared().with(Ledger::catch_up);
        }
    }

    fn run_timers(&self, now: Duration) {
        let shared = self.shared();
        self.read_mail();
        let (stalled, checks, has_late_loads) = self.fetches(now, |desk| {
            let checks: Vec<_> = std::iter::from_fn(|| desk.take_due_check()).collect();
            let has_late_loads = desk.loads_due.is_some_and(|due| due <= desk.now());
            (desk.scheduler.expire(desk.now()), checks, has_late_loads)
        });
        if has_late_loads {
            shared.at(now, Ledger::expire_loads);
        }
        stalled
            .into_iter()
            .for_each(|ended| self.fell_short(ended, now));
        for active in checks.into_iter().filter_map(|id| shared.registry.get(id)) {
            active.with(shared, shared.now(now), |stream| stream.check_silence());
        }
    }

    fn fell_short(&self, ended: Ended<TrackId>, now: Duration) {
        let shared = self.shared();
        shared
            .totals
            .failed_fetches
            .add(u64::from(!ended.progressed));
        if let Some(active) = shared.registry.get(ended.key.0) {
            active.with(shared, shared.now(now), |stream| stream.fell_short(ended));
        }
    }
}
