//! Sharing one stream among viewers who start at different times (after Wang, Sen, Adler and
//! Towsley, 2002).

mod prefixes;
mod schedule;
mod threshold;

use std::time::Duration;

pub use schedule::{PatchSchedule, Transmission};

use self::threshold::longest_patch;
use crate::InvalidPrefetcher;

/// Keeps every cost finite.
const LARGEST: f64 = 1e12;

/// How late viewers share the stream that an earlier one opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sharing {
    /// They do not.
    Unicast,
    /// Those who come while the first still plays the prefix share its suffix.
    Batching,
    /// Later ones share it too, and get what they missed of it from the origin as a patch.
    Patching,
    /// As `Patching`, and the proxy multicasts the shared stream to its viewers.
    MulticastPatching,
}

/// A title of constant rate, whose viewers come as a Poisson process and play it to the end.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PatchedTitle {
    duration: Duration,
    bytes_per_second: u64,
    requests_per_second: f64,
}

impl PatchedTitle {
    /// A title with these values.
    ///
    /// # Errors
    ///
    /// If the duration or the rate is zero, or the requests are not from 0 to 10¹².
    pub fn new(
        duration: Duration,
        bytes_per_second: u64,
        requests_per_second: f64,
    ) -> Result<Self, InvalidPrefetcher> {
        InvalidPrefetcher::check(
            !duration.is_zero() && bytes_per_second > 0,
            "duration and rate",
            "above zero",
        )?;
        InvalidPrefetcher::check(
            (0.0..=LARGEST).contains(&requests_per_second),
            "rate of requests",
            "from 0 to 1e12",
        )?;
        Ok(Self {
            duration,
            bytes_per_second,
            requests_per_second,
        })
    }
}

/// A proxy that holds prefixes and shares streams. A byte from the origin costs 1.
///
/// ```
/// use std::time::Duration;
/// use mocha_prefetch::{PatchedTitle, Patching, Sharing};
///
/// // With a viewer a second and a prefix of 9 s, ten viewers share each suffix of 91 s.
/// let title = PatchedTitle::new(Duration::from_secs(100), 1000, 1.0)?;
/// let proxy = Patching::new(Sharing::Batching, 0.0)?;
/// assert_eq!(proxy.cost(&title, Duration::from_secs(9)).round(), 9100.0);
/// # Ok::<(), mocha_prefetch::InvalidPrefetcher>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Patching {
    sharing: Sharing,
    local_cost: f64,
}

impl Patching {
    /// A proxy from which a byte to the viewers costs `local_cost`.
    ///
    /// # Errors
    ///
    /// Unless that cost is from 0 to 10¹².
    pub fn new(sharing: Sharing, local_cost: f64) -> Result<Self, InvalidPrefetcher> {
        InvalidPrefetcher::check(
            (0.0..=LARGEST).contains(&local_cost),
            "local cost",
            "from 0 to 1e12",
        )?;
        Ok(Self {
            sharing,
            local_cost,
        })
    }

    /// The expected cost per second of a title with this much of it cached.
    pub fn cost(&self, title: &PatchedTitle, prefix: Duration) -> f64 {
        let threshold = self.threshold(title, prefix).as_secs_f64();
        let cost = self.batch(title, prefix, threshold);
        let requests = title.requests_per_second;
        title.bytes_per_second as f64 * requests * cost / (1.0 + requests * threshold)
    }

    /// How long after a stream opens viewers should still join it, for the least cost.
    pub fn threshold(&self, title: &PatchedTitle, prefix: Duration) -> Duration {
        let local_cost = match self.sharing {
            Sharing::Unicast => return Duration::ZERO,
            Sharing::Batching => return prefix.min(title.duration),
            // Each viewer costs the same locally, whenever it joins.
            Sharing::Patching => 0.0,
            Sharing::MulticastPatching => self.local_cost,
        };
        // The cost per viewer falls for as long as the last to join costs less than the mean.
        let (length, rate) = (title.duration.as_secs_f64(), title.requests_per_second);
        let prefix = prefix.as_secs_f64().min(length);
        let suffix = length - prefix;
        let owed = suffix - local_cost / (1.0 + local_cost) * rate * prefix * prefix / 2.0;
        let threshold = match owed >= 0.0 {
            true => prefix + longest_patch(rate, prefix, owed),
            // It lies within the prefix, where patches are only local.
            false => longest_patch(rate, 0.0, length + suffix / local_cost),
        };
        Duration::try_from_secs_f64(threshold).map_or(title.duration, |it| it.min(title.duration))
    }

    /// Decides request by request, with the best [`threshold`](Self::threshold).
    pub fn schedule(&self, title: &PatchedTitle, prefix: Duration) -> PatchSchedule {
        PatchSchedule {
            duration: title.duration,
            prefix: prefix.min(title.duration),
            threshold: self.threshold(title, prefix),
            multicast: self.sharing == Sharing::MulticastPatching,
            opened_at: None,
        }
    }

    /// In seconds of play: the expected cost of one stream and all who join it within `threshold`.
    fn batch(&self, title: &PatchedTitle, prefix: Duration, threshold: f64) -> f64 {
        let (length, requests) = (title.duration.as_secs_f64(), title.requests_per_second);
        let prefix = prefix.as_secs_f64().min(length);
        let patch = (threshold - prefix).max(0.0);
        let origin = length - prefix + requests * patch * patch / 2.0;
        let local = match self.sharing {
            Sharing::MulticastPatching => length + requests * threshold * threshold / 2.0,
            _ => length * (1.0 + requests * threshold),
        };
        origin + self.local_cost * local
    }
}
