//! On-line prefetching: a window that slides ahead of each viewer.

use std::time::Duration;

use crate::{InvalidPrefetcher, Part, Playhead, Prefetcher};

/// Wants [t + T, t + T + δ) of each layer that the viewer can take, every p seconds, lowest layer
/// first (Rejaie and Kangasharju, 2001, section 3.2). The default is T = 2 s, δ = 8 s, p = 1 s.
///
/// What is due within T is given up as late, except in the layers that the viewer waits for.
///
/// A layer's δ shrinks, down to p, with its utility relative to the most useful layer, so that a
/// narrow origin link is not spent far ahead on a layer that adds little. A layer is at least as
/// useful as those that build on it, and an optional layer that is of no use is not prefetched.
#[derive(Clone, Debug)]
pub struct SlidingWindow {
    look_ahead: Duration,
    length: Duration,
    period: Duration,
}

impl SlidingWindow {
    /// A window of `length` (δ) that starts `look_ahead` (T) ahead and slides every `period` (p).
    ///
    /// # Errors
    ///
    /// If the period is zero, or longer than the window, which would leave gaps between windows.
    pub fn new(
        look_ahead: Duration,
        length: Duration,
        period: Duration,
    ) -> Result<Self, InvalidPrefetcher> {
        InvalidPrefetcher::check(
            !period.is_zero() && period <= length,
            "period",
            "longer than zero and at most the window's length",
        )?;
        Ok(Self {
            look_ahead,
            length,
            period,
        })
    }
}

impl Default for SlidingWindow {
    fn default() -> Self {
        Self {
            look_ahead: Duration::from_secs(2),
            length: Duration::from_secs(8),
            period: Duration::from_secs(1),
        }
    }
}

impl Prefetcher for SlidingWindow {
    fn wants(&self, playhead: &Playhead<'_>, parts: &mut Vec<Part>) {
        let utility = |layer: u8| {
            playhead
                .utilities
                .get(usize::from(layer))
                .copied()
                .unwrap_or(1.0)
        };
        let best_from = |lowest: u8| (lowest..playhead.layers).map(utility).fold(0.0, f64::max);
        let (look_ahead, position) = (playhead.units(self.look_ahead), playhead.position);
        let (longest, shortest) = (
            playhead.units(self.length),
            playhead.units(self.period).max(1),
        );
        for layer in 0..playhead.layers {
            let essential = layer < playhead.essential_layers;
            if !essential && best_from(layer) == 0.0 {
                break;
            }
            let share = if layer == 0 {
                1.0
            } else {
                best_from(layer) / best_from(0)
            };
            let near = if essential { 0 } else { look_ahead };
            let far = look_ahead.saturating_add(((longest as f64 * share) as u64).max(shortest));
            let span = if playhead.speed < 0.0 {
                position.saturating_sub(far)..position.saturating_add(1).saturating_sub(near)
            } else {
                // A chunk longer than the window must not hide the one after it.
                let next_chunk = playhead.read_to.saturating_add(shortest);
                position.saturating_add(near)..position.saturating_add(far).max(next_chunk)
            };
            parts.push(Part::new(layer, span));
        }
    }

    fn period(&self) -> Duration {
        self.period
    }

    fn for_any_thread(&self) -> Option<Box<dyn Prefetcher + Sync>> {
        Some(Box::new(self.clone()))
    }
}
