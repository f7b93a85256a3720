#![doc = include_str!("../README.md")]

#[cfg(feature = "admin-routes")]
mod admin;
mod clock;
mod counters;
mod disk;
mod driver;
mod error;
mod host;
mod listener;
#[cfg(feature = "cli")]
mod logging;
mod marks;
#[cfg(feature = "cli")]
mod options;
mod path_list;
mod preload;
#[cfg(feature = "cli")]
mod process;
#[cfg(all(feature = "cli", feature = "admin"))]
mod purge;
mod settings;
mod values;
#[cfg(feature = "anyhow")]
mod with_anyhow;

#[cfg(feature = "admin-routes")]
pub use admin::{Admin, PurgeError};
pub use clock::Clock;
pub use counters::{Counter, Counters, Counting};
pub use disk::DiskDriver;
pub use error::{FileError, FolderError, StartError};
pub use host::Host;
pub use listener::{ListenError, Stopping, accept, listen};
#[cfg(feature = "cli")]
pub use options::Options;
#[cfg(feature = "cli")]
pub use process::{main, stop_signal};
#[cfg(all(feature = "cli", feature = "admin"))]
pub use purge::Purge;
pub use settings::Settings;
pub use values::{InvalidValue, parse_address, parse_duration, parse_size};
#[cfg(feature = "anyhow")]
pub use with_anyhow::bind;
