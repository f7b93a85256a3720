#![doc = include_str!("../README.md")]

#[cfg(feature = "admin-routes")]
mod admin;
#[cfg(feature = "cli")]
mod cli;
mod clock;
mod counters;
mod disk;
mod driver;
mod error;
mod file;
mod host;
mod idle;
mod lists;
mod machine;
#[cfg(feature = "cli")]
mod options;
mod preload;
mod redact;
mod serve;
mod settings;
mod text_file;
mod throttle;
mod values;
#[cfg(feature = "anyhow")]
mod with_anyhow;

#[cfg(feature = "admin-routes")]
pub use admin::{Admin, PurgeError};
#[cfg(all(feature = "cli", feature = "admin"))]
pub use cli::Purge;
#[cfg(feature = "cli")]
pub use cli::{Config, ConfigError, Configured, Reloads, RouteEntry, Serving, main, stop_signal};
pub use clock::Clock;
pub use counters::{Counter, Counters, Counting};
pub use disk::{DiskDriver, RangeReader, TicketRead};
pub use error::{FileError, FolderError, StartError};
pub use file::{BlockingFile, CachedFile, FileCache, FileInfo, Source};
pub use host::Host;
#[cfg(feature = "cli")]
pub use options::Options;
pub use redact::redact;
pub use serve::{
    Access, AccessLog, InvalidRoute, ListenError, Listeners, NoRoute, RouteMeter, Routes, Stopping,
    accept, listen,
};
#[cfg(feature = "tls")]
pub use serve::{Tls, TlsStream};
pub use settings::Settings;
pub use text_file::read_text;
pub use throttle::Throttle;
pub use values::{InvalidValue, parse_address, parse_duration, parse_size};
#[cfg(feature = "anyhow")]
pub use with_anyhow::bind;
