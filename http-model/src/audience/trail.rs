//! Where a viewer has been, kept where a fetch can look it up for the parent's sake.

use std::sync::atomic::{AtomicU16, AtomicU64, Ordering::Relaxed};

use crate::rules::hint::{Hint, Unit};

/// The stretch that a viewer has played without a jump. Its fields are read one by one: a mixture
/// of old and new only makes one hint less exact.
#[derive(Debug)]
pub struct Trail {
    id: u64,
    unit: Unit,
    track: AtomicU16,
    from: AtomicU64,
    position: AtomicU64,
}

impl Trail {
    /// The trail of the viewer `id`, at the start of track 0.
    pub fn new(id: u64, unit: Unit) -> Self {
        let (track, from, position) = Default::default();
        Self {
            id,
            unit,
            track,
            from,
            position,
        }
    }

    /// Begins another stretch.
    pub fn restart(&self, track: u16, from: u64) {
        self.track.store(track, Relaxed);
        self.from.store(from, Relaxed);
        self.reach(from);
    }

    /// Extends the stretch to `position`.
    pub fn reach(&self, position: u64) {
        self.position.store(position, Relaxed);
    }

    /// How far the viewer has to go to `position`, unless it is past it or on another track.
    pub fn distance_to(&self, track: u16, position: u64) -> Option<u64> {
        let distance = position.checked_sub(self.position.load(Relaxed));
        distance.filter(|_| self.track.load(Relaxed) == track)
    }

    /// What a parent is told of this viewer.
    pub fn hint(&self) -> Hint {
        Hint {
            id: self.id,
            from: self.from.load(Relaxed),
            unit: self.unit,
        }
    }
}
