#![doc = include_str!("../README.md")]

mod admin;
mod clock;
mod counters;
mod disk;
mod driver;
mod host;
mod listener;
mod logging;
mod marks;
mod options;
mod path_list;
mod preload;
mod process;
mod purge;
mod values;

pub use admin::Admin;
pub use clock::Clock;
pub use counters::{Counter, Counters, Counting};
pub use disk::DiskDriver;
pub use host::Host;
pub use listener::{Stopping, accept, bind};
pub use options::Options;
pub use process::{main, stop_signal};
pub use purge::Purge;
pub use values::{InvalidValue, parse_address, parse_duration, parse_size};
