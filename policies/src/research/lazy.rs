//! Lazy segmentation.

use std::time::Duration;

use crate::research::groups::Chunks;
use crate::research::lanes::{
    Lane, Lanes, Scheme, WINDOW, check_window, length_tag, log_add, pass_to_lanes,
};
use crate::{ChunkInfo, InvalidPolicy, Policy, Slot, ViewerEvent, ViewerInfo};

/// How many segments a title keeps when it is first cut.
const FIRST_KEPT: u64 = 2;

/// Keeps titles whole, and cuts one into segments only when it has to give up room (after Chen,
/// Shen, Wee and Zhang, 2003).
///
/// A title's utility is the time that it was watched lately over the time that is held of it. The
/// least useful title is cut at its mean watched length. It keeps two segments that time, and
/// loses its last each later time. A viewer who plays past the end wins a segment back if the
/// title is then still not the least useful. The caller's segments play no part.
#[derive(Debug)]
pub struct LazySegments {
    lanes: Lanes<Utility>,
}

#[derive(Debug)]
struct Utility;

#[derive(Clone, Copy, Debug)]
struct Cut {
    segment: u64,
    /// No chunk that starts here or later is to stay.
    end: u64,
}

impl Lane<Option<Cut>> {
    /// The logarithm of the utility with everything before `end` held. A request counts as a
    /// second watched, so that a title has some from the start.
    fn utility(&self, end: u64) -> f64 {
        log_add(self.watched, self.requests) - self.seconds(end).max(1.0).ln()
    }

    /// The cut that gives up the chunk at `last`.
    fn cut_before(&self, last: u64) -> Cut {
        let mean_watched = || self.units((self.watched - self.requests).exp()).max(1);
        let segment = self.state.map_or_else(mean_watched, |cut| cut.segment);
        let whole = last / segment;
        let kept = self.state.map_or(whole.min(FIRST_KEPT), |_| whole);
        let end = kept * segment;
        Cut { segment, end }
    }
}

impl Scheme for Utility {
    type State = Option<Cut>;

    fn rank(&mut self, lane: &mut Lane<Option<Cut>>, chunks: &Chunks) -> Option<f64> {
        let Some((_, last)) = lane.group.last(chunks) else {
            // A title that comes back is whole again.
            lane.state = None;
            return None;
        };
        Some(match lane.state {
            Some(cut) if last.start >= cut.end => f64::NEG_INFINITY,
            _ => lane.utility(last.start.saturating_add(last.tag.into())),
        })
    }
}

impl LazySegments {
    /// Counts watched time over about the last `window`: 6 hours by default.
    ///
    /// # Errors
    ///
    /// If the window is under a second.
    pub fn new(window: Duration) -> Result<Self, InvalidPolicy> {
        Ok(Self {
            lanes: Lanes::new(Utility, check_window(window)?),
        })
    }
}

impl Default for LazySegments {
    fn default() -> Self {
        Self {
            lanes: Lanes::new(Utility, WINDOW),
        }
    }
}

impl Policy for LazySegments {
    fn name(&self) -> &'static str {
        "lazy"
    }

    fn admit(&mut self, chunk: &ChunkInfo, free: u64, _now: Duration) -> bool {
        let Some((lane, Some(cut))) = self.lanes.of(chunk).map(|lane| (lane, lane.state)) else {
            return true;
        };
        if chunk.span.start < cut.end {
            return true;
        }
        let end = cut.end.saturating_add(cut.segment);
        let beats = |(_, lowest): (_, f64)| lowest.is_finite() && lowest < lane.utility(end);
        let has_room =
            chunk.bytes <= free && self.lanes.lowest().is_some_and(|low| low.1.is_finite());
        let grows = chunk.span.start < end && (has_room || self.lanes.lowest().is_some_and(beats));
        if grows {
            let grown = Some(Cut { end, ..cut });
            self.lanes.change(lane.number, |cut| *cut = grown);
        }
        grows
    }

    fn insert(&mut self, slot: Slot, chunk: &ChunkInfo, now: Duration) {
        let place = (chunk.span.start, length_tag(chunk));
        self.lanes.insert(slot, chunk, place, now);
    }

    fn remove(&mut self, slot: Slot) {
        self.lanes.remove(slot);
    }

    fn evict(&mut self, newcomer: Option<&ChunkInfo>, _now: Duration) -> Option<Slot> {
        let (victim, lowest) = self.lanes.lowest()?;
        let own = newcomer.and_then(|chunk| Some((self.lanes.of(chunk)?, chunk.span.end)));
        let loses = |(own, end): (&Lane<Option<Cut>>, u64)| {
            own.number == victim.number || own.utility(end) <= lowest
        };
        if lowest.is_finite() {
            if own.is_some_and(loses) {
                return None;
            }
            let cut = victim.cut_before(victim.group.last(&self.lanes.chunks)?.1.start);
            self.lanes.change(victim.number, |old| *old = Some(cut));
        }
        self.lanes.pop_lowest()
    }

    fn viewer(&mut self, event: ViewerEvent, viewer: &ViewerInfo, now: Duration) {
        self.lanes.follow(event, viewer, now);
    }

    pass_to_lanes!();
}
