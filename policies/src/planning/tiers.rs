//! Refreshing a tree of proxies less often towards its edge (Sen, Gupta and Reisslein).

use std::time::Duration;

use crate::InvalidPolicy;

/// Tier i, counted from 1 at the origin's side, is refreshed every i·t.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TierSchedule {
    period: Duration,
    tiers: u8,
}

impl TierSchedule {
    /// A tree of `tiers`, whose first is refreshed every `period`.
    ///
    /// # Errors
    ///
    /// If either is zero.
    pub fn new(period: Duration, tiers: u8) -> Result<Self, InvalidPolicy> {
        InvalidPolicy::check(!period.is_zero(), "the period", "above 0", 0)?;
        InvalidPolicy::check(tiers > 0, "the number of tiers", "at least 1", 0)?;
        Ok(Self { period, tiers })
    }

    /// The time between a tier's refreshes, and so the oldest that its copies get. Tier 0 is the
    /// origin.
    pub fn lifetime(&self, tier: u8) -> Duration {
        self.period.saturating_mul(tier.into())
    }

    /// The time since a tier's last refresh, where all were refreshed at time zero.
    pub fn age(&self, tier: u8, now: Duration) -> Duration {
        let nanos = now.as_nanos().checked_rem(self.lifetime(tier).as_nanos());
        Duration::from_nanos_u128(nanos.unwrap_or(0))
    }

    /// The update messages after time zero and up to `until`, where tier i has `fan_out`ⁱ proxies:
    /// Σ `fan_out`ⁱ·⌊`until` / i·t⌋.
    pub fn updates(&self, fan_out: u32, until: Duration) -> u128 {
        self.sum(fan_out, |tier| {
            until.as_nanos() / self.lifetime(tier).as_nanos()
        })
    }

    /// The paper's closed form for k tiers and a time of k·t: Σ (k − i + 1)·`fan_out`ⁱ.
    ///
    /// From three tiers on it is more than the schedule's [`updates`](Self::updates), since tier i
    /// is refreshed only ⌊k / i⌋ times.
    pub fn published_updates(&self, fan_out: u32) -> u128 {
        self.sum(fan_out, |tier| u128::from(self.tiers - tier) + 1)
    }

    fn sum(&self, fan_out: u32, refreshes: impl Fn(u8) -> u128) -> u128 {
        let proxies = |tier: u8| u128::from(fan_out).saturating_pow(tier.into());
        let messages = (1..=self.tiers).map(|tier| proxies(tier).saturating_mul(refreshes(tier)));
        messages.fold(0, u128::saturating_add)
    }
}
