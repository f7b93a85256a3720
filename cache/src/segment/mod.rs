//! Segments that are read while they are written.

mod drafts;
mod pieces;
mod writer;

pub(crate) use self::drafts::{Draft, Drafts};
pub use self::pieces::{Abandoned, Piece, SegmentReader};
pub(crate) use self::pieces::{Growing, Outcome};
pub use self::writer::SegmentWriter;
