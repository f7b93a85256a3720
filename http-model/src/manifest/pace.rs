//! How often a live manifest changes, and so how long a copy of it may be served.

use std::borrow::Cow;
use std::time::Duration;

use crate::rules::freshness::Freshness;
use crate::rules::key;

/// How many target durations the answer to a blocking reload stays useful (RFC 8216bis, B.1).
const BLOCKING_PERIODS: u32 = 6;

/// The rhythm of a live manifest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pace {
    /// The target duration of HLS, or the update period of DASH.
    pub period: Duration,
    /// How long its longest segment plays.
    pub segment: Duration,
    /// The duration of a part, if it has low-latency parts.
    pub part: Option<Duration>,
    /// The origin holds a reload back until the playlist has what it asks for.
    pub blocks: bool,
}

impl Pace {
    /// Sets the lifetime of the manifest `key`, which was `received` with that `age` stated.
    ///
    /// That is half the time to its next change, unless the origin states less. The answer to a
    /// blocking reload is what its URL asks for even after that.
    pub fn limit(&self, freshness: &mut Freshness, key: &str, age: Duration, received: Duration) {
        let step = self.part.unwrap_or(self.period);
        let is_held_back = self.blocks && is_blocking(key);
        freshness.lifetime = match (freshness.guessed, is_held_back) {
            (true, _) if freshness.never_stale => Duration::ZERO,
            (true, true) => self.period,
            (true, false) => step.min(self.segment) / 2,
            (false, true) => freshness.lifetime.min(self.period * BLOCKING_PERIODS),
            (false, false) => freshness.lifetime.min(step / 2),
        };
        freshness.stale_while_revalidate = Duration::ZERO;
        // `Date` counts whole seconds, and the wait of a blocking reload is no age.
        let dated = freshness.born + self.period * 3 + Duration::from_secs(1);
        freshness.born = received.saturating_sub(age).min(dated);
    }
}

/// Whether a key or target asks the origin to wait for a segment or part of low-latency HLS.
pub fn is_blocking(key: &str) -> bool {
    key::parameters(key).any(|parameter| parameter.starts_with("_HLS_msn="))
}

/// A playlist's key without the directives of low-latency HLS, which change with each request.
pub fn playlist_of(key: &str) -> Cow<'_, str> {
    key::without(key, |parameter| parameter.starts_with("_HLS_"))
}
