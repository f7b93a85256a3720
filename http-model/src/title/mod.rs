//! An HLS or DASH presentation as tracks of segments on one axis of time.
//!
//! A [`Library`] learns titles from their manifests, and tells where the segment of a given URL
//! lies. It reaches the cache that holds them through a [`Shelf`].

mod contents;
mod index;
mod learning;
mod library;
mod live;
mod placing;
mod purge;
pub mod record;
mod run;
mod segments;
mod series;
mod shelf;
mod slice;
mod spot;
mod stored;
pub mod timeline;
mod track;
mod trim;

pub use self::contents::{Outline, Title, TrackOutline};
pub use self::learning::{Lesson, Source};
pub use self::library::{Library, is_title};
pub use self::shelf::Shelf;
pub use self::slice::{Joint, Slice};
pub use self::spot::Spot;
pub use self::stored::track_label;
