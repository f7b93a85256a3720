//! The hosts that the proxy contacts.
//!
//! The `forwarder` is the cache's inner service. It finds the route, whose `Origin` shapes the
//! request for its primary or backup. A `pool` holds the connections that `dial` opens.

mod address;
mod bucket;
mod dial;
mod exchange;
mod forwarder;
mod location;
mod pool;
mod tls;
mod upload;

pub use self::address::Address;
pub(crate) use self::address::climbs;
pub(crate) use self::bucket::Bucket;
pub(crate) use self::exchange::{HostField, Origin, Target};
pub(crate) use self::forwarder::Forwarder;
pub(crate) use self::pool::Pools;
pub(crate) use self::upload::Upload;
