//! The parameters of the two-part cache.

use std::time::Duration;

use super::TwoPart;
use super::titles::Valuation;
use crate::InvalidPolicy;

/// Sets up a [`TwoPart`].
#[derive(Clone, Debug)]
#[must_use]
pub struct TwoPartBuilder {
    pub(super) valuation: Valuation,
    pub(super) prefix: Duration,
    pub(super) prefix_share: f64,
    pub(super) lending: bool,
}

impl TwoPartBuilder {
    pub(super) fn new(valuation: Valuation) -> Self {
        Self {
            valuation,
            prefix: Duration::from_secs(60),
            prefix_share: 0.1,
            lending: true,
        }
    }

    /// A prefix is the first segment and all that end within this time; a minute by default.
    pub fn prefix(self, prefix: Duration) -> Self {
        Self { prefix, ..self }
    }

    /// The share of the capacity that is part A; a tenth by default.
    pub fn prefix_share(self, prefix_share: f64) -> Self {
        Self {
            prefix_share,
            ..self
        }
    }

    /// Whether prefixes may use room in part B until later segments need it. They may by default,
    /// or a catalogue of short clips would leave B empty. In the paper they may not.
    pub fn lending(self, lending: bool) -> Self {
        Self { lending, ..self }
    }

    /// Makes the policy.
    ///
    /// # Errors
    ///
    /// Unless the prefix share is above 0 and at most 1.
    pub fn build(self) -> Result<TwoPart, InvalidPolicy> {
        let share = self.prefix_share;
        let valid = share > 0.0 && share <= 1.0;
        InvalidPolicy::check(valid, "the prefix share", "above 0 and at most 1", share)?;
        Ok(TwoPart::with(self))
    }
}
