//! What a host counts, for `/stats` and `/metrics`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;

use crate::RouteMeter;

pub(crate) const STRIPES: usize = 16;

/// Which of the stripes this thread writes to.
#[inline]
pub(crate) fn stripe() -> usize {
    static THREADS: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static STRIPE: usize = THREADS.fetch_add(1, Relaxed) % STRIPES);
    STRIPE.with(|stripe| *stripe)
}

/// A total that only grows. Clones share it, and threads add to it without contending.
#[derive(Clone, Debug, Default)]
pub struct Counter(Arc<[Stripe; STRIPES]>);

/// Two cache lines, since processors fetch them in pairs.
#[derive(Debug, Default)]
#[repr(align(128))]
struct Stripe(AtomicU64);

impl Counter {
    /// Adds `amount`.
    #[inline]
    pub fn add(&self, amount: u64) {
        self.0[stripe()].0.fetch_add(amount, Relaxed);
    }

    /// The total so far.
    pub fn get(&self) -> u64 {
        self.0
            .iter()
            .fold(0, |sum, stripe| sum.wrapping_add(stripe.0.load(Relaxed)))
    }
}

/// One [viewer](Counters::viewer) in the count.
#[derive(Debug)]
#[must_use = "it counts only until it is dropped"]
pub struct Counting(Arc<AtomicU64>);

impl Drop for Counting {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

/// A host's counters. Clones share them.
///
/// The cache sees whole chunks and single tracks. Only the host knows what it really sent and
/// received, and which tracks make one viewer, so it counts those.
#[derive(Clone, Debug, Default)]
pub struct Counters {
    served: Counter,
    hit: Counter,
    origin: Counter,
    viewers: Arc<AtomicU64>,
    pub(crate) failed_fetches: Counter,
    counters: Named,
    routes: Arc<Mutex<BTreeMap<String, RouteMeter>>>,
}

/// By name, with a line of help.
type Named = Arc<Mutex<BTreeMap<&'static str, (&'static str, Counter)>>>;

impl Counters {
    /// Counts media bytes sent to a viewer, and whether they were a hit.
    #[inline]
    pub fn served(&self, bytes: u64, hit: bool) {
        self.served.add(bytes);
        if hit {
            self.hit.add(bytes);
        }
    }

    /// Counts media bytes received from the origin, stored or not.
    #[inline]
    pub fn fetched(&self, bytes: u64) {
        self.origin.add(bytes);
    }

    /// Counts a request to the origin that failed and was no fetch of the cache's, which counts its own.
    pub fn fetch_failed(&self) {
        self.failed_fetches.add(1);
    }

    /// The meter of the route with this name, made at the first call. Keep it: the look-up locks.
    /// Names become labels in `/metrics`, so they must not come from clients.
    pub fn route(&self, name: &str) -> RouteMeter {
        self.routes
            .lock()
            .entry(name.to_owned())
            .or_default()
            .clone()
    }

    #[cfg(feature = "admin-routes")]
    pub(crate) fn routes(&self) -> BTreeMap<String, RouteMeter> {
        self.routes.lock().clone()
    }

    /// Counts a viewer for as long as the result lives.
    pub fn viewer(&self) -> Counting {
        self.viewers.fetch_add(1, Relaxed);
        Counting(Arc::clone(&self.viewers))
    }

    /// The bytes [served](Self::served) so far.
    pub fn served_bytes(&self) -> u64 {
        self.served.get()
    }

    /// The part of those that were hits.
    pub fn hit_bytes(&self) -> u64 {
        self.hit.get()
    }

    /// The bytes [fetched](Self::fetched) so far.
    pub fn origin_bytes(&self) -> u64 {
        self.origin.get()
    }

    /// The [viewers](Self::viewer) now.
    pub fn viewers(&self) -> u64 {
        self.viewers.load(Relaxed)
    }

    /// The host's own counter of this name, made at the first call. Keep it: the look-up locks.
    ///
    /// It is `NAME` in `/stats` and `mocha_NAME_total` in `/metrics`, so write it in snake case.
    /// A name that the admin server already reports is not shown.
    pub fn counter(&self, name: &'static str, help: &'static str) -> Counter {
        self.counters
            .lock()
            .entry(name)
            .or_insert_with(|| (help, Counter::default()))
            .1
            .clone()
    }

    /// The name, total and help of each of the host's own counters.
    #[cfg(feature = "admin-routes")]
    pub(crate) fn named(&self) -> Vec<(&'static str, u64, &'static str)> {
        let counters = self.counters.lock();
        let row = |(name, (help, total)): (&_, &(_, Counter))| (*name, total.get(), *help);
        counters.iter().map(row).collect()
    }
}
