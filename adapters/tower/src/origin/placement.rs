//! The value of `Mocha-Segment`, which a load balancer hashes to choose a parent.

#[cfg(feature = "research")]
use mocha_cache::segmenter::{Extent, Silo};

/// How an object is spread over parents.
#[derive(Debug)]
pub(super) enum Placement {
    /// Each run has one place.
    Runs,
    /// Growing segments of whole runs have one place each, and more while they are hot.
    #[cfg(feature = "research")]
    Silo(parking_lot::Mutex<Silo>),
}

impl Placement {
    pub(super) fn new(segmenter: &str) -> Self {
        match segmenter {
            #[cfg(feature = "research")]
            "silo" => {
                // The segments double five times, from one run to 32.
                let silo = Silo::new(std::time::Duration::from_secs(1), 5);
                Self::Silo(silo.expect("these are valid sizes").into())
            }
            _ => Self::Runs,
        }
    }

    /// Names the place where `viewer` gets run number `run` of the object `key`.
    #[cfg_attr(not(feature = "research"), expect(unused_variables))]
    pub(super) fn name(&self, key: &str, run: u64, viewer: u64) -> String {
        let (first, copy) = match self {
            Self::Runs => (run, 0),
            #[cfg(feature = "research")]
            Self::Silo(silo) => {
                // A run counts as a second. All edges thus cut alike, whether they know the length or not.
                let extent = Extent::new(xxhash_rust::xxh3::xxh3_64(key.as_bytes()), u64::MAX, 1);
                let placed = silo.lock().place(&extent, run, viewer);
                (placed.segment.span.start, placed.copy)
            }
        };
        // An embedder's key may hold anything.
        let key = key.replace(char::is_control, "?");
        match copy {
            0 => format!("{key}#{first}"),
            _ => format!("{key}#{first}.{copy}"),
        }
    }
}
