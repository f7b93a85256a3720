//! Choosing where a request is served from.

use std::time::Duration;

/// A place that has a copy of a stream: the client's own cache, a tier of proxies or the origin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Source {
    /// How many layers the copy has.
    pub layers: u8,
    /// How long ago the copy was known to be the origin's version.
    pub age: Duration,
    /// What it costs to fetch from there, in any unit.
    pub cost: u64,
    /// How long that takes.
    pub delay: Duration,
}

impl Source {
    /// A source that answers at once.
    pub fn new(layers: u8, age: Duration, cost: u64) -> Self {
        Self {
            layers,
            age,
            cost,
            delay: Duration::ZERO,
        }
    }

    /// Sets how long a fetch takes.
    #[must_use]
    pub fn with_delay(self, delay: Duration) -> Self {
        Self { delay, ..self }
    }
}

/// The quality and the age that a request accepts.
///
/// ```
/// use std::time::Duration;
/// use mocha_policies::{Acceptable, Source};
///
/// let minutes = |count: u64| Duration::from_secs(60 * count);
/// let (client, proxy) = (Source::new(1, minutes(75), 0), Source::new(3, minutes(45), 1));
/// let sources = [client, proxy, Source::new(3, minutes(0), 5)];
/// assert_eq!(Acceptable::new(2, minutes(90)).cheapest(&sources), Some(1));
/// assert_eq!(Acceptable::new(1, minutes(30)).cheapest(&sources), Some(2));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Acceptable {
    layers: u8,
    max_age: Duration,
    deadline: Duration,
}

impl Acceptable {
    /// At least `layers`, and no older than `max_age`.
    pub fn new(layers: u8, max_age: Duration) -> Self {
        Self {
            layers,
            max_age,
            deadline: Duration::MAX,
        }
    }

    /// Prefers sources that deliver within `deadline`, as before a hand-off.
    #[must_use]
    pub fn within(self, deadline: Duration) -> Self {
        Self { deadline, ..self }
    }

    /// The index of the cheapest source that has the quality and is young enough. If none of those
    /// meets the deadline, it is the quickest. Of equals the younger wins, then the first.
    pub fn cheapest(&self, sources: &[Source]) -> Option<usize> {
        let numbered = sources.iter().enumerate();
        let (index, _) = numbered
            .filter(|(_, source)| source.layers >= self.layers && source.age <= self.max_age)
            .min_by_key(|(_, source)| {
                (
                    source.delay.saturating_sub(self.deadline),
                    source.cost,
                    source.age,
                )
            })?;
        Some(index)
    }
}
