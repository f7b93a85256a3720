//! One module per fuzz target. Each has `run`, which takes any bytes and panics on a fault.

pub mod edge;
pub mod engine;
pub mod gateway;
pub mod http;
pub mod logs;
pub mod movies;
pub mod rtp;
pub mod rtsp;
pub mod store;
pub mod titles;
pub mod traces;

// The crates' own models and simulated devices, of which a target needs only a part.
#[allow(dead_code)]
#[path = "../../layer-store/tests/disk/device.rs"]
mod device;
#[path = "../../cache/tests/engine/model/mod.rs"]
mod model;
#[allow(dead_code)]
#[path = "../../layer-store/tests/disk/rig.rs"]
mod rig;
#[allow(dead_code)]
#[path = "../../policies/tests/policies/test_cache.rs"]
mod test_cache;
