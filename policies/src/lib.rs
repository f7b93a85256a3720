#![doc = include_str!("../README.md")]

mod chunk;
pub mod classic;
mod demand;
mod keyed;
mod names;
mod parameter;
pub mod planning;
mod policy;
#[cfg(feature = "research")]
pub mod research;
mod settings;
mod support;
mod viewer;
mod write_budget;

pub use chunk::{ChunkInfo, Slot, TrackInfo};
pub use demand::Demand;
pub use keyed::Keyed;
pub use names::{UnknownPolicy, by_name, default_policy, names};
pub use parameter::InvalidPolicy;
pub use policy::{Policy, RestoreError, Worth};
pub use viewer::{ViewerEvent, ViewerInfo};
pub use write_budget::WriteBudget;

#[cfg(feature = "research")]
#[doc(no_inline)]
pub use research::*;
#[doc(no_inline)]
pub use {classic::*, planning::*};
