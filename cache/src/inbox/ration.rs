//! How many new viewers the policy hears of.
//!
//! A policy may spend microseconds on each, under the ledger's lock. Many cores can bring more
//! than one can weigh, so beyond a rate it hears of a sample. A viewer who was left out is still
//! announced if it stays until its next report.

use std::time::Duration;

/// The policy hears of one new viewer in this long, on average: 20,000 a second.
const INTERVAL: Duration = Duration::from_micros(50);

/// How many may come at once before the sample begins.
const BURST: u32 = 8192;

/// The sample is halved each time that this many more have come too early.
const STEP: u32 = 256;

const MAX_HALVINGS: u32 = 12;

#[derive(Default)]
pub(crate) struct Ration {
    /// When those heard of so far would have come at the allowed rate.
    paid_at: Duration,
}

impl Ration {
    pub(crate) fn spend(&mut self, time: Duration) {
        let most = time.saturating_add(INTERVAL * (BURST + STEP * MAX_HALVINGS));
        self.paid_at = (self.paid_at.max(time).saturating_add(INTERVAL)).min(most);
    }

    /// How often the sample is to be halved now.
    #[inline]
    pub(crate) fn halvings(&self, now: Duration) -> u32 {
        let debt = self
            .paid_at
            .saturating_sub(now.saturating_add(INTERVAL * BURST));
        (debt.as_micros() as u64).div_ceil((INTERVAL * STEP).as_micros() as u64) as u32
    }
}

/// Whether a viewer is in the sample. Ids count up, and requests come in patterns, so they are mixed.
#[inline]
pub(super) fn is_sampled(viewer: u64, halvings: u32) -> bool {
    viewer.wrapping_mul(0x9e37_79b9_7f4a_7c15).leading_zeros() >= halvings.min(MAX_HALVINGS)
}
