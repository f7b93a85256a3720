//! The flags that every proxy takes.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use clap::{ArgAction, ArgMatches, Args, Command, FromArgMatches, value_parser};
use mocha_cache::{Builder, Key, policies, segmenter};
use tokio::runtime;

use crate::{Host, Settings, StartError, parse_duration, parse_size};

/// How long a stopped program waits for blocking work, such as a name look-up.
const RUNTIME_GRACE: Duration = Duration::from_secs(1);

/// The [`Settings`] of a [`Host`] as flags. Add them to a command with `#[command(flatten)]`.
#[derive(Args, Clone, Debug)]
#[command(about = None, long_about = None)]
// clap leaves the group of a struct with a flattened field empty, and `Option<Options>` needs it.
#[group(id = "mocha_host", args = [
    "capacity", "dir", "memory", "policy", "segmenter", "hotspots", "preload", "threads", "admin",
    "prefetch_ahead", "prefetch_window", "prefetch_period", "work_ahead", "pass_through",
    "offline_budget", "write_budget", "off_peak",
])]
#[non_exhaustive]
pub struct Options {
    /// The most that is stored: in memory, or with --dir on disk, file overhead included.
    #[arg(long, value_name = "SIZE", default_value = "1GiB", value_parser = parse_size)]
    pub capacity: u64,

    // Before `dir`, which takes its values out of the matches.
    #[command(flatten)]
    extras: Extras,

    /// Store on disk in this folder, which is made if need be. What is stored survives a restart.
    /// Repeat it for more disks.
    #[arg(long, value_name = "PATH", action = ArgAction::Append)]
    pub dir: Option<PathBuf>,

    /// With --dir, the memory in front of the disk.
    #[arg(long, value_name = "SIZE", default_value = "256MiB", value_parser = parse_size, requires = "dir")]
    pub memory: u64,

    /// What is worth keeping: demand, mocha, lru, s3-fifo and others. A wrong name lists them all.
    #[arg(long, value_name = "NAME", default_value = "demand", value_parser = policy_name)]
    pub policy: String,

    /// Where streams are cut into segments: pyramid, fixed, uniform, lazy or silo.
    #[arg(long, value_name = "NAME", default_value = "pyramid", value_parser = segmenter_name)]
    pub segmenter: String,

    /// The scenes that the provider marks: lines such as `/film.mp4 90s-2m 40MB-48MB`. The policy
    /// `hotspots` keeps them.
    #[arg(long, value_name = "FILE")]
    pub hotspots: Option<PathBuf>,

    /// Fetch and keep the layers of this catalogue that earn most. Each line has a path, a duration,
    /// requests an hour, and KBITS:SHARE:REVENUE for each layer.
    #[arg(long, value_name = "FILE")]
    pub preload: Option<PathBuf>,

    /// The share of the capacity that the preload plan fills.
    #[arg(
        long,
        value_name = "SHARE",
        default_value_t = 0.5,
        requires = "preload"
    )]
    pub preload_share: f64,

    /// The bytes per second of the link to the origin, as the preload plan reckons with them.
    #[arg(long, value_name = "SIZE", default_value = "12.5MB", value_parser = parse_size, requires = "preload")]
    pub preload_link: u64,

    /// Preload only what each second of an MP4 has above a cut-off rate, for the lowest peaks from
    /// the origin.
    #[arg(long, requires = "preload")]
    pub preload_peaks: bool,

    /// Worker threads. The default is one per core.
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,

    /// Serve statistics, purging and a page here, as in 127.0.0.1:9090. It has no login.
    #[arg(long, value_name = "ADDR", value_parser = crate::parse_address)]
    pub admin: Option<SocketAddr>,

    /// How far ahead of a viewer the prefetch window starts.
    #[arg(long, value_name = "DURATION", default_value = "2s", value_parser = parse_duration)]
    pub prefetch_ahead: Duration,

    /// The length of the prefetch window. With 0, only what a viewer waits for is fetched.
    #[arg(long, value_name = "DURATION", default_value = "8s", value_parser = parse_duration)]
    pub prefetch_window: Duration,

    /// How often the prefetch window slides, at most its length.
    #[arg(long, value_name = "DURATION", default_value = "1s", value_parser = parse_duration)]
    pub prefetch_period: Duration,

    /// In place of the prefetch window, fetch at a steady pace up to this far ahead of a viewer.
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    pub work_ahead: Option<Duration>,

    /// That pace, as a multiple of the rate of play.
    #[arg(
        long,
        value_name = "FACTOR",
        default_value_t = 1.1,
        requires = "work_ahead"
    )]
    pub work_ahead_pace: f64,

    /// Memory, beside the capacity, for what is on its way to viewers and not stored.
    #[arg(long, value_name = "SIZE", default_value = "64MiB", value_parser = parse_size)]
    pub pass_through: u64,

    /// Bytes per second for completing popular streams while no viewer needs the origin.
    #[arg(long, value_name = "SIZE", default_value = "0", value_parser = parse_size)]
    pub offline_budget: u64,

    /// The most that is stored in a day. Near it, only the most valuable chunks are.
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub write_budget: Option<u64>,

    /// Fetch ahead of need while the origin sends less than this a second. `auto` learns the rate.
    #[arg(long, value_name = "SIZE|auto", value_parser = parse_level)]
    pub off_peak: Option<u64>,
}

