//! The policies of general caches, to which a chunk is an object like any other.

mod fifo;
mod ghosts;
mod lru;
mod ranked;
mod s3_fifo;
mod sieve;
mod sized_queues;
mod two_q;

pub use fifo::Fifo;
pub use lru::Lru;
pub use ranked::Ranked;
pub use s3_fifo::S3Fifo;
pub use sieve::Sieve;
pub use two_q::TwoQ;
