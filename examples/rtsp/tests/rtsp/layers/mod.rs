//! The origin, the player, layered sessions and quality adaptation.

mod demo;
mod ffmpeg;
mod files;
#[path = "../../../examples/bandwidth-logs/network.rs"]
mod network;
mod peers;
mod proxying;
mod rig;
mod scanning;
mod simulated;
mod slices;
mod stock_players;
#[path = "../../../examples/bandwidth-logs/viewing.rs"]
mod viewing;
