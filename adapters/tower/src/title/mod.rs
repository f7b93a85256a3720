//! HLS and DASH presentations as streams of the cache.

pub mod description;
mod place;
mod shelf;

pub(crate) use self::place::{Place, Titles};
pub(crate) use self::shelf::Shelves;
