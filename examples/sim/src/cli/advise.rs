//! `mocha-sim advise`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use indicatif::ProgressBar;
use mocha_cache::policies::{by_name, default_policy};
use rayon::prelude::*;

use super::compare::against_capacity;
use super::output::Output;
use super::run::{budgeted, is_belady};
use crate::log::{self, Log, LogReader, Tally, Visits};
use crate::replay::{Belady, Measures};
use crate::report::{Figure, Report, Row};
use crate::{progress, trace, units};

/// Without `--capacity`, these shares of all that the logs name are tried.
const SHARES: [f64; 4] = [0.01, 0.03, 0.1, 0.3];

#[derive(clap::Args)]
pub(super) struct Advise {
    /// Access logs of nginx, Apache, CloudFront or Mocha, plain or gzipped, in any order.
    #[arg(value_name = "LOG", required = true)]
    files: Vec<PathBuf>,
    /// The capacities, such as 10GB,50GB [default: 1% to 30% of what the logs name].
    #[arg(long, value_name = "SIZES", value_delimiter = ',', value_parser = units::size)]
    capacity: Vec<u64>,
    /// The policies.
    #[arg(long, value_name = "NAMES", value_delimiter = ',', default_values = ["lru", default_policy().name(), Belady::NAME])]
    policy: Vec<String>,
    /// The most that is stored in a day, by any policy but belady [default: no limit].
    #[arg(long, value_name = "SIZE", value_parser = units::size)]
    write_budget: Option<u64>,
    /// Simulate one chunk in N. With 1 nothing is left out [default: what takes seconds].
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    sample: Option<u32>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    logs: log::Options,
}

pub(super) fn warn(tally: &Tally) {
    for warning in tally.warnings() {
        _ = writeln!(io::stderr(), "warning: {warning}");
    }
}

pub(super) fn replay_visits(
    visits: &Visits,
    (policy, write_budget): (&str, Option<u64>),
    capacity: u64,
    progress: &ProgressBar,
) -> Result<Measures> {
    match is_belady(policy) {
        true => Belady::replay_visits(visits, capacity, progress),
        false => {
            let budget = write_budget.map(|bytes| bytes / visits.sample);
            visits.replay(budgeted(policy, budget)?, capacity, progress)
        }
    }
}

impl Advise {
    pub(super) fn run(self) -> Result<()> {
        for policy in self.policy.iter().filter(|policy| !is_belady(policy)) {
            by_name(policy)?;
        }
        self.output.write_with(|| {
            let log = self.read()?;
            warn(&log.tally);
            let capacities = self.capacities(&log);
            let sample = self.sample.map_or(log.sample_for(capacities[0]), u64::from);
            let summary = Row::new()
                .with("lines", log.tally.lines)
                .with("unread_lines", log.tally.unread)
                .with("skipped_lines", log.tally.skipped)
                .with("catalog_bytes", log.catalog_bytes())
                .with("sample", sample);
            let visits = log.follow(sample, None)?;

            let with_policies =
                |&capacity| self.policy.iter().map(move |policy| (policy, capacity));
            let runs: Vec<_> = capacities.iter().flat_map(with_policies).collect();
            let progress = progress::bar(visits.steps() * runs.len() as u64);
            let rows = runs.par_iter().with_max_len(1).map(|&(policy, capacity)| {
                let measures =
                    replay_visits(&visits, (policy, self.write_budget), capacity, &progress)?;
                let fetched = measures.origin_bytes as f64 / measures.requested_bytes as f64;
                Ok(Row::new()
                    .with("policy", policy.as_str())
                    .with("capacity_bytes", capacity)
                    .with("requested_bytes", measures.requested_bytes)
                    .with("origin_bytes", measures.origin_bytes)
                    .with("saved", 1.0 - fetched)
                    .join(measures.costs()))
            });
            let rows = rows.collect::<Result<Vec<_>>>()?;
            let figures = vec![figure(&rows, capacities.len())];
            Ok((Report { rows, figures }, summary))
        })
    }

    fn read(&self) -> Result<Log> {
        let sizes = self.files.iter().filter_map(|file| file.metadata().ok());
        let progress = progress::bar(sizes.map(|file| file.len()).sum());
        let mut reader = LogReader::new(self.logs.clone())?;
        for file in &self.files {
            let name = file.display().to_string().replace(char::is_control, " ");
            let source = trace::unpack(file, &progress);
            source
                .and_then(|source| reader.read(source, &name))
                .context(name)?;
        }
        reader.finish()
    }

    /// In rising order, and at least one.
    fn capacities(&self, log: &Log) -> Vec<u64> {
        let rounded = |share: f64| {
            let bytes = (log.catalog_bytes() as f64 * share).max(1e6);
            let step = 10_f64.powf(bytes.log10().floor() - 1.0);
            ((bytes / step).round() * step) as u64
        };
        let mut capacities = match self.capacity.is_empty() {
            true => SHARES.map(rounded).to_vec(),
            false => self.capacity.clone(),
        };
        capacities.sort_unstable();
        capacities.dedup();
        capacities
    }
}

fn figure(rows: &[Row], capacities: usize) -> Figure {
    let measures = [
        ("origin_bytes", "origin bytes"),
        ("p95_bytes_per_second", "95th percentile (bytes/s)"),
    ];
    Figure::new(
        "advice",
        measures.map(|measure| against_capacity(rows, capacities, measure)),
    )
}
