//! The fetches of all streams, the timers, and the host that polls for them.

mod offline;

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::task::Waker;
use std::time::Duration;

use self::offline::OfflineState;
use crate::common::{Common, Limits};
use crate::later::Later;
use crate::prefetch::{Batching, Order, Scheduler};
use crate::probe::LockKind;
use crate::store::{LayerId, Reader, StreamId};
use crate::sync::Lock;
use crate::sync::atomic::AtomicBool;
use crate::{Fetching, Part, Track};

/// A track of a stream: what fetches are shared within.
pub(crate) type TrackId = (StreamId, u16);

pub(crate) fn batching(track: &Track) -> Batching {
    match track.fetching {
        Fetching::Ranges { run, .. } => Batching::Ranges { run },
        _ => Batching::Ordered,
    }
}

/// `end`, rounded up to the track's grain but not past its length.
pub(crate) fn fetch_end(track: &Track, end: u64) -> u64 {
    end.checked_next_multiple_of(track.fetching.grain())
        .unwrap_or(u64::MAX)
        .min(track.length)
}

pub(crate) struct Fetches {
    desk: Lock<Desk>,
    /// Whether an arrival can be the answer to anything.
    is_busy: AtomicBool,
    /// Whether the host should have the ledger read its inbox.
    has_mail: AtomicBool,
}

pub(crate) struct Desk {
    now: Duration,
    pub(crate) scheduler: Scheduler<TrackId>,
    pub(crate) offline: OfflineState,
    /// When streams want to look for silent writers and viewers.
    pub(crate) checks: BTreeSet<(Duration, StreamId)>,
    /// When the tier wants to look for reads that take too long.
    pub(crate) loads_due: Option<Duration>,
    waker: Option<Waker>,
    /// Whether the host has been woken since it last found nothing to do.
    woken: bool,
    /// The time-out at that moment.
    known_timeout: Option<Duration>,
}

impl Fetches {
    pub(crate) fn new(limits: &Limits) -> Self {
        let desk = Desk {
            now: Duration::ZERO,
            scheduler: Scheduler::new(limits.fetch_timeout),
            offline: OfflineState::new(limits.offline_bytes_per_second),
            checks: BTreeSet::new(),
            loads_due: None,
            waker: None,
            woken: false,
            known_timeout: None,
        };
        Self {
            desk: Lock::new(LockKind::Fetches, desk),
            is_busy: AtomicBool::new(false),
            has_mail: AtomicBool::new(false),
        }
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.is_busy.load(SeqCst)
    }

    /// A viewer never waits for this. If the host misses it, it is asked again as the queue grows.
    pub(crate) fn ask_to_read_inbox(&self) {
        if !self.has_mail.load(Relaxed) {
            self.has_mail.store(true, SeqCst);
        }
        if let Some(waker) = self.desk.try_with(Desk::take_waker).flatten() {
            waker.wake();
        }
    }

    pub(crate) fn take_mail(&self) -> bool {
        self.has_mail.load(SeqCst) && self.has_mail.swap(false, SeqCst)
    }

    /// Runs `work` at the engine's time `now`, and has the host woken if that gives it news.
    pub(crate) fn with<K, P, T>(
        common: &Common<K, P>,
        now: Duration,
        later: &mut Later<P>,
        work: impl FnOnce(&mut Desk) -> T,
    ) -> T {
        let fetches = &common.fetches.0;
        fetches.desk.with(|desk| {
            desk.now = desk.now.max(now);
            let result = work(desk);
            let count = desk.scheduler.fetches() as u64;
            common.totals.fetches.set(count);
            let is_busy = count > 0 || desk.offline.is_charging();
            if fetches.is_busy.load(Relaxed) != is_busy {
                fetches.is_busy.store(is_busy, SeqCst);
            }
            if desk.waker.is_some()
                && !desk.woken
                && (desk.has_news() || fetches.has_mail.load(SeqCst))
            {
                later.wakers.extend(desk.take_waker());
            }
            result
        })
    }
}

impl Desk {
    pub(crate) fn now(&self) -> Duration {
        self.now
    }

    fn has_news(&self) -> bool {
        let is_sooner = |timeout| self.known_timeout.is_none_or(|known| timeout < known);
        self.scheduler.has_orders() || self.poll_timeout().is_some_and(is_sooner)
    }

    fn take_waker(&mut self) -> Option<Waker> {
        let waker = self.waker.as_ref().filter(|_| !self.woken)?;
        self.woken = true;
        Some(waker.clone())
    }

    /// Returns the waker that this replaces.
    pub(crate) fn set_waker(&mut self, waker: Waker) -> Option<Waker> {
        self.woken = false;
        self.waker.replace(waker)
    }

    pub(crate) fn poll_timeout(&self) -> Option<Duration> {
        let fetches = if self.scheduler.fetches() > 0 {
            self.scheduler.poll_timeout()
        } else {
            self.offline.poll_timeout()
        };
        let check = self.checks.first().map(|(time, _)| *time);
        [fetches, check, self.loads_due].into_iter().flatten().min()
    }

    pub(crate) fn take_due_check(&mut self) -> Option<StreamId> {
        self.checks.first().filter(|(time, _)| *time <= self.now)?;
        self.checks.pop_first().map(|(_, id)| id)
    }

    pub(crate) fn poll_order<K, P>(&mut self, reader: &Reader<K, P>) -> Option<Order<TrackId>> {
        let order = match self.scheduler.poll_order(self.now) {
            Some(order @ Order::Fetch { .. }) => {
                self.offline.yield_link(&mut self.scheduler, self.now);
                Some(order)
            }
            order => order.or_else(|| self.offline.poll(&mut self.scheduler, reader, self.now)),
        };
        if order.is_none() {
            (self.woken, self.known_timeout) = (false, self.poll_timeout());
        }
        order
    }

    /// Counts `span` as fetched. Returns the origin's delay, if this is a fetch's first answer.
    pub(crate) fn arrived(
        &mut self,
        at: LayerId,
        span: Range<u64>,
        bytes: u64,
    ) -> Option<Duration> {
        self.offline.charge(at.stream, bytes, self.now);
        (self.scheduler).arrived(&(at.stream, at.track), &Part::new(at.layer, span), self.now)
    }

    /// Cancels all that is fetched or planned of a stream.
    pub(crate) fn forget(&mut self, id: StreamId, tracks: usize) {
        for track in 0..tracks as u16 {
            self.scheduler.forget(&(id, track));
            self.offline.forget((id, track));
        }
    }
}
