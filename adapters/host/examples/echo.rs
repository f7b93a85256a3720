//! The frame of a whole program: common flags, log, admin server, accept loop and clean stop.
//!
//! Where a proxy would speak its protocol, this logs what a client sends and sends it back.

use std::net::SocketAddr;
use std::process::ExitCode;

use clap::Parser;
use mocha_host::{Admin, Host, Options, accept, bind, parse_address, stop_signal};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

#[derive(Parser)]
struct Cli {
    /// Where clients connect.
    #[arg(long, value_parser = parse_address)]
    listen: SocketAddr,
    #[command(flatten)]
    options: Options,
}

fn main() -> ExitCode {
    mocha_host::main(|cli: Cli| cli.options.block_on(serve(&cli)))
}

async fn serve(cli: &Cli) -> anyhow::Result<()> {
    let stop = stop_signal()?;
    let host: Host<String> = Host::start(&cli.options, |builder| builder).await?;
    Admin::new(&host).start()?;
    let listener = bind("echo", cli.listen)?;
    accept(
        listener,
        1000,
        stop,
        |socket, _, _| echo(socket, host.clone()),
        |_| async {},
    )
    .await;
    host.shutdown().await;
    Ok(())
}

async fn echo(mut socket: TcpStream, host: Host<String>) {
    let (_viewer, mut buffer) = (host.counters().viewer(), [0; 4096]);
    while let Ok(length @ 1..) = socket.read(&mut buffer).await {
        tracing::info!("heard {}", String::from_utf8_lossy(&buffer[..length]));
        if socket.write_all(&buffer[..length]).await.is_ok() {
            host.counters().served(length as u64, false);
        }
    }
}
