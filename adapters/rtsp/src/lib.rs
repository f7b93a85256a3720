#![doc = include_str!("../README.md")]

mod builder;
mod cache;
pub mod client;
pub mod extension;
mod proxy;
mod route;
pub mod server;
pub mod wire;

pub use builder::{BuildError, Builder};
pub use cache::RtspCache;
pub use route::Route;
