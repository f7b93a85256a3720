//! From a title's history to its rate of requests.

use std::array::from_fn;

use super::Sample;
use super::blend::{Blend, ESTIMATES};
use super::history::{History, SCALES, fading, scale};
use super::network::{Network, WIDTH};
use crate::RestoreError;
use crate::demand::approx::log2;
use crate::support::{Reader, Writer};

/// rate = blend of simple estimates × the network's correction. All titles share one model.
#[derive(Clone, Debug, Default)]
pub(super) struct Model {
    /// The requests so far, to all titles.
    pub(super) tick: u64,
    /// Those requests, faded at each scale. A title's faded count over this is its share.
    totals: [f32; SCALES],
    /// The time of the last request, and the seconds from one to the next.
    pub(super) clock: (f64, f32),
    blend: Blend,
    network: Network,
}

/// What the model makes of one history.
struct Evidence {
    estimates: [f32; ESTIMATES],
    blended: f32,
    inputs: [f32; WIDTH],
}

impl Model {
    pub(super) fn advance(&mut self) {
        let left = fading(1.0);
        self.totals = from_fn(|k| self.totals[k] * left[k] + 1.0);
        self.tick += 1;
    }

    /// The chance that the next request is for this title.
    pub(super) fn rate(&self, history: &History) -> f32 {
        if history.is_empty() {
            // Less than any title that was ever asked for is likely to get.
            return 0.01 / (self.tick + 1) as f32 + self.blend.rate(&self.awaited(history));
        }
        let evidence = self.weigh(history);
        (evidence.blended * self.network.factor(&evidence.inputs)).min(1.0)
    }

    /// Learns from what became of a title at the next tick.
    pub(super) fn learn(&mut self, history: &History, sample: Sample) {
        if history.is_empty() {
            return;
        }
        let evidence = self.weigh(history);
        self.blend.learn(&evidence.estimates, sample);
        let expected = evidence.blended * sample.ticks;
        self.network
            .learn(&evidence.inputs, expected, sample.requests);
    }

    /// The estimates from the titles before, with the others zero.
    #[inline]
    fn awaited(&self, history: &History) -> [f32; ESTIMATES] {
        let (mut estimates, (now, tick)) = ([0.0; ESTIMATES], self.clock);
        let rates = history
            .awaited_rates(now)
            .map(|rate| (rate * tick).min(1.0));
        estimates[SCALES + 2..].copy_from_slice(&rates);
        estimates
    }

    #[inline]
    fn weigh(&self, history: &History) -> Evidence {
        let next = self.tick + 1;
        let elapsed = next as f32;
        let idle = (next - history.last) as f32;
        let age = (next - history.first) as f32;
        let counts = history.counts_after(idle);

        let mut estimates = self.awaited(history);
        // Scales far longer than the past would all give the lifetime share, and outvote the rest.
        for k in 0..SCALES {
            estimates[k] = counts[k] / self.totals[k].max(scale(k) / 4.0);
        }
        // The first request says little: without it there would be no history to look at.
        let repeats = history.requests - 0.9;
        estimates[SCALES] = repeats / (age + elapsed / 100.0);
        estimates[SCALES + 1] = repeats / elapsed;
        let blended = self.blend.rate(&estimates);

        // Logarithms, shifted and scaled to lie within a few units of zero.
        let mut inputs = [1.0; WIDTH];
        for k in 0..10 {
            inputs[k] = log2(counts[k] + 1.0) / 3.0;
        }
        inputs[10] = log2(history.requests) / 3.0 - 1.0;
        inputs[11] = log2(age + 1.0) / 4.0 - 3.0;
        inputs[12] = log2(idle + 1.0) / 4.0 - 2.0;
        inputs[13] = log2(blended) / 4.0 + 3.0;
        // A title first seen at the start may be older than it looks.
        inputs[14] = 2.0 * (history.first as f32 / elapsed).sqrt() - 1.0;
        Evidence {
            estimates,
            blended,
            inputs,
        }
    }

    pub(super) fn save(&self, out: &mut Writer) {
        out.u64(self.tick).tallies(&self.totals);
        self.blend.save(out);
        self.network.save(out);
    }

    pub(super) fn restore(saved: &mut Reader) -> Result<Self, RestoreError> {
        let tick = Some(saved.u64()?).filter(|&tick| tick < 1 << 62);
        Ok(Self {
            tick: tick.ok_or(RestoreError::Damaged)?,
            totals: saved.tallies()?,
            blend: Blend::restore(saved)?,
            network: Network::restore(saved)?,
            clock: (0.0, 0.0),
        })
    }
}
