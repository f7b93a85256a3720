//! Turns separate requests into viewers who move through a stream.

mod client;
mod trail;

pub use self::client::{Client, Session, Start};
pub use self::trail::Trail;
