//! Where a viewer may go next, and what is worth fetching there.

use std::collections::BTreeMap;
use std::f64::consts::TAU;
use std::time::Duration;

use crate::InvalidPrefetcher;

/// How many cells are followed along one heading, which bounds a region at any speed.
const MAX_DEPTH: usize = 16;

/// A square radio cell, by column and row.
pub type Cell = [i32; 2];

/// A cell of a viewer's service region.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct HandOff {
    /// The cell that gets an agent.
    pub cell: Cell,
    /// The chance that the viewer enters it within the horizon.
    pub probability: f64,
    /// The soonest that it can. This is the deadline for the agent's choice of tier.
    pub earliest: Duration,
}

impl HandOff {
    /// How many layers of a video object the cell's agent prefetches: up to the last for which
    /// probability × `relevance` × utility reaches `threshold`.
    pub fn layers(&self, relevance: f64, utilities: &[f64], threshold: f64) -> u8 {
        let worth = |utility: &f64| self.probability * relevance * utility >= threshold;
        let count = utilities.iter().rposition(worth).map_or(0, |top| top + 1);
        count.try_into().unwrap_or(u8::MAX)
    }
}

/// How viewers move over a grid of cells. Lengths are in any one unit, such as metres.
///
/// ```
/// use std::time::Duration;
/// use mocha_prefetch::Mobility;
///
/// // Straight on, left, back or right.
/// let mobility = Mobility::new(100.0, Duration::from_secs(6), vec![0.7, 0.125, 0.05, 0.125])?;
/// let region = mobility.region([50.0, 50.0], [10.0, 0.0]);
/// let layers = |index: usize| (region[index].cell, region[index].layers(1.0, &[1.0, 0.3, 0.1], 0.04));
/// assert_eq!((layers(0), layers(3)), (([1, 0], 3), ([-1, 0], 1)));
/// # Ok::<(), mocha_prefetch::InvalidPrefetcher>(())
/// ```
#[derive(Clone, Debug)]
pub struct Mobility {
    side: f64,
    horizon: f64,
    turns: Vec<f64>,
}

impl Mobility {
    /// Cells with this `side`, and regions that reach as far as a viewer gets in `horizon`.
    ///
    /// `turns` has the probabilities of headings that are evenly spaced round the circle, from
    /// straight on and to the left. A viewer is taken to keep one of them, and its speed.
    ///
    /// # Errors
    ///
    /// Unless the side and the horizon are above zero, and 1 to 360 probabilities sum to 1.
    pub fn new(side: f64, horizon: Duration, turns: Vec<f64>) -> Result<Self, InvalidPrefetcher> {
        InvalidPrefetcher::check(
            side.is_normal() && side > 0.0,
            "cell side",
            "finite and above zero",
        )?;
        InvalidPrefetcher::check(!horizon.is_zero(), "horizon", "above zero")?;
        let sums = (turns.iter().sum::<f64>() - 1.0).abs() <= 1e-6;
        let valid = sums && turns.len() <= 360 && turns.iter().all(|&turn| turn >= 0.0);
        InvalidPrefetcher::check(valid, "turns", "1 to 360 probabilities that sum to 1")?;
        Ok(Self {
            side,
            horizon: horizon.as_secs_f64(),
            turns,
        })
    }

    /// The cell that contains `position`.
    pub fn cell(&self, position: [f64; 2]) -> Cell {
        position.map(|coordinate| (coordinate / self.side).floor() as i32)
    }

    /// The other cells that a viewer may enter, the likeliest first. `velocity` is per second.
    /// Values that are not finite give an empty region.
    pub fn region(&self, position: [f64; 2], velocity: [f64; 2]) -> Vec<HandOff> {
        if !position
            .iter()
            .chain(&velocity)
            .all(|value| value.is_finite())
        {
            return Vec::new();
        }
        let mut region = BTreeMap::new();
        for (index, &chance) in self
            .turns
            .iter()
            .enumerate()
            .filter(|(_, chance)| **chance > 0.0)
        {
            let (sin, cos) = (TAU * index as f64 / self.turns.len() as f64).sin_cos();
            let [x, y] = velocity;
            for (cell, earliest) in self.crossings(position, [x * cos - y * sin, x * sin + y * cos])
            {
                let entry = region.entry(cell).or_insert(HandOff {
                    cell,
                    probability: 0.0,
                    earliest,
                });
                entry.probability += chance;
                entry.earliest = entry.earliest.min(earliest);
            }
        }
        let mut region: Vec<_> = region.into_values().collect();
        region.sort_by(|a, b| b.probability.total_cmp(&a.probability));
        region
    }

    /// The cells along a straight line, each with the time at which it is entered.
    fn crossings(
        &self,
        position: [f64; 2],
        velocity: [f64; 2],
    ) -> impl Iterator<Item = (Cell, Duration)> {
        let mut cell = self.cell(position);
        let next = move || {
            let time = |axis: usize| {
                let border = f64::from(cell[axis]) + f64::from(u8::from(velocity[axis] > 0.0));
                match velocity[axis] {
                    0.0 => f64::INFINITY,
                    speed => ((border * self.side - position[axis]) / speed).abs(),
                }
            };
            let axis = usize::from(time(1) < time(0));
            let seconds = Some(time(axis)).filter(|&seconds| seconds <= self.horizon)?;
            cell[axis] = cell[axis].checked_add(velocity[axis].signum() as i32)?;
            Some((cell, Duration::try_from_secs_f64(seconds).ok()?))
        };
        std::iter::from_fn(next).take(MAX_DEPTH)
    }
}
