//! Prefetching in the radio cells that a viewer may enter (Sen, Gupta and Reisslein).

mod agents;
mod region;

pub use agents::Agents;
pub use region::{Cell, HandOff, Mobility};
