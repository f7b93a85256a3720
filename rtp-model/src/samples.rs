//! Between the samples of a file and the payloads of RTP.

pub use crate::codec::{SampleFormat, vp9_layers};
