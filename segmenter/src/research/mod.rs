//! Schemes from the literature that a cache on one machine does not need.
//!
//! | Type | Cut |
//! |---|---|
//! | [`Silo`], named `silo` | Growing segments for a cluster, with more copies of popular ones |
//! | [`Lazy`], named `lazy` | None at first, then the mean length that viewers watched |
//! | [`RateProfile`] | Along a stream's rate. [`StagingPlanner`] chooses the cut-offs of a catalogue. |
//! | [`FineGrained`] | Slices of a layer that can be cut at any rate, joined for each viewer |

mod fine_grained;
mod lazy;
mod rate_split;
mod silo;
mod staging;

pub use fine_grained::FineGrained;
pub use lazy::Lazy;
pub use rate_split::{RateProfile, RateSplit};
pub use silo::{Placement, Silo};
pub use staging::StagingPlanner;
