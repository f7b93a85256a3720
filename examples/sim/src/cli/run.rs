//! One run of one trace file, which `replay` does once and `compare` many times.

use std::path::PathBuf;
use std::sync::OnceLock;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use mocha_cache::policies::{Policy, WriteBudget};
use mocha_cache::prefetch::{SlidingWindow, Valleys};
use mocha_cache::{policies, segmenter};

use super::advise::{replay_visits, warn};
use crate::log::{self, LogReader};
use crate::replay::{Belady, Measures, ObjectCache, Playback, Quality, Simulation, cache};
use crate::report::Row;
use crate::trace::{Decimal, Input, ObjectRequest, Source, Trace, Viewing};
use crate::{progress, units};

#[derive(clap::Args)]
pub(super) struct Run {
    /// An access log or a viewing trace (CSV), also gzipped, or an object trace (*.oracleGeneral.bin).
    pub(super) trace: PathBuf,
    /// How long a chunk plays.
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = units::duration)]
    chunk: Duration,
    /// Stop the clock at this time of the trace.
    #[arg(long, value_name = "TIME", value_parser = units::duration)]
    until: Option<Duration>,
    /// Where titles are cut, for policies that decide on segments [default: the library's].
    #[arg(long, value_name = "NAME")]
    segmenter: Option<String>,
    /// How long the origin takes to answer.
    #[arg(long, value_name = "TIME", default_value = "0s", value_parser = units::duration)]
    origin_delay: Duration,
    /// The bytes per second of the link to the origin [default: no limit].
    #[arg(long, value_name = "SIZE", value_parser = units::size)]
    origin_rate: Option<u64>,
    /// Fetch a sliding window ahead of each viewer, as the proxies do.
    #[arg(long)]
    prefetch: bool,
    /// Let viewers wait only for the base layer, and play the others where they are in time.
    #[arg(long, requires = "prefetch")]
    adapt: bool,
    /// The most that is stored in a day [default: no limit].
    #[arg(long, value_name = "SIZE", value_parser = units::size)]
    write_budget: Option<u64>,
    /// Fetch ahead of need while the origin sends less than this a second. `auto` learns the rate.
    #[arg(long, value_name = "SIZE|auto", value_parser = valleys)]
    off_peak: Option<Valleys>,
    /// The trace's decimal mark, where the file leaves it in doubt.
    #[arg(long, value_name = "MARK")]
    decimal: Option<Decimal>,
    #[command(flatten)]
    logs: log::Options,
    /// A log is read once per run, and its warnings are printed for the first.
    #[arg(skip)]
    warned: OnceLock<()>,
}

pub(super) fn is_belady(policy: &str) -> bool {
    policy.eq_ignore_ascii_case(Belady::NAME)
}

fn valleys(text: &str) -> Result<Valleys, String> {
    Ok(match text {
        "auto" => Valleys::learnt(),
        rate => Valleys::up_to(units::size(rate)?),
    })
}

/// The policy of this name, within a budget if there is one.
pub(super) fn budgeted(policy: &str, write_budget: Option<u64>) -> Result<Box<dyn Policy>> {
    let policy = policies::by_name(policy)?;
    Ok(match write_budget {
        Some(bytes) => Box::new(WriteBudget::new(policy, bytes)),
        None => policy,
    })
}

impl Run {
    /// Catches what is wrong with the flags before any time is spent.
    pub(super) fn check(&self, policy: &str) -> Result<()> {
        self.playback().validate()?;
        self.segmenter
            .as_deref()
            .map(segmenter::by_name)
            .transpose()?;
        if self.segmenter.is_some()
            && policies::by_name(policy).is_ok_and(|policy| !policy.uses_segments())
        {
            eprintln!("warning: --segmenter has no effect on {policy}, which looks at no segments");
        }
        if is_belady(policy) {
            ensure!(
                self.is_on_demand(),
                "belady needs an origin that answers at once, and no prefetching"
            );
            ensure!(self.write_budget.is_none(), "belady takes no write budget");
        } else {
            policies::by_name(policy)?;
        }
        Ok(())
    }

