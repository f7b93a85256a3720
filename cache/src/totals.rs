//! The counters behind [`Stats`], which can be read with no lock.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::Stats;
use crate::sync::Padded;

#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    #[inline]
    pub(crate) fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    /// Adds to a counter that only one thread writes at a time.
    #[inline]
    pub(crate) fn raise(&self, more: u64) {
        self.set(self.get().saturating_add(more));
    }

    /// Adds from any thread, and wraps.
    #[inline]
    pub(crate) fn add(&self, more: u64) {
        if more != 0 {
            self.0.fetch_add(more, Relaxed);
        }
    }
}

/// Written under the ledger's lock.
#[derive(Default)]
pub(crate) struct Booked {
    pub(crate) stored_bytes: Counter,
    pub(crate) chunks: Counter,
    pub(crate) streams: Counter,
    pub(crate) joined: Counter,
    pub(crate) left: Counter,
    pub(crate) pins: Counter,
    pub(crate) hits: Counter,
    pub(crate) hit_bytes: Counter,
    pub(crate) inserted_bytes: Counter,
    pub(crate) refused_bytes: Counter,
    pub(crate) evictions: Counter,
    pub(crate) evicted_bytes: Counter,
    pub(crate) dropped_reports: Counter,
}

impl Booked {
    pub(crate) fn count_hits(&self, hits: u64, bytes: u64) {
        self.hits.raise(hits);
        self.hit_bytes.raise(bytes);
    }
}

#[derive(Default)]
pub(crate) struct Totals {
    pub(crate) booked: Padded<Booked>,
    pub(crate) pass_through_bytes: Counter,
    pub(crate) unread_bytes: Counter,
    pub(crate) fetches: Counter,
    pub(crate) misses: Counter,
    pub(crate) failed_fetches: Counter,
}

impl Totals {
    pub(crate) fn read(&self, capacity_bytes: u64) -> Stats {
        let booked = &self.booked.0;
        Stats {
            capacity_bytes,
            stored_bytes: booked.stored_bytes.get(),
            pass_through_bytes: self.pass_through_bytes.get(),
            chunks: booked.chunks.get(),
            streams: booked.streams.get(),
            viewers: booked.joined.get().saturating_sub(booked.left.get()),
            pins: booked.pins.get(),
            fetches: self.fetches.get(),
            hits: booked.hits.get(),
            hit_bytes: booked.hit_bytes.get(),
            misses: self.misses.get(),
            inserted_bytes: booked.inserted_bytes.get(),
            refused_bytes: booked.refused_bytes.get(),
            unread_bytes: self.unread_bytes.get(),
            evictions: booked.evictions.get(),
            evicted_bytes: booked.evicted_bytes.get(),
            failed_fetches: self.failed_fetches.get(),
            dropped_reports: booked.dropped_reports.get(),
        }
    }
}
