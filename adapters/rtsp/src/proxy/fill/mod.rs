//! Getting media from a stock origin.

mod feed;
mod feeds;
mod fetch;
mod filler;
mod intake;
mod lane;
mod plan;
mod upstream;

pub(crate) use feed::{Feed, Lease, State};
pub(crate) use feeds::Feeds;
pub(crate) use fetch::fetch;
pub(crate) use lane::{Fate, Lane, Take, TakeEnd};
pub(crate) use plan::Plan;
pub(crate) use upstream::{Arrival, Upstream};
