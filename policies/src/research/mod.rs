//! The schemes of the video caching literature, behind the default feature `research`.
//!
//! | Type | Names | Keeps |
//! |---|---|---|
//! | [`LayerPopularity`] | `mocha` | The most played layers, each from its start |
//! | [`TwoPart`] | `lrlfu`, `lru-i` | Many prefixes, and later segments of the popular titles |
//! | [`Intervals`] | `interval`, `srb` | What one viewer has played, for the next behind it |
//! | [`ResourceBased`] | `rbc` | Intervals, runs or whole titles, within a disk's bandwidth |
//! | [`Prefixes`] | `prefix`, `hotspots` | Enough of each start and marked scene to hide the origin's delay |
//! | [`LazySegments`], [`FrequencyOverDistance`] | `lazy`, `exponential` | Each title up to where its viewers thin out |
//! | [`Staging`] | `staging` | The chunks with the highest rates |
//! | [`QualityPerByte`] | `fgs` | The layers and slices that add the most quality per byte |
//! | [`SharedStreams`] | `batching`, `patching` | The prefixes that save most when viewers share one fetch |
//! | [`Lrv`] | `lrv` | The objects most likely to be read again |

mod clock;
mod exponential;
mod groups;
mod interval;
mod lanes;
mod layer_popularity;
mod lazy;
mod lrv;
pub(crate) mod names;
mod patching;
mod prefix;
mod quality_per_byte;
mod rbc;
mod sources;
mod staging;
mod two_part;

pub use exponential::FrequencyOverDistance;
pub use interval::Intervals;
pub use layer_popularity::{LayerPopularity, LayerPopularityBuilder};
pub use lazy::LazySegments;
pub use lrv::Lrv;
pub use patching::SharedStreams;
pub use prefix::{Prefixes, PrefixesBuilder};
pub use quality_per_byte::QualityPerByte;
pub use rbc::ResourceBased;
pub use sources::{Acceptable, Source};
pub use staging::Staging;
pub use two_part::{TwoPart, TwoPartBuilder};
