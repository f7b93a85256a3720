//! The published experiments, one to a file.

mod cooperative;
mod fgs;
mod freshness;
mod gateway;
mod hotspots;
mod interval;
mod knapsack;
mod lazy;
mod lrlfu;
mod mobility;
mod mocha;
mod patching;
mod prefix;
mod rbc;
mod staging;

use std::path::PathBuf;

use anyhow::Result;
use rayon::prelude::*;

use crate::progress;
use crate::report::Report;

/// One experiment of `mocha-sim paper`.
#[derive(Debug)]
pub struct Experiment {
    /// The name under which it is selected.
    pub name: &'static str,
    /// What it shows, in one line.
    pub about: &'static str,
    /// Runs it. The same options give the same report.
    pub run: fn(&Options) -> Result<Report>,
}

/// Every experiment.
#[rustfmt::skip]
pub const EXPERIMENTS: &[Experiment] = &[
    Experiment { name: "lrlfu", about: "LRLFU, LRU-i and demand on the workload of Satsiou and Paterakis", run: lrlfu::run },
    Experiment { name: "mocha", about: "Replacement and prefetching of layers, after Rejaie and Kangasharju", run: mocha::run },
    Experiment { name: "interval", about: "Sliding intervals, runs and shared running buffers", run: interval::run },
    Experiment { name: "rbc", about: "Resource-based caching under limits on space and disk bandwidth", run: rbc::run },
    Experiment { name: "prefix", about: "Prefixes as long as the origin's delay, and work-ahead smoothing", run: prefix::run },
    Experiment { name: "lazy", about: "Lazy, exponential and fixed segments when 90% leave early", run: lazy::run },
    Experiment { name: "hotspots", about: "Fast-forward and seeks served from the scenes that a provider marks", run: hotspots::run },
    Experiment { name: "staging", about: "Streams split at a cut-off rate, to lower what the backbone reserves", run: staging::run },
    Experiment { name: "knapsack", about: "Whole layers placed for revenue, with blocking on the link to the origin", run: knapsack::run },
    Experiment { name: "fgs", about: "Layers that can be cut at any rate, beside coarse layers and separate versions", run: fgs::run },
    Experiment { name: "patching", about: "Batching and patching behind the best prefix of each title", run: patching::run },
    Experiment { name: "freshness", about: "Update messages against staleness, where tier i is refreshed every i·t", run: freshness::run },
    Experiment { name: "mobility", about: "Agents that prefetch in the radio cells ahead of moving viewers", run: mobility::run },
    Experiment { name: "cooperative", about: "Independent proxies, MiddleMan, Silo, the prefix hierarchy and COPACC", run: cooperative::run },
    Experiment { name: "gateway", about: "Keeping all versions, only the source, or what is worth most, where renditions are derived", run: gateway::run },
];

/// What every experiment can be told.
#[derive(clap::Args, Clone, Debug)]
pub struct Options {
    /// The same seed gives the same rows.
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    /// Also vary the parameters, where the experiment has such sweeps. This takes much longer.
    #[arg(long)]
    pub sweeps: bool,
    /// The number of requests in each run, in place of the experiment's own.
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..))]
    pub requests: Option<u64>,
    /// For `prefix`: a JSON file with segment_duration_ms and segment_sizes_bits to smooth, in
    /// place of generated sizes.
    #[arg(long, value_name = "FILE")]
    pub sizes: Option<PathBuf>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            seed: 1,
            sweeps: false,
            requests: None,
            sizes: None,
        }
    }
}

/// Each of `outer` with each of `inner`.
fn pairs<A: Copy, B: Copy>(outer: &[A], inner: &[B]) -> Vec<(A, B)> {
    let with = |&a| inner.iter().map(move |&b| (a, b));
    outer.iter().flat_map(with).collect()
}

/// Does `run` for each job on all cores, with a progress bar. Results are in the jobs' order.
fn run_all<J: Sync, R: Send>(jobs: &[J], run: impl Fn(&J) -> Result<R> + Sync) -> Result<Vec<R>> {
    let bar = progress::bar(jobs.len() as u64);
    jobs.par_iter()
        .with_max_len(1)
        .map(&run)
        .inspect(|_| bar.inc(1))
        .collect()
}
