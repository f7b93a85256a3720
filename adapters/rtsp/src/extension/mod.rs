//! What the origin, the proxy and the player share of the `mocha.layers` extension.

mod layout;
mod link;

pub use layout::{Layout, TrackLayout};
pub use link::{Arrival, Link};

/// The feature tag, in `Supported` and `Require`.
pub const FEATURE: &str = "mocha.layers";
/// The header of a PLAY that says how many seconds the player buffers.
pub const BUFFER_HEADER: &str = "Mocha-Buffer";
