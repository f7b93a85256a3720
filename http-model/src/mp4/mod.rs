//! MP4 files (ISO/IEC 14496-12): where the index lies, and which bytes play when.
//!
//! Tables are walked in place, so a count that a file claims never sizes an allocation.

pub(crate) mod boxes;
pub(crate) mod fragments;
mod index;
pub(crate) mod init;

pub use index::{Index, MAX_INDEX_BYTES, Search, is_mp4};
