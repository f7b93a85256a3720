//! Exchanges with the origin, which is the inner service.

mod client;
mod empty;
mod error;
mod failover;
mod placement;
mod reply;
pub(crate) mod slicing;
mod transfer;
mod upstream;

pub(crate) use mocha_http_model::Ask;

pub(crate) use self::client::Origin;
pub(crate) use self::empty::EmptyBodies;
pub(crate) use self::error::{OriginError, is_server_failure, may_refuse_range};
pub(crate) use self::failover::PROXY_STATUS;
pub(crate) use self::reply::{Reply, ReplyBody};
pub(crate) use self::transfer::Transfer;
pub(crate) use self::upstream::{Exchange, Inner, InnerBody, Upload, Upstream};
