#![doc = include_str!("../README.md")]

mod action;
mod active;
mod builder;
mod cache;
mod clock;
mod common;
mod cost;
mod disk;
mod fetches;
mod inbox;
#[cfg(test)]
mod interleavings;
mod later;
mod ledger;
mod live;
mod off_peak;
mod pin;
#[cfg(not(feature = "lock-probe"))]
mod probe;
#[cfg(feature = "lock-probe")]
pub mod probe;
mod segment;
mod shared;
mod stats;
mod stream;
mod sync;
mod tier;
mod totals;
mod viewer;
mod writer;

pub use mocha_layer_store as store;
pub use mocha_policies as policies;
pub use mocha_prefetch as prefetch;
pub use mocha_segmenter as segmenter;

pub use action::{Action, Fetch};
pub use builder::Builder;
pub use cache::Cache;
pub use prefetch::{FetchId, Part};
pub use segment::{SegmentReader, SegmentWriter};
pub use stats::Stats;
pub use store::{Chunk, Description, Key, Live, Track};
pub use stream::Stream;
pub use viewer::{Read, Viewer};
pub use writer::Writer;

#[doc(no_inline)]
pub use self::{detail::*, error::*};

/// What only some hosts need: a disk's port, pins, snapshots and payloads other than bytes.
pub mod detail {
    pub use crate::action::Derive;
    pub use crate::disk::{DiskPort, Flush, TierStats};
    pub use crate::ledger::Inserted;
    pub use crate::live::Window;
    pub use crate::off_peak::OffPeak;
    pub use crate::pin::Pin;
    pub use crate::segment::Piece;
    pub use crate::stats::{StreamSnapshot, TrackSnapshot, ViewerSnapshot};
    pub use crate::store::{Axis, Fetching, Payload, Size, Timing};
    pub use crate::tier::Ticket;
}

/// Why a call is refused.
pub mod error {
    pub use crate::builder::BuildError;
    pub use crate::segment::Abandoned;
    pub use crate::store::{DescriptionError, InsertError};
}
