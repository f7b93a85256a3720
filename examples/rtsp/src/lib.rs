#![doc = include_str!("../README.md")]

// The program is the product. These modules are public only for its tests and fuzz targets.
#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod demo;
#[doc(hidden)]
pub mod origin;
#[doc(hidden)]
pub mod play;
#[doc(hidden)]
pub mod proxy;

#[doc(hidden)]
pub use mocha_rtsp_proxy::{client, extension, server, wire};
