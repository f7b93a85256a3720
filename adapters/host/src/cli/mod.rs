//! What a program needs: its log, signals, configuration file and shared commands.

mod config;
mod logging;
mod process;
#[cfg(feature = "admin")]
mod purge;
mod serving;

pub use config::{Config, ConfigError, Configured, RouteEntry};
pub use process::{Reloads, main, stop_signal};
#[cfg(feature = "admin")]
pub use purge::Purge;
pub use serving::Serving;
