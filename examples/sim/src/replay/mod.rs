//! Playing traces against a cache.

mod agenda;
mod belady;
mod channels;
mod measures;
mod objects;
mod origin;
mod playback;
mod player;
mod simulation;
mod transit;
mod web;

pub use belady::Belady;
pub use measures::Measures;
pub use objects::ObjectCache;
pub use playback::{Playback, Quality};
pub use simulation::{Simulation, cache};
