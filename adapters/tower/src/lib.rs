#![doc = include_str!("../README.md")]

mod admin;
mod audience;
mod body;
mod builder;
mod cache;
mod film;
mod gateway;
mod inbound;
mod naming;
mod notes;
mod object;
mod origin;
mod proxy;
mod router;
mod service;
mod title;

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

pub use mocha_host::{PurgeError, Settings};
pub use mocha_http_model::gateway::{Input, Job, Rung};
pub use mocha_http_model::rules::key::Keys;
pub use mocha_http_model::{Peer, Route, Scope};
use mocha_http_model::{manifest, rules, sharing};

pub use crate::admin::AdminRoutes;
pub use crate::body::{Body, BodyError};
pub use crate::builder::{BuildError, Builder};
pub use crate::cache::{HttpCache, Stats};
#[cfg(feature = "ffmpeg")]
pub use crate::gateway::Ffmpeg;
pub use crate::gateway::{Derive, Encoder, Encoding};
pub use crate::service::{Cached, ResponseFuture};
// `mocha-http` exports these.
#[doc(hidden)]
pub use crate::title::description;

type Key = Arc<str>;
type Cache = mocha_cache::Cache<Key>;
type Stream = mocha_cache::Stream<Key>;
type StreamPin = mocha_cache::Pin<Key>;
type Viewer = mocha_cache::Viewer<Key>;
type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// The time since 1970. Ages follow the system's clock, steps and all, as origins' dates do.
fn wall_time() -> Duration {
    UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// A number that no client can foresee.
fn random() -> u64 {
    RandomState::new().hash_one(())
}
