//! How the engine behaves under several threads. docs/architecture.md has the figures.
//!
//! Name `scaling`, `tail` or `locks` to run only that. `locks` needs the `lock-probe` feature,
//! which slows the others.

#![allow(
    clippy::disallowed_methods,
    clippy::disallowed_types,
    clippy::disallowed_macros
)]

#[path = "../peers/films.rs"]
mod films;
#[cfg(feature = "lock-probe")]
mod locks;
mod scaling;
mod tail;

use std::hint::black_box;
use std::time::Duration;

use mocha_cache::{Cache, Read};

const CHUNKS: u64 = 100_000;

/// What a proxy does for a response that is all hits: find the stream, join, read a chunk, leave.
fn respond(cache: &Cache<u64>, film: u64, position: u64, now: Duration) {
    let stream = cache.stream(&film).expect("the film is held");
    let mut viewer = stream.viewer_until(0, position..position + 1, 1, now);
    assert!(matches!(
        black_box(viewer.read(0, position, now)),
        Read::Ready { .. }
    ));
    viewer.leave(now);
}

fn main() {
    let names: Vec<_> = std::env::args()
        .skip(1)
        .filter(|name| !name.starts_with('-'))
        .collect();
    let is_wanted = |name: &str| names.is_empty() || names.iter().any(|wanted| wanted == name);
    if is_wanted("scaling") {
        scaling::run();
    }
    if is_wanted("tail") {
        tail::run();
    }
    #[cfg(feature = "lock-probe")]
    if is_wanted("locks") {
        locks::run();
    }
}
