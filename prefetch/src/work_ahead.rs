//! Smoothing a stream whose sizes are not known.

use std::time::Duration;

use crate::{InvalidPrefetcher, Part, Playhead, Prefetcher};

/// Fetches at a steady pace, whatever the viewer does, until a buffer is full.
///
/// On an axis of bytes the origin then sends at a constant rate: quiet scenes fill the buffer and
/// busy ones drain it. A held prefix is a head start. The pace is passed only where the viewer
/// would otherwise have to wait. The default is 1.1 times the mean rate and a buffer of 60 s.
///
/// On a time axis the pace is in play time, so it builds a reserve against a slow origin but
/// leaves the bytes as bursty as they are. With known sizes, see
/// `research::Smoothed`.
#[derive(Clone, Debug)]
pub struct WorkAhead {
    pace: f64,
    pub(crate) buffer: Duration,
}

impl WorkAhead {
    /// Fetches `pace` seconds of play in each second, up to `buffer` ahead of the viewer.
    ///
    /// # Errors
    ///
    /// Unless the pace is from 1 to 64 and the buffer is at least 2 s.
    pub fn new(pace: f64, buffer: Duration) -> Result<Self, InvalidPrefetcher> {
        let (parameter, requirement) = if !(1.0..=64.0).contains(&pace) {
            ("pace", "from 1 to 64")
        } else if buffer < Duration::from_secs(2) {
            ("buffer", "at least 2 s")
        } else {
            return Ok(Self { pace, buffer });
        };
        Err(InvalidPrefetcher {
            parameter,
            requirement,
        })
    }
}

impl Default for WorkAhead {
    fn default() -> Self {
        Self {
            pace: 1.1,
            buffer: Duration::from_secs(60),
        }
    }
}

impl Prefetcher for WorkAhead {
    fn wants(&self, playhead: &Playhead<'_>, parts: &mut Vec<Part>) {
        let position = playhead.position;
        // What is asked for at the next call arrives a latency after it.
        let margin = playhead.units(self.period().saturating_add(playhead.latency));
        let span = if playhead.speed < 0.0 {
            position.saturating_sub(margin)..position.saturating_add(1)
        } else {
            let step = playhead.units(playhead.elapsed) as f64 * self.pace;
            let steady = playhead.wanted_to.saturating_add(step.round() as u64);
            let full = position.saturating_add(playhead.units(self.buffer));
            let needed = playhead.read_to.saturating_add(margin.max(1));
            position..steady.min(full).max(needed)
        };
        parts.extend((0..playhead.layers).map(|layer| Part::new(layer, span.clone())));
    }

    fn for_any_thread(&self) -> Option<Box<dyn Prefetcher + Sync>> {
        Some(Box::new(self.clone()))
    }
}
