//! The engine, through its public API.

mod any_order;
mod derived;
mod fetching;
mod fixture;
mod live;
mod mistakes;
mod model;
mod patching;
mod pausing;
mod schemes;
mod segments;
mod storing;
mod threads;
mod viewing;
