//! When a representation's segments begin.

use std::ops::Range;

use roxmltree::Node;

use super::{children, number};
use crate::manifest::{Listing, MAX_SEGMENTS};

/// A period, in seconds of the presentation.
pub(super) struct Period {
    pub(super) start: f64,
    pub(super) end: Option<f64>,
    pub(super) present: Option<Present>,
}

/// How far a live presentation has come, in seconds.
#[derive(Clone, Copy)]
pub(super) struct Present {
    pub(super) edge: f64,
    /// How far back players may go.
    pub(super) depth: f64,
    /// How far ahead segments are listed, so that they are known when players ask for them.
    pub(super) horizon: f64,
    /// The most segments of one run that are listed on either side of the edge.
    pub(super) most: u64,
}

/// One segment.
#[derive(Clone, Copy)]
pub(super) struct Slot {
    /// How many come before it in its period.
    pub(super) index: u64,
    pub(super) time: u64,
    pub(super) mark: u64,
    pub(super) until: u64,
    pub(super) seconds: f64,
}

/// Segments of one duration, end to end.
struct Run {
    time: u64,
    duration: u64,
    /// Without one it lasts until the period ends, or as far as a live one has come.
    count: Option<u64>,
}

/// Times are ticks of `timescale`.
pub(super) struct Timing<'a> {
    pub(super) start_number: u64,
    end_number: u64,
    timescale: f64,
    offset: u64,
    duration: Option<u64>,
    timeline: Option<Node<'a, 'a>>,
    period: &'a Period,
}

impl<'a> Timing<'a> {
    pub(super) fn of(levels: &[Node<'a, 'a>], period: &'a Period) -> Option<Self> {
        let timescale: u64 = number(levels, "timescale").unwrap_or(1);
        (timescale > 0).then(|| Self {
            timescale: timescale as f64,
            start_number: number(levels, "startNumber").unwrap_or(1),
            end_number: number(levels, "endNumber").unwrap_or(u64::MAX),
            offset: number(levels, "presentationTimeOffset").unwrap_or(0),
            duration: number(levels, "duration").filter(|&ticks| ticks > 0),
            timeline: levels
                .iter()
                .find_map(|level| children(*level, "SegmentTimeline").next()),
            period,
        })
    }

    /// The media time at a second of the presentation.
    fn time_at(&self, seconds: f64) -> u64 {
        let ticks = ((seconds - self.period.start) * self.timescale).round();
        self.offset.saturating_add(ticks as u64)
    }

    fn mark_at(&self, time: u64) -> u64 {
        let seconds = (i128::from(time) - i128::from(self.offset)) as f64 / self.timescale;
        ((self.period.start + seconds) * 1000.0).round() as u64
    }

    fn runs(&self, listed: Option<u64>) -> Option<Vec<Run>> {
        let Some(timeline) = self.timeline else {
            let run = self.duration.or(listed.and(Some(0))).map(|duration| Run {
                time: self.offset,
                duration,
                count: listed,
            });
            return Some(run.into_iter().collect());
        };
        let (mut runs, mut time) = (Vec::new(), 0);
        let mut elements = children(timeline, "S").peekable();
        while let Some(element) = elements.next() {
            time = number(&[element], "t").unwrap_or(time);
            let duration: u64 = number(&[element], "d").filter(|&ticks| ticks > 0)?;
            let count = match u64::try_from(number::<i64>(&[element], "r").unwrap_or(0)) {
                Ok(repeats) => Some(repeats + 1),
                // A negative count repeats until the next element.
                Err(_) => (elements.peek().and_then(|&next| number(&[next], "t")))
                    .map(|next: u64| next.saturating_sub(time).div_ceil(duration)),
            };
            runs.push(Run {
                time,
                duration,
                count,
            });
            time = time.checked_add(duration.checked_mul(count.unwrap_or(0))?)?;
        }
        Some(runs)
    }

    /// Which segments of a run are listed, and how many of its segments are finished.
    fn extent(&self, run: &Run) -> (Range<u64>, u64) {
        let ticks_to = |seconds: f64| self.time_at(seconds).saturating_sub(run.time);
        let duration = run.duration.max(1);
        let count = (run.count).or(self.period.end.map(|end| ticks_to(end).div_ceil(duration)));
        let Some(present) = self.period.present else {
            return (0..count.unwrap_or(0), u64::MAX);
        };
        let now = (ticks_to(present.edge) / duration).min(count.unwrap_or(u64::MAX));
        let oldest = now.saturating_sub(present.most);
        if let Some(count) = run.count {
            return (oldest..count, u64::MAX);
        }
        let first = (ticks_to(present.edge - present.depth) / duration).max(oldest);
        let end = ticks_to(present.edge + present.horizon).div_ceil(duration);
        let end = end.min(now.saturating_add(present.most));
        (first..end.min(count.unwrap_or(u64::MAX)), now)
    }

    /// Counts the segments in `listing`, and gives those from the mark `from` on. `listed` is how
    /// many a `SegmentList` has.
    pub(super) fn slots(
        &self,
        listed: Option<u64>,
        from: u64,
        listing: &mut Listing,
    ) -> Option<Vec<Slot>> {
        let numbered = (self.end_number.saturating_add(1)).saturating_sub(self.start_number);
        let most = numbered.min(listed.unwrap_or(u64::MAX));
        let (mut slots, mut before) = (Vec::new(), 0);
        for run in self.runs(listed)? {
            let (extent, finished) = self.extent(&run);
            let (first, end) = (extent.start, extent.end.min(most - before));
            run.time.checked_add(run.duration.checked_mul(end)?)?;
            let slot = |index: u64| Slot {
                index: before + index,
                time: run.time + index * run.duration,
                mark: self.mark_at(run.time + index * run.duration),
                until: self.mark_at(run.time + (index + 1) * run.duration),
                seconds: run.duration as f64 / self.timescale,
            };
            if first < end {
                if listing.count == 0 {
                    listing.marks = slot(first).mark..slot(first).mark;
                }
                if first < finished {
                    listing.marks.end = slot(end.min(finished) - 1).mark.checked_add(1)?;
                }
                listing.count = listing.count.checked_add(end - first)?;
                // One early, since marks are rounded.
                let known = self.time_at(from as f64 / 1000.0).saturating_sub(run.time);
                let known = (known / run.duration.max(1)).saturating_sub(1);
                let wanted = first.max(if from == 0 { 0 } else { known })..end;
                if wanted.end.saturating_sub(wanted.start) > (MAX_SEGMENTS - slots.len()) as u64 {
                    return None;
                }
                slots.extend(wanted.map(slot).filter(|slot| slot.mark >= from));
            }
            before += end;
        }
        Some(slots)
    }
}
