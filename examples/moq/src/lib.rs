#![doc = include_str!("../README.md")]

mod frames;
mod record;
mod relay;
mod rewind;

pub use relay::{Relay, Shift};

type Host = mocha_host::Host<String>;
type Stream = mocha_cache::Stream<String>;
