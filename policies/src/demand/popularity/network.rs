//! A correction to the blend, for what a weighted sum cannot say: that a young title is still
//! rising, that a burst will pass, that one request means little.

use std::array::from_fn;

use crate::RestoreError;
use crate::demand::approx::{dot, exp};
use crate::demand::random::Random;
use crate::support::{Reader, Writer};

/// The number of inputs, and of hidden units.
pub(super) const WIDTH: usize = 16;

/// Row i < `WIDTH` leads from input i to the hidden units.
type Weights = [[f32; WIDTH]; WIDTH + 2];
/// The row that leads from the hidden units to the output.
const OUTPUT: usize = WIDTH;
/// The row that leads from the inputs straight to the output.
const DIRECT: usize = WIDTH + 1;
const ZERO: Weights = [[0.0; WIDTH]; WIDTH + 2];

/// Samples per step.
const BATCH: u64 = 48;
/// The size of the first steps. It falls to a quarter, where it still follows a changing workload.
const STEP: f32 = 0.008;
/// How far the weights in use move towards the trained ones at each step.
const SMOOTHING: f32 = 0.02;
/// The natural logarithm of the largest correction, either way.
const REACH: f32 = 6.0;
/// The largest weight, so that no run of bad samples leads to overflow.
const LIMIT: f32 = 16.0;

/// A network with one hidden layer of rectifiers, trained by Adam. It starts as a factor of 1.
#[derive(Clone, Debug)]
pub(super) struct Network {
    trained: Weights,
    /// A running mean of `trained`, without the noise of single steps.
    smoothed: Weights,
    gradient: Weights,
    momentum: Weights,
    power: Weights,
    /// The weight of the samples in `power`, which approaches 1.
    warmth: f32,
    samples: u64,
}

impl Default for Network {
    fn default() -> Self {
        let mut random = Random::default();
        let mut weights = ZERO;
        weights[..WIDTH].fill_with(|| from_fn(|_| 0.8 * (random.unit() - 0.5)));
        Self::new(weights, 0)
    }
}

#[inline]
fn forward(weights: &Weights, inputs: &[f32; WIDTH]) -> (f32, [f32; WIDTH]) {
    let mut hidden = [0.0; WIDTH];
    for i in 0..WIDTH {
        add_scaled(&mut hidden, &weights[i], inputs[i]);
    }
    for unit in &mut hidden {
        *unit = if *unit > 0.0 { *unit } else { 0.0 };
    }
    let output = dot(&weights[OUTPUT], &hidden) + dot(&weights[DIRECT], inputs);
    (exp(output.clamp(-REACH, REACH)), hidden)
}

#[inline]
fn add_scaled(sums: &mut [f32; WIDTH], terms: &[f32; WIDTH], scale: f32) {
    for (sum, term) in sums.iter_mut().zip(terms) {
        *sum += term * scale;
    }
}

impl Network {
    fn new(weights: Weights, samples: u64) -> Self {
        Self {
            trained: weights,
            smoothed: weights,
            gradient: ZERO,
            momentum: ZERO,
            power: ZERO,
            warmth: 0.0,
            samples,
        }
    }

    #[inline]
    pub(super) fn factor(&self, inputs: &[f32; WIDTH]) -> f32 {
        forward(&self.smoothed, inputs).0
    }

    /// Learns that `requests` came where the blend expected `expected`.
    ///
    /// The Poisson loss of a factor f is f × expected − requests × ln f.
    pub(super) fn learn(&mut self, inputs: &[f32; WIDTH], expected: f32, requests: f32) {
        let (factor, hidden) = forward(&self.trained, inputs);
        let error = (factor * expected - requests).min(20.0);
        add_scaled(&mut self.gradient[OUTPUT], &hidden, error);
        add_scaled(&mut self.gradient[DIRECT], inputs, error);
        let active = hidden.map(|unit| if unit > 0.0 { error } else { 0.0 });
        let blame = from_fn(|j| active[j] * self.trained[OUTPUT][j]);
        for (row, &input) in self.gradient.iter_mut().zip(inputs) {
            add_scaled(row, &blame, input);
        }
        self.samples = self.samples.wrapping_add(1);
        if self.samples.is_multiple_of(BATCH) {
            self.step();
        }
    }

    fn step(&mut self) {
        let steps = (self.samples / BATCH) as f32;
        let size = STEP / (1.0 + steps / 2000.0).sqrt().min(4.0);
        self.warmth += 0.01 * (1.0 - self.warmth);
        let scale = 1.0 / self.warmth;
        for i in 0..WIDTH + 2 {
            for j in 0..WIDTH {
                // The offset keeps the sums of a unit that never fires from becoming subnormal.
                let gradient = std::mem::take(&mut self.gradient[i][j]) + 1e-12;
                self.momentum[i][j] += 0.1 * (gradient - self.momentum[i][j]);
                self.power[i][j] += 0.01 * (gradient * gradient - self.power[i][j]);
                let slope = self.momentum[i][j] / ((self.power[i][j] * scale).sqrt() + 1e-3);
                self.trained[i][j] = (self.trained[i][j] - size * slope).clamp(-LIMIT, LIMIT);
                self.smoothed[i][j] += SMOOTHING * (self.trained[i][j] - self.smoothed[i][j]);
            }
        }
    }

    pub(super) fn save(&self, out: &mut Writer) {
        for &weight in self.smoothed.as_flattened() {
            out.f32(weight);
        }
        out.u64(self.samples);
    }

    pub(super) fn restore(saved: &mut Reader) -> Result<Self, RestoreError> {
        let mut weights = ZERO;
        for weight in weights.as_flattened_mut() {
            *weight = saved.f32()?.clamp(-LIMIT, LIMIT);
        }
        Ok(Self::new(weights, saved.u64()?))
    }
}
