//! `mocha-sim compare`.

use anyhow::{Result, ensure};
use mocha_cache::policies::default_policy;
use rayon::prelude::*;

use super::output::Output;
use super::run::Run;
use crate::report::{Figure, Plot, Report, Row};
use crate::units;

#[derive(clap::Args)]
pub(super) struct Compare {
    /// The capacities, such as 10GB,50GB,250GB.
    #[arg(long, value_name = "SIZES", required = true, value_delimiter = ',', value_parser = units::size)]
    capacity: Vec<u64>,
    /// The policies, such as demand,lru,belady.
    #[arg(long, value_name = "NAMES", value_delimiter = ',', default_values = [default_policy().name(), "lrlfu", "s3-fifo", "gdsf", "lru"])]
    policy: Vec<String>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    run: Run,
}

impl Compare {
    pub(super) fn run(mut self) -> Result<()> {
        self.policy
            .iter()
            .try_for_each(|policy| self.run.check(policy))?;
        let trace = &self.run.trace;
        ensure!(
            trace.is_file() || !trace.exists() && trace != "-",
            "{trace:?} is read once per run, so it must be a file"
        );
        self.capacity.sort_unstable();
        self.capacity.dedup();
        let with_policies = |&capacity| self.policy.iter().map(move |policy| (policy, capacity));
        let runs: Vec<_> = self.capacity.iter().flat_map(with_policies).collect();
        self.output.write(|| {
            let progress = self.run.progress(runs.len() as u64);
            let rows = runs
                .par_iter()
                .with_max_len(1)
                .map(|&(policy, capacity)| self.run.row(policy, capacity, &progress));
            let rows = rows.collect::<Result<Vec<_>>>()?;
            let figures = vec![figure(&rows, self.capacity.len())];
            Ok(Report { rows, figures })
        })
    }
}

/// A column of each policy: as lines over several capacities, and as bars for one.
pub(super) fn against_capacity(
    rows: &[Row],
    capacities: usize,
    (column, label): (&str, &str),
) -> Plot {
    match capacities {
        1 => Plot::new("", "", label).bars(rows, "", column, &["policy"]),
        _ => Plot::new("", "capacity (bytes)", label)
            .lines(rows, "capacity_bytes", column, &["policy"])
            .log_x(),
    }
}

fn figure(rows: &[Row], capacities: usize) -> Figure {
    let plot = |measure| against_capacity(rows, capacities, measure);
    let measures = [
        ("byte_hit_ratio", "byte hit ratio"),
        ("origin_bytes", "origin bytes"),
        ("delayed_start_ratio", "share of starts delayed"),
        ("replacements", "replacements"),
    ];
    Figure::new("compare", measures.map(plot))
}
