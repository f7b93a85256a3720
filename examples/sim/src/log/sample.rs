//! Shrinking a large log to one that behaves alike (after Waldspurger, Saemundsson, Ahmad and Park,
//! "Cache Modeling and Optimization using Miniature Simulations", 2017).
//!
//! Every n-th chunk of each object is kept, with all its reads, and the cache gets an n-th of the
//! room. Sampling within objects keeps every popular title in the picture.

use super::{CHUNK, Log, Object};

/// About so many reads of chunks are simulated.
const READS: u64 = 1_500_000;
/// The smallest cache still has room for so many.
const LEAST_CHUNKS: u64 = 128;

impl Log {
    /// One chunk in how many to simulate, so that a run takes seconds at `least_capacity` and above.
    pub fn sample_for(&self, least_capacity: u64) -> u64 {
        let chunks = least_capacity / (self.bytes / self.pieces).max(1);
        let sample = self.pieces.div_ceil(READS).min(chunks / LEAST_CHUNKS);
        // Objects that are read only in part must not all be missed.
        sample
            .min(self.catalog_bytes() / (self.bytes / self.pieces).max(1) / LEAST_CHUNKS)
            .max(1)
    }
}

/// Where `position` lies in what is left of `object`.
#[inline]
pub(super) fn shrunk(object: &Object, position: u64, sample: u64) -> u64 {
    if sample == 1 {
        return position;
    }
    let unit = if object.is_segmented() { 1 } else { CHUNK };
    let (chunk, first) = (position / unit, object.name % sample);
    let within = if chunk % sample == first {
        position % unit
    } else {
        0
    };
    (chunk + sample - 1 - first) / sample * unit + within
}

/// What is left of `object`.
pub(super) fn shrink(object: &mut Object, sample: u64) {
    object.length = shrunk(object, object.length, sample);
    let kept = object.segments.iter().skip((object.name % sample) as usize);
    object.segments = kept.step_by(sample as usize).copied().collect();
}
