//! Counts and latencies of one route's requests.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::Access;
use crate::counters::{STRIPES, stripe};

/// The upper bounds of the histograms' buckets, in microseconds.
pub(crate) const BOUNDS: [u64; 13] = [
    250,
    1_000,
    2_500,
    10_000,
    25_000,
    100_000,
    250_000,
    500_000,
    1_000_000,
    2_500_000,
    10_000_000,
    60_000_000,
    u64::MAX,
];

/// Counts the requests of one [route](crate::Counters::route) for `/metrics`. Clones share it.
#[derive(Clone, Debug, Default)]
pub struct RouteMeter(Arc<[Stripe; STRIPES]>);

#[derive(Debug, Default)]
#[repr(align(128))]
struct Stripe(Mutex<Vec<Tally>>);

/// The requests with one status and one result.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tally {
    pub(crate) status: u16,
    pub(crate) cache: &'static str,
    pub(crate) bytes: u64,
    pub(crate) first_byte: Latencies,
    pub(crate) whole: Latencies,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Latencies {
    pub(crate) buckets: [u64; BOUNDS.len()],
    pub(crate) micros: u64,
}

impl Latencies {
    fn observe(&mut self, time: Duration) {
        let micros = time.as_micros() as u64;
        self.buckets[BOUNDS.partition_point(|&bound| bound < micros)] += 1;
        self.micros = self.micros.wrapping_add(micros);
    }
}

impl RouteMeter {
    /// Counts a request that has ended.
    pub fn record(&self, access: &Access<'_>) {
        let (status, cache) = (access.status, access.cache);
        let mut tallies = self.0[stripe()].0.lock();
        let found =
            (tallies.iter()).position(|tally| (tally.status, tally.cache) == (status, cache));
        let place = found.unwrap_or_else(|| {
            tallies.push(Tally {
                status,
                cache,
                ..Tally::default()
            });
            tallies.len() - 1
        });
        let tally = &mut tallies[place];
        tally.bytes += access.bytes;
        tally.first_byte.observe(access.first_byte);
        tally.whole.observe(access.duration);
    }

    /// Several may have the same status and result.
    #[cfg(feature = "admin-routes")]
    pub(crate) fn tallies(&self) -> impl Iterator<Item = Tally> {
        self.0.iter().flat_map(|stripe| stripe.0.lock().clone())
    }
}
