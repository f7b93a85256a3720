#![doc = include_str!("../README.md")]

#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod log;
#[doc(hidden)]
pub mod paper;
mod progress;
#[doc(hidden)]
pub mod replay;
#[doc(hidden)]
pub mod report;
#[doc(hidden)]
pub mod trace;
mod units;
#[doc(hidden)]
pub mod workload;

/// Seeded alike in every run, so that results repeat.
type Map<K, V> = std::collections::HashMap<K, V, foldhash::fast::FixedState>;