fn parse_level(text: &str) -> Result<u64, impl std::error::Error + Send + Sync + use<>> {
    parse_size(if text == "auto" { "0" } else { text })
}

impl Options {
    /// The flags' defaults, with room for `capacity` bytes.
    pub fn new(capacity: u64) -> Self {
        let matches = Self::augment_args(Command::new("")).get_matches_from([""]);
        let defaults = Self::from_arg_matches(&matches).expect("no flag is required");
        Self {
            capacity,
            ..defaults
        }
    }

    /// Runs `program` to its end on a runtime with the chosen number of threads.
    ///
    /// # Errors
    ///
    /// If the runtime cannot start, or `program` fails.
    pub fn block_on<T>(
        &self,
        program: impl Future<Output = anyhow::Result<T>>,
    ) -> anyhow::Result<T> {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let mut builder = match self.threads.map_or_else(cores, usize::from) {
            // One thread needs no work stealing, and no hand-over from the thread that accepts.
            0 | 1 => runtime::Builder::new_current_thread(),
            threads => {
                let mut builder = runtime::Builder::new_multi_thread();
                builder.worker_threads(threads);
                builder
            }
        };
        let runtime = builder
            .enable_all()
            .build()
            .context("cannot start the runtime")?;
        let result = runtime.block_on(program);
        runtime.shutdown_timeout(RUNTIME_GRACE);
        result
    }

    /// What these flags ask of a host.
    pub fn settings(&self) -> Settings {
        Settings {
            capacity: self.capacity,
            dirs: self.dir.iter().chain(&self.extras.0).cloned().collect(),
            memory: self.memory,
            policy: self.policy.clone(),
            segmenter: self.segmenter.clone(),
            names_segmenter: self.extras.1,
            hotspots: self.hotspots.clone(),
            preload: self.preload.clone(),
            preload_share: self.preload_share,
            preload_link: self.preload_link,
            preload_peaks: self.preload_peaks,
            prefetch_ahead: self.prefetch_ahead,
            prefetch_window: self.prefetch_window,
            prefetch_period: self.prefetch_period,
            work_ahead: self.work_ahead,
            work_ahead_pace: self.work_ahead_pace,
            pass_through: self.pass_through,
            offline_budget: self.offline_budget,
            write_budget: self.write_budget,
            off_peak: self.off_peak,
        }
    }
}

impl<K: Key> Host<K> {
    /// [`open`](Self::open) with the settings of `options`, which also say where the admin server
    /// would listen.
    ///
    /// # Errors
    ///
    /// If a setting is impossible, or the [folder](Options::dir) cannot be used.
    pub async fn start(
        options: &Options,
        configure: impl FnOnce(Builder<K>) -> Builder<K>,
    ) -> anyhow::Result<Self> {
        let opened = Self::open(&options.settings(), configure).await;
        // Unwrapped, so that a program can downcast to them.
        let host = opened.map_err(|error| match error {
            StartError::Build(error) => anyhow::Error::new(error),
            StartError::Policy(error) => error.into(),
            StartError::Segmenter(error) => error.into(),
            StartError::Prefetcher(error) => error.into(),
            error => error.into(),
        })?;
        if let Some(address) = options.admin {
            host.shared.admin.get_or_init(|| address);
        }
        Ok(host)
    }
}

/// Each `--dir` after the first, and whether `--segmenter` was given.
#[derive(Clone, Debug)]
struct Extras(Vec<PathBuf>, bool);

impl FromArgMatches for Extras {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let dirs = matches.get_many::<PathBuf>("dir").into_iter().flatten();
        let names_segmenter =
            matches.value_source("segmenter") == Some(clap::parser::ValueSource::CommandLine);
        Ok(Self(dirs.skip(1).cloned().collect(), names_segmenter))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        if matches.contains_id("dir") {
            *self = Self::from_arg_matches(matches)?;
        }
        Ok(())
    }
}

impl Args for Extras {
    fn augment_args(command: Command) -> Command {
        command
    }

    fn augment_args_for_update(command: Command) -> Command {
        command
    }
}

fn policy_name(name: &str) -> Result<String, policies::UnknownPolicy> {
    policies::by_name(name).map(|_| name.to_owned())
}

fn segmenter_name(name: &str) -> Result<String, segmenter::UnknownSegmenter> {
    segmenter::by_name(name).map(|_| name.to_owned())
}
