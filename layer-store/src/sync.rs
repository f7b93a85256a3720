//! The locks.

pub(crate) use parking_lot::{Mutex, RwLock};
