//! Reads the flags, and listens for QUIC and WebTransport.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::Parser;
use mocha_host::{Host, Settings, parse_duration, parse_size};
use mocha_moq::{Relay, Shift};

/// A Media over QUIC relay with rewind and late join. Anyone who can reach it may publish.
#[derive(Debug, Parser)]
struct Flags {
    /// The UDP address for publishers and subscribers.
    #[arg(long, default_value = "127.0.0.1:4443")]
    listen: SocketAddr,
    /// The most that is stored.
    #[arg(long, default_value = "1GiB", value_parser = parse_size)]
    capacity: u64,
    /// About the most that moq-net keeps beside that, for the last few seconds.
    #[arg(long, default_value = "64MiB", value_parser = parse_size)]
    edge_memory: u64,
    /// How far subscribers can go back.
    #[arg(long, default_value = "10m", value_parser = parse_duration)]
    time_shift: Duration,
    /// Tracks to record before anybody subscribes.
    #[arg(long, value_delimiter = ',')]
    record: Vec<String>,
    /// A PEM certificate chain. Without one, a certificate for localhost is made.
    #[arg(long, requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// Its PEM key.
    #[arg(long, requires = "tls_cert")]
    tls_key: Option<PathBuf>,
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let flags = Flags::parse();
    moq_tokio::Log::new(tracing::Level::WARN).init()?;
    let host = Host::open(&Settings::new(flags.capacity), |builder| builder).await?;
    let shift = Shift {
        window: flags.time_shift,
        tracks: flags.record,
        edge_bytes: flags.edge_memory,
    };
    let relay = Relay::start(&host, shift);

    let mut config = moq_tokio::listen::Config::default();
    config.bind = Some(flags.listen.to_string().parse()?);
    config.tls.generate = Vec::from_iter(flags.tls_cert.is_none().then(|| "localhost".into()));
    config.tls.cert.extend(flags.tls_cert);
    config.tls.key.extend(flags.tls_key);
    let mut listener = config.init(Default::default())?.listen().await?;
    println!("listening on {}", listener.local_addr()?);

    let accept = async {
        while let Some(request) = listener.accept().await {
            let request = request.with_publisher(relay.egress.clone());
            let request = request.with_subscriber(relay.ingest.clone());
            host.spawn(async move {
                match request.ok().await {
                    Ok(session) => _ = session.closed().await,
                    Err(error) => tracing::warn!("a session failed: {error}"),
                }
            });
        }
    };
    tokio::select! {
        () = accept => {}
        stop = tokio::signal::ctrl_c() => stop?,
    }
    host.shutdown().await;
    Ok(())
}
