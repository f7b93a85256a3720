//! The prefetchers and the scheduler, through the public API.

#[cfg(feature = "research")]
mod mobility;
mod offline;
#[cfg(feature = "research")]
mod patching;
mod read_ahead;
mod scheduler;
#[cfg(feature = "research")]
mod smoothing;
mod valleys;
mod window;
