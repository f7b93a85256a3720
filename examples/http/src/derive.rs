//! The flags for derived renditions.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, value_parser};
use mocha_host::{parse_duration, parse_size};
use mocha_tower::{Builder, Derive, Ffmpeg, Rung};

#[derive(Args, Clone, Debug, PartialEq)]
#[command(next_help_heading = "Derived renditions")]
pub(crate) struct DeriveOptions {
    /// Add renditions of these heights and rates to HLS titles, as in 360p:600k,240p:300k.
    #[arg(long, value_name = "RENDITION,...", value_delimiter = ',')]
    derive: Vec<Rung>,

    /// The ffmpeg that makes them: 5.1 or later, with libx264.
    #[arg(
        long,
        value_name = "PROGRAM",
        default_value = "ffmpeg",
        requires = "derive"
    )]
    ffmpeg: PathBuf,

    /// The most ffmpeg processes at once. The default is half the cores.
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024), requires = "derive")]
    derive_jobs: Option<u16>,

    /// How long one may run.
    #[arg(long, value_name = "DURATION", default_value = "15s", value_parser = parse_duration, requires = "derive")]
    derive_timeout: Duration,

    /// How much memory one may allocate, on Linux.
    #[arg(long, value_name = "SIZE", default_value = "1GiB", value_parser = parse_size, requires = "derive")]
    derive_memory: u64,
}

impl DeriveOptions {
    /// Without ffmpeg, the cache serves the origin's renditions.
    pub(crate) fn apply(&self, cache: Builder) -> Builder {
        if self.derive.is_empty() {
            return cache;
        }
        let ffmpeg = match Ffmpeg::find(&self.ffmpeg) {
            Ok(ffmpeg) => ffmpeg.memory(self.derive_memory),
            Err(error) => {
                tracing::warn!("--derive has no effect: {error}");
                return cache;
            }
        };
        let derive = Derive::new(self.derive.iter().copied(), ffmpeg).timeout(self.derive_timeout);
        cache.derive(match self.derive_jobs {
            Some(jobs) => derive.jobs(jobs.into()),
            None => derive,
        })
    }
}
