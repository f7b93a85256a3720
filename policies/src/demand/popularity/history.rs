//! What is remembered of one title's requests.

use std::array::from_fn;

use crate::RestoreError;
use crate::demand::approx::exp;
use crate::support::{Reader, Writer};

/// The number of time scales.
pub(super) const SCALES: usize = 12;

/// The mean seconds until a viewer starts the next title: at one sitting, and on another day.
const WAITS: [f32; 2] = [1200.0, 100_000.0];

/// The ticks in which a count at scale `k` fades by 1/e: from 4 to 17 million.
#[inline]
pub(super) fn scale(k: usize) -> f32 {
    (4_u32 << (2 * k)) as f32
}

/// The share of a count that is left after `ticks`, at each scale.
#[inline]
pub(super) fn fading(ticks: f32) -> [f32; SCALES] {
    let mut left = [0.0; SCALES];
    for (k, left) in left.iter_mut().enumerate() {
        *left = exp(ticks * (-1.0 / scale(k)));
    }
    left
}

/// A title's requests, in constant space.
#[derive(Clone, Debug, Default)]
pub(super) struct History {
    /// The requests, faded at each scale to tick `last`.
    counts: [f32; SCALES],
    pub(super) requests: f32,
    pub(super) first: u64,
    pub(super) last: u64,
    /// The viewers who are expected from the title before, soon and later, as of `awaited_at` seconds.
    awaited: [f32; 2],
    awaited_at: u32,
}

impl History {
    pub(super) fn is_empty(&self) -> bool {
        self.requests < 1.0
    }

    /// The faded counts, `idle` ticks after the last request.
    #[inline]
    pub(super) fn counts_after(&self, idle: f32) -> [f32; SCALES] {
        let left = fading(idle);
        from_fn(|k| self.counts[k] * left[k])
    }

    /// The requests per second that the expected viewers make, were they all to come soon or later.
    #[inline]
    pub(super) fn awaited_rates(&self, now: f64) -> [f32; 2] {
        if self.awaited[1] == 0.0 {
            return [0.0; 2];
        }
        let left = self.still_awaited(now);
        from_fn(|k| left[k] / WAITS[k])
    }

    fn still_awaited(&self, now: f64) -> [f32; 2] {
        let waited = (now as u32).saturating_sub(self.awaited_at) as f32;
        from_fn(|k| self.awaited[k] * exp(-waited / WAITS[k]))
    }

    /// Expects so many more viewers, or fewer.
    pub(super) fn expect(&mut self, viewers: f32, now: f64) {
        self.awaited = self
            .still_awaited(now)
            .map(|left| (left + viewers).max(0.0));
        self.awaited_at = now as u32;
    }

    pub(super) fn record(&mut self, tick: u64) {
        if self.is_empty() {
            self.first = tick;
        }
        self.counts = self
            .counts_after((tick - self.last) as f32)
            .map(|count| count + 1.0);
        self.requests += 1.0;
        self.last = tick;
    }

    pub(super) fn save(&self, out: &mut Writer) {
        out.tallies(&self.counts).f32(self.requests);
        out.u64(self.first).u64(self.last);
    }

    /// Reads a history that was saved at `tick`.
    pub(super) fn restore(saved: &mut Reader, tick: u64) -> Result<Self, RestoreError> {
        let history = Self {
            counts: saved.tallies()?,
            requests: saved.tally()?,
            first: saved.u64()?,
            last: saved.u64()?,
            ..Self::default()
        };
        let in_order = history.first <= history.last && history.last <= tick;
        in_order.then_some(history).ok_or(RestoreError::Damaged)
    }
}
