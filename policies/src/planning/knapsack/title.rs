//! What a planner is told about one title.

use std::time::Duration;

use crate::InvalidPolicy;

/// As many as a track can have.
const MAX_LAYERS: usize = 32;
/// Keeps every sum over a catalogue finite.
const LARGEST: f64 = 1e12;

/// One layer of a title, and the viewers for whom it is the top one.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct PricedLayer {
    /// What the layer adds to the stream's rate.
    pub bytes_per_second: u64,
    /// The share of the title's requests that ask for this layer and all below it.
    pub share: f64,
    /// What serving one such request earns.
    pub revenue: f64,
}

impl PricedLayer {
    /// A layer with these values.
    pub fn new(bytes_per_second: u64, share: f64, revenue: f64) -> Self {
        Self {
            bytes_per_second,
            share,
            revenue,
        }
    }
}

/// A title in cumulative layers of constant rate, whose requests are known in advance.
#[derive(Clone, Debug, PartialEq)]
pub struct PricedTitle {
    pub(super) seconds: f64,
    pub(super) requests_per_second: f64,
    pub(super) layers: Vec<PricedLayer>,
}

impl PricedTitle {
    /// A title with `layers`, base first, that each viewer plays to the end.
    ///
    /// # Errors
    ///
    /// Unless there are 1 to 32 layers, the duration and their rates are above zero, their shares
    /// sum to 1, and requests and revenues are from 0 to 10¹².
    pub fn new(
        duration: Duration,
        requests_per_second: f64,
        layers: Vec<PricedLayer>,
    ) -> Result<Self, InvalidPolicy> {
        let amount = |name, value: f64| {
            InvalidPolicy::check(
                (0.0..=LARGEST).contains(&value),
                name,
                "from 0 to 1e12",
                value,
            )
        };
        let count = layers.len();
        InvalidPolicy::check(
            (1..=MAX_LAYERS).contains(&count),
            "the number of layers",
            "from 1 to 32",
            count,
        )?;
        InvalidPolicy::check(!duration.is_zero(), "the duration", "above 0", 0)?;
        amount("the rate of requests", requests_per_second)?;
        for layer in &layers {
            InvalidPolicy::check(layer.bytes_per_second > 0, "a layer's rate", "above 0", 0)?;
            InvalidPolicy::check(
                (0.0..=1.0).contains(&layer.share),
                "a share",
                "from 0 to 1",
                layer.share,
            )?;
            amount("a revenue", layer.revenue)?;
        }
        let sum: f64 = layers.iter().map(|layer| layer.share).sum();
        InvalidPolicy::check((sum - 1.0).abs() <= 1e-6, "the sum of the shares", "1", sum)?;
        Ok(Self {
            seconds: duration.as_secs_f64(),
            requests_per_second,
            layers,
        })
    }

    /// The room that the first `layers` take.
    pub fn bytes(&self, layers: u8) -> u64 {
        let held = self.layers.iter().take(layers.into());
        let rate: f64 = held.map(|layer| layer.bytes_per_second as f64).sum();
        (rate * self.seconds).ceil() as u64
    }

    /// For each quality: its requests a second, what one earns, and the rate that it needs from
    /// the origin if `held` layers are cached.
    pub(super) fn qualities(&self, held: u8) -> impl Iterator<Item = (f64, f64, u64)> {
        let mut missing = 0u64;
        (0..)
            .zip(&self.layers)
            .map(move |(number, layer): (u8, _)| {
                if number >= held {
                    missing = missing.saturating_add(layer.bytes_per_second);
                }
                (
                    self.requests_per_second * layer.share,
                    layer.revenue,
                    missing,
                )
            })
    }
}
