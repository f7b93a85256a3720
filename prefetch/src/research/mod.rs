//! Schemes from the literature, behind the default feature `research`.
//!
//! | Type | Job |
//! |---|---|
//! | [`SmoothSchedule`] | The lowest possible peak rate, where sizes are known in advance. [`Smoothed`] prefetches by it. |
//! | [`Patching`] | Shares one stream among viewers who start apart, and picks the prefixes for that |
//! | [`Mobility`], [`Agents`] | Prefetch in the radio cells that a viewer may enter |

mod mobility;
mod patching;
mod smoothed;
mod smoothing;

pub use mobility::{Agents, Cell, HandOff, Mobility};
pub use patching::{PatchSchedule, PatchedTitle, Patching, Sharing, Transmission};
pub use smoothed::Smoothed;
pub use smoothing::SmoothSchedule;
