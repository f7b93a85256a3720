//! The command line of the axum and Pingora hosts. Each flag means what it does in `mocha-http`.

#[path = "../../../../http/src/derive.rs"]
mod derive;

use std::net::SocketAddr;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use clap::{Parser, value_parser};
use http::uri::{Authority, Uri};
use mocha_cache::policies::TierSchedule;
use mocha_host::{parse_address, parse_duration, parse_size};
use mocha_tower::{Builder, HttpCache, Keys, Route, Scope};

/// A proxy that caches video.
#[derive(Debug, Parser)]
#[command(version)]
pub(crate) struct Flags {
    /// Where clients connect.
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080", value_parser = parse_address)]
    pub(crate) listen: SocketAddr,
    /// The only server that the proxy contacts.
    #[arg(long, value_name = "http://HOST:PORT")]
    pub(crate) origin: Origin,
    #[command(flatten)]
    pub(crate) host: mocha_host::Options,
    /// Query keys to leave out of the cache key, such as tokens.
    #[arg(long, value_name = "KEY,...", value_delimiter = ',')]
    ignore_query: Vec<String>,
    /// The least lifetime of a response that has a validator and states no lifetime.
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    default_ttl: Option<Duration>,
    /// How long a stale response may stand in for a failing origin that does not say.
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    stale_if_error: Option<Duration>,
    /// This proxy's tier, from 1 next to the origin. Copies get N times --tier-period old.
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(1..), conflicts_with = "default_ttl")]
    tier: Option<u8>,
    /// How old the copies in tier 1 may get.
    #[arg(long, value_name = "DURATION", default_value = "1m", value_parser = parse_duration, requires = "tier")]
    tier_period: Duration,
    /// Each request to the origin stays within one run of this size.
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    run_size: Option<u64>,
    /// How far ahead of a client a file is fetched.
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    read_ahead: Option<u64>,
    /// The room for the indexes and first frames of the MP4 files that were opened last.
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    openings: Option<u64>,
    /// The most HLS or DASH segments that are fetched ahead.
    #[arg(long, value_name = "N")]
    prefetch_segments: Option<u8>,
    /// How long a viewer is expected back after a response.
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    viewer_timeout: Option<Duration>,
    /// How long the origin may be silent.
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = parse_duration)]
    pub(crate) origin_timeout: Duration,
    /// How long a load balancer in front of parents may take to turn away from a dead one.
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    failover_timeout: Option<Duration>,
    #[command(flatten)]
    derive: derive::DeriveOptions,
}

impl Flags {
    /// The cache that these flags ask for. What they leave out keeps the library's default.
    pub(crate) fn cache(&self) -> anyhow::Result<Builder> {
        let mut route = Route::default();
        route.scope = Scope::Fixed(String::new());
        route.keys = Keys::new(self.ignore_query.clone());
        route.origin = Some(format!("http://{}/", self.origin.0));
        route.default_ttl = self.default_ttl.unwrap_or(route.default_ttl);
        route.stale_if_error = self.stale_if_error.unwrap_or(route.stale_if_error);
        if let Some(tier) = self.tier {
            route.max_ttl = TierSchedule::new(self.tier_period, tier)?.lifetime(tier);
            route.default_ttl = route.max_ttl;
        }
        let route = Arc::new(route);
        let mut cache = HttpCache::builder(self.host.capacity)
            .engine(|engine| *engine = self.host.settings())
            .routes(move |_, _| Some(route.clone()))
            .origin_timeout(self.origin_timeout);
        cache = self.derive.apply(cache);
        cache = set(cache, Builder::run_size, self.run_size);
        cache = set(cache, Builder::openings, self.openings);
        cache = set(cache, Builder::read_ahead, self.read_ahead);
        cache = set(cache, Builder::prefetch_segments, self.prefetch_segments);
        cache = set(cache, Builder::viewer_timeout, self.viewer_timeout);
        Ok(set(cache, Builder::failover_timeout, self.failover_timeout))
    }
}

fn set<T>(cache: Builder, setter: fn(Builder, T) -> Builder, value: Option<T>) -> Builder {
    value.into_iter().fold(cache, setter)
}

/// A host and port that speak plain HTTP.
#[derive(Clone, Debug)]
pub(crate) struct Origin(pub(crate) Authority);

impl FromStr for Origin {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let authority = text
            .parse::<Uri>()
            .ok()
            .filter(|url| url.scheme_str() == Some("http"))
            .filter(|url| url.path() == "/" && url.query().is_none())
            .and_then(|url| url.into_parts().authority)
            .filter(|name| name.as_str() == name.host() || name.port().is_some())
            .filter(|name| !name.as_str().contains('@'));
        authority
            .map(Self)
            .ok_or("expected http://HOST or http://HOST:PORT")
    }
}
