//! Synthetic viewing workloads.

mod burstiness;
mod popularity;
mod scenes;
mod views;

use std::time::Duration;

use anyhow::{Result, ensure};
pub use burstiness::burstiness;
use clap::{Args, FromArgMatches};
pub use popularity::{Weighted, exponential};
pub use scenes::Scene;
pub use views::Views;

use crate::trace::Title;
use crate::units::duration;

/// A catalogue and its audience. By default films of one layer are watched whole, and their
/// popularity never changes.
#[derive(Args, Clone, Debug)]
pub struct Workload {
    /// The same seed gives the same views.
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    /// How many views there are.
    #[arg(long, default_value_t = 10_000)]
    pub views: u64,
    /// The mean time between new viewers, who arrive as a Poisson process.
    #[arg(long, default_value = "60s", value_parser = duration)]
    pub gap: Duration,
    /// How many titles are on offer at any time.
    #[arg(long, default_value_t = 2000)]
    pub titles: usize,
    /// The title of rank r is picked in proportion to 1 / r^ZIPF.
    #[arg(long, default_value_t = 0.8)]
    pub zipf: f64,
    /// In one drift a title falls by fewer ranks than this. 1 is no drift.
    #[arg(long, default_value_t = 1)]
    pub drift: usize,
    /// The number of viewers between drifts.
    #[arg(long, default_value_t = 200)]
    pub drift_every: u64,
    /// The mean time between new titles. Each enters at a rank drawn as a viewer's is.
    #[arg(long, value_parser = duration)]
    pub release_every: Option<Duration>,
    /// The duration of the shortest title.
    #[arg(long, default_value = "30m", value_parser = duration)]
    pub shortest: Duration,
    /// The duration of the longest title.
    #[arg(long, default_value = "90m", value_parser = duration)]
    pub longest: Duration,
    /// The kbit/s that each layer adds, as in 500+750+1250.
    #[arg(long, default_value = "2000", value_delimiter = '+')]
    pub bitrates: Vec<f64>,
    /// Each title's bitrates are higher or lower by up to this share.
    #[arg(long, default_value_t = 0.0)]
    pub bitrate_spread: f64,
    /// The weights of viewers who take 1, 2, … layers, as in 2,3,5. By default all take all.
    #[arg(long, value_delimiter = ',')]
    pub layer_mix: Vec<f64>,
    /// The share of views that end early.
    #[arg(long, default_value_t = 0.0)]
    pub early_exits: f64,
    /// The mean share of the title that those play, exponentially distributed.
    #[arg(long, default_value_t = 0.15)]
    pub exit_after: f64,
    /// The share of views that end in a seek, which starts another view further on.
    #[arg(long, default_value_t = 0.0)]
    pub seeks: f64,
}

impl Default for Workload {
    fn default() -> Self {
        let no_flags = Self::augment_args(clap::Command::new("")).get_matches_from([""]);
        Self::from_arg_matches(&no_flags).expect("every flag has a default")
    }
}

impl Workload {
    const MOST_TITLES: usize = 10_000_000;

    /// The views, in order of time. They are made as they are asked for.
    pub fn generate(&self) -> Result<Views> {
        self.validate()?;
        Ok(Views::new(self.clone()))
    }

    fn validate(&self) -> Result<()> {
        let Self {
            titles, zipf, gap, ..
        } = *self;
        ensure!(
            (1..=Self::MOST_TITLES).contains(&titles),
            "titles must be from 1 to {}, not {titles}",
            Self::MOST_TITLES
        );
        ensure!(
            (0.0..=10.0).contains(&zipf),
            "zipf must be from 0 to 10, not {zipf}"
        );
        ensure!(
            self.views > 0 && self.drift > 0 && self.drift_every > 0,
            "views, drift and drift-every must be at least 1"
        );
        ensure!(!gap.is_zero(), "gap must be above 0");
        ensure!(
            gap.as_secs_f64() * self.views as f64 <= 1e9,
            "the views would take more than 30 years; lower views or gap"
        );
        ensure!(
            self.release_every
                .is_none_or(|every| every.as_secs_f64() * 100.0 >= gap.as_secs_f64()),
            "release-every must be at least a hundredth of gap",
        );
        for (name, share) in [
            ("early-exits", self.early_exits),
            ("exit-after", self.exit_after),
            ("seeks", self.seeks),
        ] {
            ensure!(
                (0.0..=1.0).contains(&share),
                "{name} must be from 0 to 1, not {share}"
            );
        }
        let spread = self.bitrate_spread;
        ensure!(
            (0.0..1.0).contains(&spread),
            "bitrate-spread must be at least 0 and below 1, not {spread}"
        );
        ensure!(
            self.shortest.as_secs() > 0 && self.shortest <= self.longest,
            "shortest must be from 1s to longest"
        );
        let mix = &self.layer_mix;
        ensure!(
            mix.len() <= self.bitrates.len(),
            "layer-mix has more weights than bitrates has layers"
        );
        ensure!(
            mix.is_empty()
                || mix.iter().all(|&weight| weight >= 0.0) && mix.iter().sum::<f64>().is_normal(),
            "layer-mix must have weights of at least 0, and one above 0",
        );
        let bitrates = self
            .bitrates
            .iter()
            .map(|rate| rate * (1.0 + spread))
            .collect();
        Title {
            id: 0,
            name: String::new(),
            duration: self.longest,
            bitrates,
        }
        .validate()
    }
}
