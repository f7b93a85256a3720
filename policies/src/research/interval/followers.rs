//! Which viewer reads each held chunk next, and how soon.
//!
//! A viewer's interval is what is held from its position up to the viewer ahead. A chunk behind
//! the last viewer of its lane is in no interval, and waits for a new request.

use std::collections::{BTreeMap, BTreeSet};

use crate::Slot;
use crate::research::groups::{Chunks, Held};
use crate::research::lanes::{Lane, Lanes, Scheme, Step, ordered};

/// A viewer's position and id.
pub(crate) type Place = (u64, u64);

#[derive(Debug, Default)]
pub(crate) struct Followers {
    /// Set where a title may be kept whole: the window over which its requests are counted.
    /// No chunk then waits longer than the mean time between requests.
    window: Option<f64>,
    /// As [`Lanes::weight`], at the latest report.
    weight: f64,
    /// The intervals, by the seconds until their last chunk is read.
    waits: BTreeSet<(i64, u32, Place)>,
}

#[derive(Debug, Default)]
pub(crate) struct Queue {
    pub(crate) viewers: BTreeMap<Place, Follower>,
    /// The highest rate of any chunk, in bytes a second.
    pub(crate) peak_rate: u64,
    pub(crate) longest_chunk: u64,
}

#[derive(Debug)]
pub(crate) struct Follower {
    pub(crate) speed: f64,
    /// The last chunk of the viewer's interval, and the wait for it.
    last: Option<(Slot, f64)>,
}

impl Lane<Queue> {
    /// The viewer who reads a chunk at `start` next.
    pub(crate) fn follower(&self, start: u64) -> Option<Place> {
        Some(*self.state.viewers.range(..(start, 0)).next_back()?.0)
    }

    /// The seconds until a viewer reaches `start`. A paused one may resume at any moment.
    pub(crate) fn wait(&self, place: Place, start: u64) -> f64 {
        let speed = self.state.viewers.get(&place).map(|viewer| viewer.speed);
        self.seconds(start.saturating_sub(place.0)) / speed.unwrap_or(1.0).clamp(1.0, 64.0)
    }

    /// The last chunk between a viewer and the one ahead.
    pub(crate) fn last_of_interval(&self, chunks: &Chunks, place: Place) -> Option<(Slot, Held)> {
        let mut from_here = self.state.viewers.range(place..);
        let until = from_here.nth(1).map_or(u64::MAX, |(ahead, _)| ahead.0);
        let last = self.group.up_to(chunks, until).next();
        last.filter(|(_, held)| held.start > place.0)
    }

    /// The last chunk that is in no interval.
    fn last_unclaimed(&self, chunks: &Chunks) -> Option<(Slot, Held)> {
        let rearmost = self.state.viewers.keys().next();
        let until = rearmost.map_or(u64::MAX, |place| place.0);
        self.group.up_to(chunks, until).next()
    }
}

impl Followers {
    pub(crate) fn with_whole_titles(window: f64) -> Self {
        Self {
            window: Some(window),
            ..Self::default()
        }
    }

    /// The mean seconds between a lane's requests; infinite unless titles may be kept whole.
    pub(crate) fn request_gap(&self, lane: &Lane<Queue>, weight: f64) -> f64 {
        let gap = |window: f64| window * (weight - lane.requests).exp();
        self.window.map_or(f64::INFINITY, gap)
    }

    fn measure(&mut self, lane: &mut Lane<Queue>, chunks: &Chunks, place: Place) {
        let last = lane.last_of_interval(chunks, place).map(|(slot, held)| {
            let gap = self.request_gap(lane, self.weight);
            (slot, lane.wait(place, held.start).min(gap))
        });
        if let Some(viewer) = lane.state.viewers.get_mut(&place) {
            let entry = |(_, wait): (Slot, f64)| (ordered(wait), lane.number, place);
            let (old, new) = (viewer.last.map(entry), last.map(entry));
            viewer.last = last;
            if old != new {
                old.map(|old| self.waits.remove(&old));
                self.waits.extend(new);
            }
        }
    }

    fn measure_behind(&mut self, lane: &mut Lane<Queue>, chunks: &Chunks, place: Place) {
        if let Some((&behind, _)) = lane.state.viewers.range(..place).next_back() {
            self.measure(lane, chunks, behind);
        }
    }
}

impl Scheme for Followers {
    type State = Queue;

    /// Ranks the chunks that are in no interval.
    fn rank(&mut self, lane: &mut Lane<Queue>, chunks: &Chunks) -> Option<f64> {
        lane.last_unclaimed(chunks)?;
        Some(match self.window {
            Some(_) => lane.requests,
            None => lane.requested_at.map_or(-1.0, |at| at.as_secs_f64()),
        })
    }

    fn changed(&mut self, lane: &mut Lane<Queue>, chunks: &Chunks, start: u64) {
        self.measure_behind(lane, chunks, (start, 0));
    }

    fn moved(&mut self, lane: &mut Lane<Queue>, chunks: &Chunks, step: &Step) {
        self.weight = step.weight;
        let from = step.from.map(|from| (from, step.viewer));
        if let Some(place) = from
            && let Some(viewer) = lane.state.viewers.remove(&place)
            && let Some((_, wait)) = viewer.last
        {
            self.waits.remove(&(ordered(wait), lane.number, place));
        }
        // A viewer that rewinds follows nobody.
        if let Some(to) = step.to.filter(|_| step.speed >= 0.0) {
            let (speed, last, place) = (step.speed, None, (to, step.viewer));
            lane.state.viewers.insert(place, Follower { speed, last });
            self.measure(lane, chunks, place);
            self.measure_behind(lane, chunks, place);
        }
        if let Some(place) = from {
            self.measure_behind(lane, chunks, place);
        }
    }
}

impl Lanes<Followers> {
    /// The chunk that its interval holds for longest, and the seconds until it is read.
    pub(crate) fn longest_wait(&self) -> Option<(Slot, f64)> {
        let (_, number, place) = self.scheme.waits.last()?;
        self.get(*number)?.state.viewers.get(place)?.last
    }

    /// Of the chunks in no interval, the last of the lowest lane.
    pub(crate) fn lowest_unclaimed(&self) -> Option<(&Lane<Queue>, Slot, Held)> {
        let (lane, _) = self.lowest()?;
        let (slot, held) = lane.last_unclaimed(&self.chunks)?;
        Some((lane, slot, held))
    }
}
