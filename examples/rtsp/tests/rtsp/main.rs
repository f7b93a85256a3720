//! The tests of `mocha-rtsp`, in one binary so that they link once.

mod client;
mod clock;
mod layers;
mod programs;
mod proxy;
mod wire;
