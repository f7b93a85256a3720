//! The command line.

use clap::{Parser, Subcommand};
use mocha_host::{Configured, Options, Purge};

use crate::demo::DemoArgs;
use crate::origin::OriginArgs;
use crate::play::PlayArgs;
use crate::proxy;

/// A quality-adaptive RTSP caching proxy, with an origin and a player.
#[derive(Debug, Parser)]
#[command(name = "mocha-rtsp", version)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Show the proxy at work, with an origin and players of its own. It needs no other software.
    Demo(DemoArgs),
    /// Cache an RTSP server for players.
    Proxy(Configured<proxy::Flags>),
    /// Say whether a proxy would accept these flags and this file.
    Check(Configured<proxy::Flags>),
    /// Serve a folder of MP4 and IVF files, layer by layer to peers that can take them so.
    Origin(OriginArgs),
    /// Play a stream with as many layers as the link carries, and report layers and stalls.
    Play(PlayArgs),
    /// Drop a stream from every proxy in a list.
    Purge(Purge),
}

impl Cli {
    /// Runs the chosen command to its end.
    pub fn run(self) -> anyhow::Result<()> {
        let defaults = Options::new(0);
        match self.command {
            Command::Proxy(given) => proxy::run(&given),
            Command::Check(given) => proxy::check(&given),
            Command::Demo(demo) => defaults.block_on(demo.run()),
            Command::Origin(origin) => defaults.block_on(origin.run()),
            Command::Play(play) => defaults.block_on(play.run()),
            Command::Purge(purge) => purge.run(),
        }
    }
}
