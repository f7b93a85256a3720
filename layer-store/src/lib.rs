#![doc = include_str!("../README.md")]

mod assembler;
mod chunk;
mod cpu_cache;
mod cursor;
mod described;
mod description;
pub mod disk;
mod error;
mod index;
#[cfg(test)]
mod interleavings;
mod key;
mod layer;
mod packets;
mod payload;
mod pin;
mod presence;
mod reader;
mod store;
mod sync;
mod timing;

pub use chunk::Chunk;
pub use cursor::{Cursor, Lookup};
pub use description::{Description, DescriptionError, Live, Track};
pub use error::{InsertError, RemoveError};
pub use index::{LayerId, Slot, StreamId};
pub use key::Key;
pub use pin::Pin;
pub use reader::Reader;
pub use store::Store;

#[doc(no_inline)]
pub use self::detail::*;

/// What only some callers need: building chunks from pieces, other payloads, and the store's reports.
pub mod detail {
    pub use crate::assembler::Assembler;
    pub use crate::cursor::Bookmark;
    pub use crate::described::Shape;
    pub use crate::description::{Axis, Fetching};
    pub use crate::packets::{PacketWriter, Packets};
    pub use crate::payload::{Payload, Size};
    pub use crate::reader::Listing;
    pub use crate::store::{Consolidated, Held, Hits, Joined, Neighbours};
    pub use crate::timing::Timing;
}
