//! A stream that is in use: its viewers, and the chunks on their way to them.
//!
//! A stream that nobody uses has none of this, and costs only its entries in the store and the
//! ledger.

mod arrival;
mod changes;
mod dozing;
mod handoff;
mod plan;
mod registry;
mod seats;
mod segments;
mod viewers;

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Duration;

pub(crate) use self::arrival::{Offered, Source};
use self::handoff::Handoff;
pub(crate) use self::plan::Plan;
pub(crate) use self::registry::{Registry, Use};
use self::seats::Seats;
pub(crate) use self::seats::{Course, layer_bit};
pub(crate) use self::viewers::{Miss, Progress};
use crate::common::Common;
use crate::fetches::{Desk, Fetches};
use crate::later::Later;
use crate::live::{Broadcast, Broadcasts};
use crate::probe::LockKind;
use crate::segment::Drafts;
use crate::store::StreamId;
use crate::sync::Lock;
use crate::sync::atomic::AtomicU32;
use crate::{Description, Part, Payload};

#[repr(C)]
pub(crate) struct Active<K, P> {
    /// First, beside the reference count: a thread that joins writes to both.
    audience: Lock<Audience<P>>,
    /// Raised when a viewer who needed nothing may need something.
    changes: AtomicU32,
    /// Raised when chunks that viewers have in hand may no longer be given out.
    withdrawals: AtomicU32,
    pub(crate) id: StreamId,
    pub(crate) key: K,
}

struct Audience<P> {
    seats: Seats,
    description: Arc<Description>,
    is_gone: bool,
    /// Whether the store has bitmaps for it.
    is_mapped: bool,
    handoff: Handoff<P>,
    drafts: Drafts<P>,
    broadcasts: Broadcasts,
    /// The origin's smoothed delay.
    latency: Duration,
    /// When it next looks for silent writers and viewers.
    check_at: Option<Duration>,
    /// Kept only to save allocations.
    wants: Vec<Part>,
}

impl<P: Payload> Audience<P> {
    fn broadcast(&self, track: u16) -> Option<&Broadcast> {
        self.broadcasts.get(&self.description, track)
    }

    /// What counts against the pass-through budget.
    fn passing_bytes(&self) -> u64 {
        self.handoff
            .unstored_bytes()
            .wrapping_add(self.drafts.bytes())
    }
}

/// A stream under its lock, at one moment.
pub(crate) struct Locked<'a, K, P> {
    state: &'a mut Audience<P>,
    active: &'a Active<K, P>,
    common: &'a Common<K, P>,
    later: &'a mut Later<P>,
    now: Duration,
    /// What the cache's total has of the stream's passing bytes.
    counted: u64,
}

impl<K, P: Payload> Active<K, P> {
    fn new(id: StreamId, key: K, description: Arc<Description>) -> Self {
        let mut broadcasts = Broadcasts::default();
        broadcasts.follow(&description);
        let audience = Audience {
            seats: Seats::default(),
            description,
            is_gone: false,
            is_mapped: false,
            handoff: Handoff::default(),
            drafts: Drafts::default(),
            broadcasts,
            latency: Duration::ZERO,
            check_at: None,
            wants: Vec::new(),
        };
        Self {
            audience: Lock::new(LockKind::Stream, audience),
            changes: AtomicU32::new(0),
            withdrawals: AtomicU32::new(0),
            id,
            key,
        }
    }

    pub(crate) fn description(&self) -> Option<Arc<Description>> {
        (self.audience).with(|state| (!state.is_gone).then(|| Arc::clone(&state.description)))
    }

    #[inline]
    pub(crate) fn changes(&self) -> u32 {
        self.changes.load(Acquire)
    }

    #[inline]
    pub(crate) fn withdrawals(&self) -> u32 {
        self.withdrawals.load(Acquire)
    }

    /// Runs `work` at the engine's time `now`, and then wakes and frees.
    #[inline]
    pub(crate) fn with<T>(
        &self,
        common: &Common<K, P>,
        now: Duration,
        work: impl FnOnce(&mut Locked<'_, K, P>) -> T,
    ) -> T {
        self.within(common, now, &mut Later::default(), work)
    }

    /// As [`with`](Self::with), for a caller who holds an outer lock.
    #[inline]
    pub(crate) fn within<T>(
        &self,
        common: &Common<K, P>,
        now: Duration,
        later: &mut Later<P>,
        work: impl FnOnce(&mut Locked<'_, K, P>) -> T,
    ) -> T {
        self.audience.with(|state| {
            let mut locked = Locked {
                counted: state.passing_bytes(),
                state,
                active: self,
                common,
                later,
                now,
            };
            let result = work(&mut locked);
            locked.count_passing();
            result
        })
    }
}

impl<K, P: Payload> Locked<'_, K, P> {
    pub(crate) fn now(&self) -> Duration {
        self.now
    }

    pub(crate) fn fetches<T>(&mut self, work: impl FnOnce(&mut Desk) -> T) -> T {
        Fetches::with(self.common, self.now, self.later, work)
    }

    /// Brings the cache's total of passing bytes up to date.
    #[inline]
    fn count_passing(&mut self) {
        let own = self.state.passing_bytes();
        let more = own.wrapping_sub(std::mem::replace(&mut self.counted, own));
        self.common.totals.pass_through_bytes.add(more);
    }

    /// What all streams have of the pass-through budget.
    fn passing_bytes(&mut self) -> u64 {
        self.count_passing();
        self.common.totals.pass_through_bytes.get()
    }

    /// Ends the steady play of those viewers who report with no lock.
    fn note_change(&self) {
        let changes = &self.active.changes;
        changes.store(changes.load(Acquire).wrapping_add(1), Release);
    }
}
