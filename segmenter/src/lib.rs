#![doc = include_str!("../README.md")]

mod fixed;
mod hotspots;
mod names;
mod pyramid;
#[cfg(feature = "research")]
pub mod research;
mod segmenter;
mod uniform;

pub use fixed::FixedWithPrefix;
pub use hotspots::Hotspots;
pub use names::{UnknownSegmenter, by_name, names};
pub use pyramid::Pyramid;
#[cfg(feature = "research")]
pub use research::*;
pub use segmenter::{Extent, InvalidSegmenter, Segment, Segmenter};
pub use uniform::Uniform;
