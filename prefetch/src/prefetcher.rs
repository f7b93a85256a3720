//! The trait that says what a viewer will need.

use std::fmt::Debug;
use std::time::Duration;

use crate::Part;

/// Says what a viewer will need soon. The caller fetches those parts that it does not hold.
pub trait Prefetcher: Debug + Send {
    /// Appends the parts that the viewer needs, most important first.
    ///
    /// They may pass the end of the track; the caller cuts them to it.
    fn wants(&self, playhead: &Playhead<'_>, parts: &mut Vec<Part>);

    /// How much a viewer plays before the caller asks again.
    fn period(&self) -> Duration {
        Duration::from_secs(1)
    }

    /// A copy that threads may call side by side. Without one, a cache calls this one under a lock.
    fn for_any_thread(&self) -> Option<Box<dyn Prefetcher + Sync>> {
        None
    }
}

/// Where a viewer is, and what it can take.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Playhead<'a> {
    /// The position being played.
    pub position: u64,
    /// The end of what the viewer has been handed, which a long chunk puts well past `position`.
    pub read_to: u64,
    /// Axis units played per second at normal speed.
    pub units_per_second: u64,
    /// 1 for normal play, 0 while paused, below 0 when rewinding.
    pub speed: f64,
    /// The layers that the viewer's link can carry.
    pub layers: u8,
    /// The layers that the viewer waits for. It plays on without the others if they are late.
    pub essential_layers: u8,
    /// What each layer adds to the quality, base first. A layer without an entry adds 1.
    pub utilities: &'a [f64],
    /// How long the origin takes to answer; zero if unknown.
    pub latency: Duration,
    /// Where the first part ended that was last wanted for this viewer. After a start or a jump
    /// it is the end of what is held from the position on.
    pub wanted_to: u64,
    /// The time since then; zero after a start or a jump.
    pub elapsed: Duration,
    /// For a file whose sizes are known: the offsets that play at time zero, after one `step`, and
    /// so on to the end. Otherwise it is empty.
    pub offsets: &'a [u64],
    /// The time between two `offsets`.
    pub step: Duration,
}

impl Playhead<'_> {
    /// A viewer at normal speed who waits for all its layers.
    pub fn new(position: u64, units_per_second: u64, layers: u8) -> Self {
        Self {
            position,
            read_to: position,
            units_per_second,
            speed: 1.0,
            layers,
            essential_layers: layers,
            utilities: &[],
            latency: Duration::ZERO,
            wanted_to: position,
            elapsed: Duration::ZERO,
            offsets: &[],
            step: Duration::ZERO,
        }
    }

    /// The units that the viewer covers in `time`. A slow or paused viewer counts as one at normal
    /// speed, since it may resume at any moment.
    pub fn units(&self, time: Duration) -> u64 {
        (time.as_secs_f64() * self.units_per_second as f64 * self.speed.abs().max(1.0)).round()
            as u64
    }
}

/// Prefetches nothing: a chunk is fetched when a viewer misses it.
#[derive(Clone, Copy, Debug, Default)]
pub struct OnDemand;

impl Prefetcher for OnDemand {
    fn wants(&self, _playhead: &Playhead<'_>, _parts: &mut Vec<Part>) {}

    fn for_any_thread(&self) -> Option<Box<dyn Prefetcher + Sync>> {
        Some(Box::new(Self))
    }
}

/// A parameter with which nothing can be prefetched.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a prefetcher's {parameter} must be {requirement}")]
pub struct InvalidPrefetcher {
    pub(crate) parameter: &'static str,
    pub(crate) requirement: &'static str,
}

impl InvalidPrefetcher {
    pub(crate) fn check(
        valid: bool,
        parameter: &'static str,
        requirement: &'static str,
    ) -> Result<(), Self> {
        valid.then_some(()).ok_or(Self {
            parameter,
            requirement,
        })
    }
}
