//! How far a file is fetched beyond a read: not at all, until reads follow each other.

use mocha_cache::Part;
use mocha_cache::prefetch::{Playhead, Prefetcher};

/// Fetches end at multiples of this.
pub(super) const GRAIN: u64 = 64 << 10;
/// The most in one fetch.
pub(super) const RUN: u64 = 4 << 20;
const MOST_AHEAD: u64 = 2 * RUN;
/// A demuxer steps this far between interleaved tracks, and is still reading in order.
const NEAR: u64 = 256 << 10;

/// Wants everything up to the viewer's limit, which [`ReadAhead`] sets.
#[derive(Debug)]
pub(super) struct ToLimit;

impl Prefetcher for ToLimit {
    fn wants(&self, playhead: &Playhead<'_>, parts: &mut Vec<Part>) {
        parts.push(Part::new(0, playhead.position..u64::MAX));
    }
}

/// What a read asks of the viewer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    /// Its limit will do.
    Stay,
    /// Raise the limit to this.
    Extend(u64),
    /// Start anew, with this limit.
    Jump(u64),
}

/// Reads ahead as far as has been read in order, so at most half of what is fetched is wasted.
#[derive(Debug, Default)]
pub(super) struct ReadAhead {
    /// The furthest that was read since the last jump.
    reached: u64,
    /// How many bytes were read since then.
    streak: u64,
    limit: u64,
}

impl ReadAhead {
    /// Plans a read of `length` bytes. Asking again for the same read changes nothing.
    pub(super) fn plan(&mut self, position: u64, length: u64) -> Step {
        let is_jump = position.abs_diff(self.reached) > NEAR;
        if is_jump {
            (self.reached, self.streak, self.limit) = (position, 0, 0);
        }
        let ahead = if self.streak > 2 * GRAIN {
            self.streak.min(MOST_AHEAD)
        } else {
            0
        };
        let end = position.saturating_add(length.min(MOST_AHEAD));
        // Raised in large steps, so that the source is asked for large ranges.
        if end.saturating_add(ahead / 2) <= self.limit {
            return Step::Stay;
        }
        self.limit =
            (end.saturating_add(ahead).checked_next_multiple_of(GRAIN)).unwrap_or(u64::MAX);
        if is_jump {
            Step::Jump(self.limit)
        } else {
            Step::Extend(self.limit)
        }
    }

    /// Notes that `length` bytes were read, up to `end`.
    pub(super) fn note(&mut self, end: u64, length: u64) {
        self.streak += length.min(end.saturating_sub(self.reached));
        self.reached = self.reached.max(end);
    }
}
