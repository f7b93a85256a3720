//! Where a broadcast stands, and the short-lived objects at its edge.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::Shelf;
use super::contents::NAME_BYTES;
use super::track::Site;

/// The most parts and blocking reloads that are kept for one track.
const MAX_PASSING: usize = 1024;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Live {
    /// The mark of the first segment in the latest manifest.
    pub(super) first: u64,
    /// The last finished segment in it.
    pub(super) last: Cursor,
    pub(super) has_ended: bool,
    /// When that manifest arrived, as a time since 1970.
    pub(super) heard: Duration,
    /// For DASH, whose marks are times.
    pub(super) clock: Option<Clock>,
    /// The broadcast may have started again under the same names. What was stored before this
    /// position is revalidated, unless it has been `confirmed` since.
    pub(super) doubted: u64,
    pub(super) confirmed: BTreeSet<u64>,
    /// The keys of parts and of blocking reloads, each with the edge at the time.
    pub(super) passing: VecDeque<(Arc<str>, u64)>,
    /// The key of the newest part or preload hint.
    pub(super) newest: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Cursor {
    pub(super) mark: u64,
    pub(super) span: Range<u64>,
    pub(super) stamp: u64,
    /// A digest of its key.
    pub(super) key: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Clock {
    /// The time since 1970 of mark zero.
    pub(super) epoch: Duration,
    /// The position of mark zero. It moves on when a broadcast starts again.
    pub(super) origin: u64,
}

impl Cursor {
    /// Stands before the segment `mark`, of which none before is known.
    pub(super) fn before(mark: u64, position: u64) -> Self {
        Self {
            mark,
            span: position..position,
            ..Self::default()
        }
    }

    pub(super) fn is_before(&self) -> bool {
        self.key == 0
    }
}

impl Live {
    /// The position up to which segments are finished at `now`, a time since 1970.
    pub(super) fn edge(&self, now: Duration) -> u64 {
        let by_clock = self.clock.map(|Clock { epoch, origin }| {
            origin.saturating_add(now.saturating_sub(epoch).as_millis() as u64)
        });
        self.last.span.end.max(by_clock.unwrap_or(0))
    }

    /// Where the edge was when the object `key` was noted.
    pub(super) fn passed_at(&self, key: &str) -> Option<u64> {
        let (_, edge) = self.passing.iter().rfind(|(each, _)| **each == *key)?;
        Some(*edge)
    }

    /// Notes an object that is of use only near the edge. Returns whether it is new.
    pub(super) fn pass(&mut self, key: &str, site: &Site<'_, impl Shelf>) -> bool {
        let is_new = self.passed_at(key).is_none();
        if is_new {
            self.passing.push_back((key.into(), self.last.span.end));
            (site.index).add(site.title, site.track, site.index.file_stake(key));
        }
        is_new
    }

    /// Drops those that were noted before the edge was at `position`.
    pub(super) fn expire(&mut self, position: u64, site: &Site<'_, impl Shelf>) {
        while let Some((key, edge)) = self.passing.front()
            && (*edge < position || self.passing.len() > MAX_PASSING)
        {
            site.shelf.drop_later(&**key);
            site.unstake([site.index.file_stake(key)]);
            self.passing.pop_front();
        }
    }

    pub(super) fn bytes(&self) -> usize {
        let key = self.passing.back().map_or(0, |(key, _)| key.len());
        size_of::<Self>() + self.passing.len() * (key + NAME_BYTES)
    }
}
