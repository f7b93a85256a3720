#![doc = include_str!("../README.md")]

mod backlog;
mod flight;
mod offline;
mod part;
mod prefetcher;
mod read_ahead;
#[cfg(feature = "research")]
pub mod research;
mod scheduler;
mod valleys;
mod window;
mod work_ahead;

pub use offline::Offline;
pub use part::Part;
pub use prefetcher::{InvalidPrefetcher, OnDemand, Playhead, Prefetcher};
pub use read_ahead::{Piece, ReadAhead};
pub use scheduler::{Batching, Ended, FetchId, Order, Scheduler};
pub use valleys::Valleys;
pub use window::SlidingWindow;
pub use work_ahead::WorkAhead;

#[cfg(feature = "research")]
#[doc(no_inline)]
pub use research::*;
