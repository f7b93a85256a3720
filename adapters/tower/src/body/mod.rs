//! The bodies of responses, and where their bytes come from.

mod cached;
mod feed;
mod filed;
mod lifeline;
mod reading;
mod response;
mod spool;

pub(crate) use self::cached::{Cached, Fetchers};
pub(crate) use self::feed::Feed;
pub(crate) use self::filed::Filed;
pub(crate) use self::reading::ToLimit;
pub use self::response::{Body, BodyError};
pub(crate) use self::response::{Source, Spans};
pub(crate) use self::spool::{Spool, SpoolMemory, SpoolWriter};
pub(crate) use mocha_http_model::Multipart;
