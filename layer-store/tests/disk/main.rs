//! The disk store against a simulated disk that reorders, tears, fails and loses power.

mod crashes;
mod damage;
mod device;
mod failures;
mod rig;
mod space;
mod tickets;
