//! The engine with a disk, whose files are vectors.

mod any_order;
mod degrading;
mod format_1;
mod memory;
mod restart;
mod rig;
mod several;
mod tickets;
