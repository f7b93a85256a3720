//! The parts of a cache, and the order of their locks.
//!
//! | Lock | Guards | How many |
//! |---|---|---|
//! | Ledger | The store's room, the policy, the segmenter, the account of the disks | One |
//! | Volume | One disk's index and requests | One for each disk |
//! | Registry | Which streams are in use | 64 |
//! | Stream | Its viewers, their windows, chunks on their way to them | One for each stream in use |
//! | Fetches | The scheduler, the timers, the host's waker | One |
//! | Inbox, segment, shard of the store | One thread's reports; one segment's pieces; chunks' index | Many |
//!
//! A thread takes them only from top to bottom, and never two of one kind. Wakers run, and
//! payloads are freed, after the last is released.

use std::ops::Deref;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use crate::common::Common;
use crate::inbox::{Outbox, Pressure};
use crate::ledger::{Aftermath, Ledger};
use crate::probe::LockKind;
use crate::sync::{LANES, Lock, Padded, lane};
use crate::{Key, Payload};

pub(crate) struct Shared<K, P> {
    common: Arc<Common<K, P>>,
    ledger: Padded<Lock<Ledger<K, P>>>,
}

impl<K, P> Deref for Shared<K, P> {
    type Target = Common<K, P>;

    #[inline]
    fn deref(&self) -> &Common<K, P> {
        &self.common
    }
}

/// Whether a report may wait for the ledger's lock, if the policy wants it at once.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Urgency {
    Event,
    Steady,
}

impl<K: Key, P: Payload> Shared<K, P> {
    /// Runs `work` on the ledger at the host's time `now`.
    ///
    /// # Panics
    ///
    /// If the cache's own policy, segmenter or prefetcher is the caller, in place of a deadlock.
    #[inline]
    pub(crate) fn at<T>(&self, now: Duration, work: impl FnOnce(&mut Ledger<K, P>) -> T) -> T {
        assert!(
            !self.is_inside(),
            "a policy, segmenter or prefetcher may read its cache, but not change it"
        );
        let (now, mut aftermath) = (self.now(now), None);
        let result = (self.ledger.0).with(|ledger| self.run(ledger, now, &mut aftermath, work));
        self.follow(&mut aftermath);
        result
    }

    /// Runs `work` on the ledger at the latest time that the cache was given.
    pub(crate) fn with<T>(&self, work: impl FnOnce(&mut Ledger<K, P>) -> T) -> T {
        self.at(Duration::ZERO, work)
    }

    /// As [`with`](Self::with), unless the ledger is taken.
    fn try_with(&self, work: impl FnOnce(&mut Ledger<K, P>)) {
        let (now, mut aftermath) = (self.clock.0.latest(), None);
        if !self.is_inside() {
            (self.ledger.0).try_with(|ledger| self.run(ledger, now, &mut aftermath, work));
        }
        self.follow(&mut aftermath);
    }

    #[inline]
    fn run<T>(
        &self,
        ledger: &mut Ledger<K, P>,
        now: Duration,
        aftermath: &mut Option<Aftermath<K, P>>,
        work: impl FnOnce(&mut Ledger<K, P>) -> T,
    ) -> T {
        let _inside = self.enter();
        ledger.set_time(now);
        let result = work(ledger);
        ledger.settle(aftermath);
        result
    }

    #[inline]
    fn follow(&self, aftermath: &mut Option<Aftermath<K, P>>) {
        if let Some(aftermath) = aftermath {
            aftermath.follow(&self.common);
        }
    }

    /// Leaves reports for the ledger in a thread's queue, and sees to it that they are read.
    #[inline]
    pub(crate) fn report<T>(
        &self,
        lane: usize,
        urgency: Urgency,
        write: impl FnOnce(&mut Outbox<'_>) -> T,
    ) -> T {
        let (result, pressure) = self.inbox.send(lane, write);
        let is_offline = self.limits.offline_bytes_per_second > 0;
        match pressure {
            Pressure::None => {}
            _ if self.reports_at_once && urgency == Urgency::Event => self.with(Ledger::catch_up),
            _ if self.reports_at_once => self.try_with(Ledger::catch_up),
            Pressure::Full => self.try_with(|ledger| ledger.catch_up_with(lane)),
            Pressure::Rising => self.fetches.0.ask_to_read_inbox(),
            // Off-line prefetching must hear of a join even if nothing follows it. Reports ahead
            // of it do not show that the host was asked: an arrival leaves its own silently.
            Pressure::Low if is_offline => self.fetches.0.ask_to_read_inbox(),
            Pressure::Low => {}
        }
        result
    }
}

/// A counted reference to a cache. Each thread counts in cache lines of its own.
pub(crate) struct Link<K, P>(Arc<Padded<Arc<Shared<K, P>>>>);

impl<K, P> Deref for Link<K, P> {
    type Target = Shared<K, P>;

    #[inline]
    fn deref(&self) -> &Shared<K, P> {
        &self.0.0
    }
}

impl<K, P> Clone for Link<K, P> {
    #[inline]
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

/// A cache, and the links from which each thread clones its own.
pub(crate) struct Links<K, P> {
    pub(crate) shared: Arc<Shared<K, P>>,
    links: [OnceLock<Link<K, P>>; LANES],
}

impl<K, P> Links<K, P> {
    pub(crate) fn new(common: Arc<Common<K, P>>, ledger: Ledger<K, P>) -> Self {
        let ledger = Padded(Lock::new(LockKind::Ledger, ledger));
        Self {
            shared: Arc::new(Shared { common, ledger }),
            links: std::array::from_fn(|_| OnceLock::new()),
        }
    }

    #[inline]
    pub(crate) fn link(&self) -> Link<K, P> {
        let new = || Link(Arc::new(Padded(Arc::clone(&self.shared))));
        self.links[lane()].get_or_init(new).clone()
    }
}
