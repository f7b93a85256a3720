//! What is sent for each request.

use std::ops::Range;
use std::time::Duration;

/// The shared streams of one title. [`Patching::schedule`](crate::Patching::schedule) makes it.
#[derive(Clone, Debug)]
pub struct PatchSchedule {
    pub(super) duration: Duration,
    pub(super) prefix: Duration,
    pub(super) threshold: Duration,
    pub(super) multicast: bool,
    pub(super) opened_at: Option<Duration>,
}

/// What one request adds to the traffic, as spans of the title. Each is sent as it is played.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transmission {
    /// How far ahead the stream is that the viewer joins and must buffer; `None` if it opens one.
    pub lag: Option<Duration>,
    /// From the origin to the proxy: the suffix, a patch, or nothing.
    pub from_origin: Range<Duration>,
    /// From the proxy to the viewer.
    pub from_proxy: Range<Duration>,
}

impl PatchSchedule {
    /// Takes a request that starts to play at `now`.
    pub fn request(&mut self, now: Duration) -> Transmission {
        let lag = self.opened_at.and_then(|opened| now.checked_sub(opened));
        let lag = lag.filter(|&lag| lag < self.threshold);
        if lag.is_none() {
            self.opened_at = Some(now);
        }
        let missed = lag.unwrap_or(self.duration);
        Transmission {
            lag,
            from_origin: self.prefix..missed.max(self.prefix),
            from_proxy: Duration::ZERO..if self.multicast {
                missed
            } else {
                self.duration
            },
        }
    }
}
