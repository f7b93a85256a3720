//! The host's behaviour, on real tasks and loopback sockets.

mod admin;
mod client;
mod config;
#[cfg(unix)]
mod disk;
mod disks;
mod driver;
mod embedding;
mod file;
mod listener;
mod marks;
mod page;
#[cfg(unix)]
mod preload;
mod process;
mod serving;
mod values;
