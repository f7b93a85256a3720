//! The store in memory, through its public API.

mod any_order;
mod pieces;
mod threads;
mod versions;
