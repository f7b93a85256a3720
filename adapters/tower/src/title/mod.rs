//! HLS and DASH presentations as streams of the cache.

pub mod description;
mod index;
mod registry;

use mocha_http_model::title::{record, timeline};

pub(crate) use self::registry::{Place, Titles};
