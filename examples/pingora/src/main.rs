//! `pingora-upstream` with flags, an admin port and a clean stop.

#[path = "../../hosts/src/bin/mocha-axum/flags.rs"]
mod flags;
mod gateway;
mod server;

use std::process::ExitCode;

use mocha_pingora::VideoCache;
use tracing_log::LogTracer;
use tracing_log::log::LevelFilter;

use crate::flags::Flags;
use crate::gateway::{Gateway, Origin};

/// A Pingora proxy that caches video.
#[derive(clap::Parser)]
#[command(name = "mocha-pingora", version)]
struct Cli {
    #[command(flatten)]
    flags: Flags,
    /// Take HTTP/2 without TLS too. Pingora then waits for 24 bytes, which a bare HTTP/1.0 request
    /// may not have.
    #[arg(long)]
    h2c: bool,
}

fn main() -> ExitCode {
    mocha_host::main(|cli: Cli| cli.flags.host.block_on(run(&cli)))
}

/// The cache's tasks live on this runtime, and Pingora serves clients on its own.
async fn run(Cli { flags, h2c }: &Cli) -> anyhow::Result<()> {
    // Pingora's cache is off, so its advice on tuning does not apply.
    let pingora_log = LogTracer::builder().ignore_crate("pingora_cache");
    pingora_log.with_max_level(LevelFilter::Warn).init()?;
    let stop = mocha_host::stop_signal()?;
    let origin = Origin::resolve(flags)?;
    let cache = flags.cache()?.build().await?;
    let video = VideoCache::new(&cache, origin.clone());

    let listener = mocha_host::bind("proxy", flags.listen)?;
    if let Some(address) = flags.host.admin {
        cache.admin().into_inner().serve(address)?;
    }
    server::run(Gateway { origin, video }, listener, *h2c, stop).await?;
    cache.shutdown().await;
    Ok(())
}
