//! HTTP objects as streams of the cache: one stream per key, one track per variant.

mod catalog;

pub(crate) use self::catalog::{Catalog, GRAIN, Stored, is_manifest};
pub(crate) use mocha_http_model::object::{Head, Kind};