    /// A bar for reading the trace this many times.
    pub(super) fn progress(&self, times: u64) -> ProgressBar {
        progress::bar(
            self.trace
                .metadata()
                .map_or(0, |file| file.len().saturating_mul(times)),
        )
    }

    pub(super) fn row(&self, policy: &str, capacity: u64, progress: &ProgressBar) -> Result<Row> {
        let replay = || match Input::open(&self.trace, self.decimal, &self.logs, progress)? {
            Input::Trace(Trace::Objects(requests)) => self.objects(requests, policy, capacity),
            Input::Trace(Trace::Views(views)) => self.views(views.viewings(), policy, capacity),
            Input::Log(source) => self.log(source, policy, capacity),
        };
        let measures =
            replay().with_context(|| self.trace.display().to_string().replace('\n', " "))?;
        Ok(Row::new()
            .with("policy", policy)
            .with("capacity_bytes", capacity)
            .join(measures.row()))
    }

    fn playback(&self) -> Playback {
        Playback {
            chunk: self.chunk,
            origin_delay: self.origin_delay,
            origin_rate: self.origin_rate,
            variation: None,
            utilities: None,
            quality: if self.adapt {
                Quality::Adaptive
            } else {
                Quality::Full
            },
        }
    }

    fn is_on_demand(&self) -> bool {
        self.playback().is_instant() && !self.prefetch && self.off_peak.is_none()
    }

    fn log(&self, source: Source, policy: &str, capacity: u64) -> Result<Measures> {
        ensure!(
            self.is_on_demand() && self.segmenter.is_none(),
            "an access log is replayed with the proxy's defaults, from an origin that answers at once"
        );
        let mut reader = LogReader::new(self.logs.clone())?;
        reader.read(source, "the log")?;
        let log = reader.finish()?;
        self.warned.get_or_init(|| warn(&log.tally));
        replay_visits(
            &log.follow(1, self.until)?,
            (policy, self.write_budget),
            capacity,
            &ProgressBar::hidden(),
        )
    }

    fn objects(
        &self,
        requests: impl Iterator<Item = Result<ObjectRequest>>,
        policy: &str,
        capacity: u64,
    ) -> Result<Measures> {
        ensure!(
            self.is_on_demand(),
            "an object trace has no viewers to delay or to prefetch for"
        );
        let until = self.until.map_or(u64::MAX, |until| until.as_secs());
        let requests = requests.take_while(
            |request| !matches!(request, Ok(request) if u64::from(request.time) > until),
        );
        if is_belady(policy) {
            return Belady::replay_objects(&requests.collect::<Result<Vec<_>>>()?, capacity);
        }
        ObjectCache::new(capacity, budgeted(policy, self.write_budget)?).run(requests.fuse())
    }

    fn views(
        &self,
        views: impl Iterator<Item = Result<Viewing>>,
        policy: &str,
        capacity: u64,
    ) -> Result<Measures> {
        if is_belady(policy) {
            return Belady::replay_views(
                &views.map(|it| Ok(it?.view)).collect::<Result<Vec<_>>>()?,
                capacity,
                self.chunk,
                self.until,
            );
        }
        let policy = budgeted(policy, self.write_budget)?;
        let needs_viewers = policy.needs_viewers();
        let mut cache = cache(capacity).policy(policy);
        if let Some(name) = &self.segmenter {
            cache = cache.segmenter(segmenter::by_name(name)?);
        }
        if self.prefetch {
            cache = cache.prefetcher(Box::new(SlidingWindow::default()));
        }
        let mut simulation = Simulation::new(cache, self.playback())?;
        if !self.prefetch {
            simulation.skip_fetches(needs_viewers);
        }
        if let Some(valleys) = &self.off_peak {
            simulation.fill_off_peak(valleys.clone());
        }
        simulation.play(views, self.until)
    }
}
