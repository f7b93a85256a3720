//! A first forecast: a learnt mixture of simple estimates of a title's rate.

use std::array::from_fn;

use super::Sample;
use super::history::SCALES;
use crate::RestoreError;
use crate::demand::approx::dot;
use crate::support::{Reader, Writer};

/// One estimate per time scale, two from the lifetime count, and two from the titles before.
pub(super) const ESTIMATES: usize = SCALES + 4;

/// The number of requests after which evidence has faded by 1/e.
const MEMORY: f32 = 500.0;

/// rate = Σ wₖ eₖ, with the weights fitted by expectation–maximisation as the requests come.
///
/// A request is credited to the estimates in proportion to wₖ eₖ, and
/// wₖ = (requests credited to k) / (requests that eₖ alone foretold).
#[derive(Clone, Debug)]
pub(super) struct Blend {
    credited: [f32; ESTIMATES],
    foretold: [f32; ESTIMATES],
    weights: [f32; ESTIMATES],
}

impl Default for Blend {
    fn default() -> Self {
        Self::new([0.0; ESTIMATES], [0.0; ESTIMATES])
    }
}

impl Blend {
    fn new(credited: [f32; ESTIMATES], foretold: [f32; ESTIMATES]) -> Self {
        // The prior gives equal weights, and lets a weight that fell to nothing recover.
        let weights = from_fn(|k| (credited[k] + 0.1) / (foretold[k] + 0.1 * ESTIMATES as f32));
        Self {
            credited,
            foretold,
            weights,
        }
    }

    #[inline]
    pub(super) fn rate(&self, estimates: &[f32; ESTIMATES]) -> f32 {
        dot(&self.weights, estimates)
    }

    pub(super) fn learn(&mut self, estimates: &[f32; ESTIMATES], sample: Sample) {
        let kept = 1.0 - sample.requests / MEMORY;
        let credit = sample.requests / self.rate(estimates);
        *self = Self::new(
            from_fn(|k| self.credited[k] * kept + credit * self.weights[k] * estimates[k]),
            from_fn(|k| self.foretold[k] * kept + sample.ticks * estimates[k]),
        );
    }

    pub(super) fn save(&self, out: &mut Writer) {
        out.tallies(&self.credited).tallies(&self.foretold);
    }

    pub(super) fn restore(saved: &mut Reader) -> Result<Self, RestoreError> {
        Ok(Self::new(saved.tallies()?, saved.tallies()?))
    }
}
