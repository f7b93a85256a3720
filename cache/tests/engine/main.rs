//! The engine, through its public API.

mod any_order;
mod derived;
mod fetching;
mod fixture;
mod live;
mod model;
mod patching;
mod schemes;
mod segments;
mod storing;
mod viewing;
