#![doc = include_str!("../README.md")]

mod edge;
mod guard;
mod origin;
mod route;
mod server;
mod site;
mod words;

use std::time::{Duration, UNIX_EPOCH};

pub use crate::edge::{Edge, StartError};
pub use crate::guard::{Unsigned, UrlSigner};
pub use crate::origin::Address;
pub use crate::route::{BucketSettings, RouteError, RouteSettings, Secret};
pub use crate::site::{Limits, Site};

type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// The time since 1970.
fn wall_time() -> Duration {
    UNIX_EPOCH.elapsed().unwrap_or_default()
}
