//! The proxy's flags, and putting its parts together.

mod command;
mod config;

use std::net::SocketAddr;
use std::time::Duration;

use clap::{Args, value_parser};
use mocha_host::{Host, bind, parse_address, parse_duration, stop_signal};
use mocha_rtsp_proxy::{Builder, Route, RtspCache};
use tokio::net::TcpListener;

pub(crate) use command::{check, run};
pub(crate) use config::Flags;

use crate::client::Protocol;
use crate::server::Limits;

/// The flags of `mocha-rtsp proxy`.
#[derive(Args, Clone, Debug)]
pub struct Settings {
    /// Where players connect.
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8554", value_parser = parse_address)]
    pub listen: SocketAddr,

    /// The server to cache, as `rtsp[s]://[USER:PASSWORD@]HOST[:PORT][/PATH]`. With credentials here,
    /// players need none.
    // A text, since clap would quote a URL that does not parse, password and all.
    #[arg(long, value_name = "URL")]
    pub origin: String,

    /// How packets come from the origin.
    #[arg(long, value_name = "PROTOCOL", value_enum, default_value_t)]
    pub origin_transport: Protocol,

    /// How long the origin may take to answer, or be silent while it plays.
    #[arg(long, value_name = "DURATION", default_value = "10s", value_parser = parse_duration)]
    pub origin_timeout: Duration,

    /// How long a stream is played before it is compared with the origin's again.
    #[arg(long, value_name = "DURATION", default_value = "1h", value_parser = parse_duration)]
    pub revalidate_after: Duration,

    /// The most players' connections at once.
    #[arg(long, value_name = "N", default_value = "4096", value_parser = value_parser!(u32).range(1..))]
    pub max_connections: u32,

    /// How long a player may give no sign of life.
    #[arg(long, value_name = "DURATION", default_value = "60s", value_parser = parse_duration)]
    pub idle_timeout: Duration,

    /// The cache's settings.
    #[command(flatten)]
    pub host: mocha_host::Options,
}

impl Settings {
    /// The flags' defaults, but on any free port of the loopback address.
    pub fn new(origin: &str) -> Self {
        let command = Self::augment_args(clap::Command::new(""));
        let matches =
            command.get_matches_from(["", "--listen=127.0.0.1:0", &format!("--origin={origin}")]);
        clap::FromArgMatches::from_arg_matches(&matches).expect("every other flag has a default")
    }

    /// A cache with these settings and no route.
    pub fn builder(&self) -> anyhow::Result<Builder> {
        let limits = Limits {
            connections: self.max_connections.try_into()?,
            idle: self.idle_timeout,
        };
        let builder = RtspCache::builder(self.host.capacity).limits(limits);
        Ok(builder.engine(|engine| *engine = self.host.settings()))
    }

    /// `route` with these settings.
    pub fn route(&self, route: Route) -> Route {
        route
            .transport(self.origin_transport)
            .timeout(self.origin_timeout)
            .revalidate_after(self.revalidate_after)
    }

    /// Runs a proxy until SIGTERM or SIGINT.
    pub fn run(&self) -> anyhow::Result<()> {
        self.host.block_on(async {
            let stop = stop_signal()?;
            Proxy::start(self).await?.serve(stop).await;
            Ok(())
        })
    }
}

/// A proxy that listens.
#[derive(Debug)]
pub struct Proxy {
    /// Where players connect.
    pub address: SocketAddr,
    /// Where the admin server listens, if it does.
    pub admin: Option<SocketAddr>,
    /// The cache and its counters.
    pub host: Host<String>,
    listener: TcpListener,
    cache: RtspCache,
}

impl Proxy {
    /// Builds the cache and binds the addresses.
    pub async fn start(settings: &Settings) -> anyhow::Result<Self> {
        let route = settings.route(Route::to(config::parse_origin(&settings.origin)?));
        Self::with(settings, settings.builder()?.origin(route)).await
    }

    /// As [`start`](Self::start), with the routes and other settings of `builder`.
    pub async fn with(settings: &Settings, builder: Builder) -> anyhow::Result<Self> {
        let cache = builder.build().await.map_err(config::as_flag)?;
        let admin = settings.host.admin.map(|at| cache.admin().serve(at));
        let admin = admin.transpose()?;
        let listener = bind("rtsp", settings.listen)?;
        Ok(Self {
            address: listener.local_addr()?,
            admin,
            host: cache.host().clone(),
            listener,
            cache,
        })
    }

    /// Serves players until `stop` completes.
    pub async fn serve(self, stop: impl Future) {
        self.cache.serve(self.listener, stop).await;
        self.cache.shutdown().await;
    }
}
