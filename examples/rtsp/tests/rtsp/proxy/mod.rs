//! The proxy between a scripted origin and a player that checks every packet.

mod access;
mod bad_input;
mod cameras;
mod capacity;
#[cfg(unix)]
mod cluster;
#[cfg(target_os = "linux")]
mod disk;
mod field_cases;
mod freshness;
mod live;
mod loops;
mod loss;
mod playback;
mod process;
mod recorders;
mod rig;
mod routes;
mod scale;
mod schemes;
mod stock;
mod terms;
mod time_shift;
