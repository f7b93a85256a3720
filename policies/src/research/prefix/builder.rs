//! The parameters of prefix caching.

use std::time::Duration;

use super::{MAX_PREFIX, Prefixes};
use crate::research::lanes::{WINDOW, check_window};
use crate::{InvalidPolicy, Policy, default_policy};

/// Sets up [`Prefixes`].
#[derive(Debug)]
#[must_use]
pub struct PrefixesBuilder {
    pub(super) settings: Settings,
    pub(super) rest: Box<dyn Policy>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Settings {
    pub(super) hotspots: bool,
    pub(super) start_up: Duration,
    pub(super) least_delay: Duration,
    pub(super) share: f64,
    pub(super) window: Duration,
}

impl PrefixesBuilder {
    pub(super) fn new(hotspots: bool) -> Self {
        Self {
            settings: Settings {
                hotspots,
                start_up: Duration::ZERO,
                least_delay: Duration::ZERO,
                share: 0.5,
                window: WINDOW,
            },
            rest: default_policy(),
        }
    }

    /// The start-up delay s that viewers accept; none by default.
    pub fn start_up(mut self, delay: Duration) -> Self {
        self.settings.start_up = delay;
        self
    }

    /// Takes the origin's delay to be at least this, whatever is measured.
    pub fn least_delay(mut self, delay: Duration) -> Self {
        self.settings.least_delay = delay;
        self
    }

    /// The most of the capacity that prefixes and hotspots take from the rest; half by default.
    pub fn share(mut self, share: f64) -> Self {
        self.settings.share = share;
        self
    }

    /// For about how long delays and requests are remembered; 6 hours by default.
    pub fn window(mut self, window: Duration) -> Self {
        self.settings.window = window;
        self
    }

    /// The policy for all other chunks; [`default_policy`] by default.
    pub fn rest(self, rest: Box<dyn Policy>) -> Self {
        Self { rest, ..self }
    }

    /// Makes the policy.
    ///
    /// # Errors
    ///
    /// Unless the share is above 0 and at most 1, the window is at least a second, and the least
    /// delay makes a prefix of at most a minute.
    pub fn build(self) -> Result<Prefixes, InvalidPolicy> {
        let Settings { share, window, .. } = self.settings;
        let valid = share > 0.0 && share <= 1.0;
        InvalidPolicy::check(valid, "the share", "above 0 and at most 1", share)?;
        check_window(window)?;
        let delay = self.settings.least_delay;
        InvalidPolicy::check(
            delay.saturating_sub(self.settings.start_up) <= MAX_PREFIX,
            "the delay",
            "at most 60 s longer than the start-up delay",
            format_args!("{delay:?}"),
        )?;
        Ok(Prefixes::with(self))
    }
}
