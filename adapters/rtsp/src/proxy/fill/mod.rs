//! Getting media from a stock origin.

mod companion;
mod feed;
mod feeds;
mod fetch;
mod filler;
mod intake;
mod lane;
mod patience;
mod plan;
mod prepared;
mod upstream;

pub(crate) use feed::{Lease, State};
pub(crate) use feeds::Feeds;
pub(crate) use fetch::fetch;
pub(crate) use lane::{Lane, Take, TakeEnd};
pub(crate) use patience::{Patience, RETRY_PAUSE};
pub(crate) use plan::Plan;
pub(crate) use prepared::{Asked, Order, Prepared};
pub(crate) use upstream::{Arrival, Upstream};
