//! The parameters of Mocha's policy.

use std::time::Duration;

use super::LayerPopularity;
use crate::InvalidPolicy;

/// Sets up a [`LayerPopularity`].
#[derive(Clone, Debug)]
#[must_use]
pub struct LayerPopularityBuilder {
    pub(super) window: Option<Duration>,
    pub(super) low: f64,
    pub(super) high: f64,
    pub(super) history: usize,
}

impl Default for LayerPopularityBuilder {
    fn default() -> Self {
        Self {
            window: None,
            low: 1.0,
            high: 1.0,
            history: 65_536,
        }
    }
}

impl LayerPopularityBuilder {
    /// Counts only the sessions that ended within this time. By default all count.
    pub fn window(self, window: Duration) -> Self {
        let window = Some(window);
        Self { window, ..self }
    }

    /// Once more than the share `high` of the capacity is held, flushes down to the share `low`.
    /// Both are 1 by default, so that chunks leave only to make room.
    pub fn water_marks(self, low: f64, high: f64) -> Self {
        Self { low, high, ..self }
    }

    /// Remembers the popularity of this many tracks that are no longer held; 65,536 by default.
    pub fn history(self, history: usize) -> Self {
        Self { history, ..self }
    }

    /// Makes the policy.
    ///
    /// # Errors
    ///
    /// If the window is zero, or unless 0 < low ≤ high ≤ 1.
    pub fn build(self) -> Result<LayerPopularity, InvalidPolicy> {
        let Self {
            window, low, high, ..
        } = self;
        InvalidPolicy::check(window != Some(Duration::ZERO), "the window", "above 0", 0)?;
        let valid = high > 0.0 && high <= 1.0;
        InvalidPolicy::check(valid, "the high water mark", "above 0 and at most 1", high)?;
        let valid = low > 0.0 && low <= high;
        InvalidPolicy::check(
            valid,
            "the low water mark",
            "above 0 and at most the high one",
            low,
        )?;
        Ok(LayerPopularity::with(self))
    }
}
