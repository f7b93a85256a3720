//! The command line.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, value_parser};
use mocha_cache::policies::TierSchedule;
use mocha_edge::{Address, Limits};
use mocha_host::{Configured, Purge, Serving, parse_address, parse_duration, parse_size};
use mocha_tower::{Builder, HttpCache, Keys, Route};

use crate::sign::Sign;

/// A caching HTTP proxy for byte ranges, HLS and DASH.
#[derive(Debug, Parser)]
#[command(name = "mocha-http", version)]
pub(crate) enum Command {
    /// Serve an origin's files through a cache.
    Proxy(Configured<ProxyOptions>),
    /// Check a configuration, and all the files that it names, without starting.
    Check(Configured<ProxyOptions>),
    /// Print a URL with a signature, for a route that has signing keys.
    Sign(Sign),
    /// Drop an object from every proxy in a list.
    Purge(Purge),
}

#[derive(Args, Debug)]
pub(crate) struct ProxyOptions {
    /// Where to take HTTP/1.1 and HTTP/2 requests. It may be repeated. Sockets from systemd take
    /// its place.
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080", value_parser = parse_address)]
    pub(crate) listen: Vec<SocketAddr>,

    /// Where requests go that no other route takes, as in http://HOST:PORT. Paths and queries are
    /// appended.
    #[arg(long, value_name = "URL")]
    pub(crate) origin: Option<Address>,

    /// Send that origin the client's Host, and keep each host's objects apart.
    #[arg(long, requires = "origin")]
    pub(crate) keep_host: bool,

    #[command(flatten)]
    pub(crate) serving: Serving,

    #[command(flatten)]
    pub(crate) host: mocha_host::Options,

    /// Trust only the certificate authorities in this PEM file, in place of the system's.
    #[arg(long, value_name = "FILE")]
    pub(crate) origin_ca: Option<PathBuf>,

    /// Query keys to leave out of the cache key, such as tokens. CMCD always is.
    #[arg(long, value_name = "KEY,...", value_delimiter = ',')]
    pub(crate) ignore_query: Vec<String>,

    /// Each request to the origin stays within one run of this size.
    #[arg(long, value_name = "SIZE", default_value = "4MiB", value_parser = run_size)]
    pub(crate) run_size: u64,

    /// How far ahead of a client a file is fetched, rounded up to the end of a run.
    #[arg(long, value_name = "SIZE", default_value = "2MiB", value_parser = parse_size)]
    pub(crate) read_ahead: u64,

    /// The room for the indexes and first frames of the MP4 files that were opened last. The default
    /// is an eighth of the capacity, and in a small cache 64MiB or half of it.
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    openings: Option<u64>,

    /// The most HLS or DASH segments that are fetched ahead, within the prefetch window.
    #[arg(long, value_name = "N", default_value = "2", value_parser = value_parser!(u8).range(..=32))]
    pub(crate) prefetch_segments: u8,

    /// The least lifetime of a response that has a validator and states no lifetime.
    #[arg(long, value_name = "DURATION", default_value = "1m", value_parser = parse_duration)]
    default_ttl: Duration,

    /// This proxy's tier, from 1 next to the origin. What is older than N times --tier-period is
    /// revalidated, unless a request accepts it stale.
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(1..), conflicts_with = "default_ttl")]
    tier: Option<u8>,

    /// How old the copies in tier 1 may get.
    #[arg(long, value_name = "DURATION", default_value = "1m", value_parser = tier_period, requires = "tier")]
    tier_period: Duration,

    /// How long a stale response may stand in for a failing origin that does not say.
    #[arg(long, value_name = "DURATION", default_value = "0", value_parser = parse_duration)]
    pub(crate) stale_if_error: Duration,

    /// How long a viewer is expected back after a response.
    #[arg(long, value_name = "DURATION", default_value = "15s", value_parser = parse_duration)]
    pub(crate) viewer_timeout: Duration,

    /// How long the origin may be silent.
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = timeout)]
    pub(crate) origin_timeout: Duration,

    /// How long a connection to the origin may take to open.
    #[arg(long, value_name = "DURATION", default_value = "5s", value_parser = timeout)]
    connect_timeout: Duration,

    /// How long a load balancer in front of parents may take to turn away from a dead one.
    #[arg(long, value_name = "DURATION", default_value = "10s", value_parser = parse_duration)]
    pub(crate) failover_timeout: Duration,

    /// How long a client may take over a request's headers, or pause in its body.
    #[arg(long, value_name = "DURATION", default_value = "10s", value_parser = timeout)]
    pub(crate) request_timeout: Duration,

    /// How long a client may neither read nor ask.
    #[arg(long, value_name = "DURATION", default_value = "1m", value_parser = timeout)]
    pub(crate) idle_timeout: Duration,

    /// The largest request body that is passed to the origin.
    #[arg(long, value_name = "SIZE", default_value = "1GiB", value_parser = parse_size)]
    pub(crate) max_upload: u64,

    /// The most open connections from clients.
    #[arg(long, value_name = "N", default_value = "10000", value_parser = value_parser!(u32).range(1..))]
    pub(crate) max_connections: u32,

    #[command(flatten)]
    derive: crate::derive::DeriveOptions,
}

impl ProxyOptions {
    /// What holds for a route that does not say otherwise.
    pub(crate) fn defaults(&self) -> anyhow::Result<Route> {
        let mut route = Route::default();
        route.keys = Keys::new(self.ignore_query.clone());
        (route.default_ttl, route.stale_if_error) = (self.default_ttl, self.stale_if_error);
        if let Some(tier) = self.tier {
            // A tier's lifetime stands in for a guess, and shortens what the origin states.
            route.max_ttl = TierSchedule::new(self.tier_period, tier)?.lifetime(tier);
            route.default_ttl = route.max_ttl;
        }
        Ok(route)
    }

    pub(crate) fn limits(&self) -> Limits {
        let mut limits = Limits::default();
        limits.connect_timeout = self.connect_timeout;
        limits.origin_timeout = self.origin_timeout;
        limits.request_timeout = self.request_timeout;
        limits.idle_timeout = self.idle_timeout;
        limits.drain = self.serving.drain;
        limits.max_upload = self.max_upload;
        limits.max_connections = self.max_connections as usize;
        limits
    }

    /// The cache that these flags ask for.
    pub(crate) fn cache(&self) -> anyhow::Result<Builder> {
        let cache = self.derive.apply(HttpCache::builder(self.host.capacity));
        Ok(self
            .openings
            .into_iter()
            .fold(cache, Builder::openings)
            .engine(|engine| *engine = self.host.settings())
            .run_size(self.run_size)
            .read_ahead(self.read_ahead)
            .prefetch_segments(self.prefetch_segments)
            .viewer_timeout(self.viewer_timeout)
            .origin_timeout(self.origin_timeout)
            .failover_timeout(self.failover_timeout))
    }
}

fn tier_period(text: &str) -> anyhow::Result<Duration> {
    Ok(TierSchedule::new(parse_duration(text)?, 1)?.lifetime(1))
}

fn run_size(text: &str) -> anyhow::Result<u64> {
    let size = parse_size(text)?;
    anyhow::ensure!(size >= 4096, "a run has at least 4KiB");
    anyhow::ensure!(size <= 1 << 40, "a run has at most 1TiB");
    Ok(size)
}

fn timeout(text: &str) -> anyhow::Result<Duration> {
    let timeout = parse_duration(text)?;
    anyhow::ensure!(
        timeout >= Duration::from_millis(10),
        "a time-out is at least 10ms"
    );
    Ok(timeout)
}
