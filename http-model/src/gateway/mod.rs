//! Gives each client the quality that it asks for: HLS playlists cut to a limit, and lower
//! renditions that are derived from the origin's.
//!
//! ```
//! use mocha_http_model::gateway::{Master, Wishes};
//!
//! let (wishes, target) = Wishes::take("/film.m3u8?mocha-max-height=480", false)?;
//! assert_eq!(target, "/film.m3u8");
//! let mut master = Master::read(
//!     "#EXTM3U
//!      #EXT-X-STREAM-INF:BANDWIDTH=3000000,RESOLUTION=1280x720
//!      high.m3u8
//!      #EXT-X-STREAM-INF:BANDWIDTH=600000,RESOLUTION=640x360
//!      low.m3u8",
//! ).unwrap();
//! master.limit(&wishes);
//! assert_eq!(master.variants().map(|variant| variant.uri()).collect::<Vec<_>>(), ["low.m3u8"]);
//! # Ok::<(), mocha_http_model::gateway::BadQuery>(())
//! ```
//!
//! No codec runs here. A [`Segment`] describes its encoding as a [`Job`], and puts the pictures that
//! come back in the place of its own. Its sound and all its timestamps stay as they are, so a player
//! can switch between source and derived rendition at any segment.

mod fragmented;
mod h264;
mod headers;
mod job;
mod master;
mod media;
mod query;
mod rung;
mod segment;
mod tag;
mod transport;

pub use headers::{
    derived_headers, derived_tag, forbids_transform, rewritten_headers, stand_in_headers,
};
pub use job::{Input, Job};
pub use master::{Master, Variant};
pub use media::{Media, Reference};
pub use query::{BadQuery, Derived, Part, Wishes, derived_prefix};
pub use rung::{BadRung, Rung};
pub use segment::{Format, Initialization, Segment, Unfit};
pub use tag::playlist_text;
