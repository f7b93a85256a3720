//! The flags of `mocha-rtsp origin`.

use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use mocha_host::{bind, parse_address, parse_duration, stop_signal};

use super::Folder;
use crate::server::{Limits, serve};

/// What to serve, and where.
#[derive(Debug, clap::Args)]
pub struct OriginArgs {
    /// The folder whose MP4 and IVF files are served, as rtsp://ADDR/NAME.
    folder: PathBuf,
    /// Where players and proxies connect.
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8555", value_parser = parse_address)]
    listen: SocketAddr,
    /// The most connections at once.
    #[arg(long, value_name = "N", default_value = "4096")]
    max_connections: NonZeroUsize,
    /// How long a peer may give no sign of life.
    #[arg(long, value_name = "DURATION", default_value = "60s", value_parser = parse_duration)]
    idle_timeout: Duration,
    /// Cut what H.264 and VP9 have above their base layer into this many layers of one rate.
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=7))]
    slices: Option<u8>,
}

impl OriginArgs {
    /// Serves until SIGTERM or SIGINT.
    pub async fn run(self) -> anyhow::Result<()> {
        anyhow::ensure!(
            !self.idle_timeout.is_zero(),
            "--idle-timeout must be above 0"
        );
        let folder = Arc::new(Folder::with_slices(&self.folder, self.slices.unwrap_or(0))?);
        let limits = Limits {
            connections: self.max_connections.get(),
            idle: self.idle_timeout,
        };
        let stop = stop_signal()?;
        serve(bind("origin", self.listen)?, folder, limits, stop).await;
        Ok(())
    }
}
