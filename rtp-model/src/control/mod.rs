//! How fast to send, and how many layers fit in that.

mod ack;
mod backlog;
mod loss;
mod meter;
mod quality;
mod rap;
mod round_trip;
mod shedder;

pub use ack::{Ack, Acknowledger};
pub use backlog::BacklogEstimator;
pub use loss::LossEstimator;
pub use quality::{Link, QualityAdapter};
pub use rap::{ForgedAck, Outcome, Rap};
pub use shedder::Shedder;
