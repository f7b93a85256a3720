//! One track of a feed: its latest groups, the last of which may still grow.

use std::collections::VecDeque;
use std::time::Duration;

use mocha_rtp_model::{Entry, Frame, Landmark, Step};

use crate::server::TrackFormat;

/// Groups that the cache did not take stay for a prefetch window and more, up to this size.
const KEPT_TIME: Duration = Duration::from_secs(20);
const KEPT_BYTES: usize = 16 << 20;
const KEPT_GROUPS: usize = 1024;
/// A session that has no anchor this long after a landmark has not seen it.
const FLOAT_SLACK: Duration = Duration::from_millis(100);
/// How many frames ahead are searched for one that is shown earlier.
const REORDER_DEPTH: usize = 16;

/// A group as it comes from the origin.
#[derive(Debug)]
pub(crate) struct Take {
    /// Counts the lane's takes.
    pub(crate) number: u64,
    pub(crate) first: Landmark,
    /// Whether its position is certain.
    pub(crate) anchored: bool,
    pub(crate) end: Option<TakeEnd>,
    frames: Vec<Frame>,
    size: usize,
    fate: Fate,
}

/// What became of a take when it closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fate {
    /// The cache has it.
    Stored,
    /// Only the feed has it.
    Relayed,
    /// It lacks a packet, or has wrong times.
    Damaged,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum TakeEnd {
    /// Another group follows, on a timeline that has moved by `shift`.
    Next {
        next: Landmark,
        shift: i64,
    },
    Last,
}

impl Take {
    fn new(number: u64, first: Landmark, anchored: bool) -> Self {
        Self {
            number,
            first,
            anchored,
            end: None,
            frames: Vec::new(),
            size: 0,
            fate: Fate::Relayed,
        }
    }

    /// Frame number `index`, due no later than those known to follow it.
    pub(crate) fn frame(&self, index: usize) -> Option<Frame> {
        let mut frame = self.frames.get(index)?.clone();
        let following = self.frames[index..].iter().take(REORDER_DEPTH);
        frame.due = following.map(|frame| frame.time).fold(frame.time, i64::min);
        Some(frame)
    }

    /// Whether the take ends at or before `position`.
    pub(crate) fn is_before(&self, position: i64) -> bool {
        matches!(self.end, Some(TakeEnd::Next { next, .. }) if next.position <= position)
    }
}

#[derive(Debug)]
pub(crate) struct Lane {
    pub(crate) format: TrackFormat,
    pub(crate) takes: VecDeque<Take>,
    /// The earliest position that the lane can give. At first it is only expected.
    pub(crate) from: i64,
    /// The latest presentation time so far.
    pub(crate) latest: i64,
    /// Its frames contradict the landmarks, so it is only for those who follow it already.
    pub(crate) estranged: bool,
    /// The session plays from the beginning, and did not merely land there.
    from_beginning: bool,
    over: bool,
}

impl Lane {
    pub(super) fn new(format: TrackFormat, from: Duration) -> Self {
        let from = format.clock.ticks(from);
        Self {
            format,
            takes: VecDeque::new(),
            from,
            latest: from,
            estranged: false,
            from_beginning: from == 0,
            over: false,
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.takes.is_empty()
    }

    /// Whether the track has reached its end.
    pub(crate) fn is_over(&self) -> bool {
        self.over
    }

    pub(crate) fn take(&self, number: u64) -> Option<&Take> {
        let index = number.checked_sub(self.takes.front()?.number)?;
        self.takes.get(index.try_into().ok()?)
    }

    /// The latest take at or before `position` at which a decoder can start.
    pub(crate) fn entry_at(&self, position: i64) -> Option<&Take> {
        let mut newest_first = self.takes.iter().rev();
        newest_first.find(|take| take.first.entry != Entry::None && take.first.position <= position)
    }

    /// The media time before which every take is closed.
    pub(crate) fn complete_until(&self) -> Duration {
        self.format
            .clock
            .time(self.takes.back().map_or(0, |take| take.first.position))
    }

    /// Whether the lane has `position`, or will if the session runs for `reach` more.
    pub(crate) fn covers(&self, position: i64, reach: Duration) -> bool {
        let rounding = self.format.clock.ticks(Duration::from_millis(1));
        let near =
            self.over || position <= self.latest.saturating_add(self.format.clock.ticks(reach));
        self.from - rounding <= position && near && (position > 0 || self.from_beginning)
    }

    /// Whether the lane has ended, and has the only good copy of `position`.
    pub(crate) fn keeps(&self, position: i64) -> bool {
        let take = self.takes.iter().find(|take| !take.is_before(position));
        self.over && take.is_none_or(|take| take.fate == Fate::Relayed)
    }

    /// Whether the lane has passed `position` without an anchor, and so has not stored it.
    pub(crate) fn floated_past(&self, position: i64) -> bool {
        let near = position.saturating_add(self.format.clock.ticks(FLOAT_SLACK));
        let take = self.takes.iter().find(|take| !take.is_before(near));
        self.latest > near && take.is_some_and(|take| !take.anchored)
    }

    /// Notes where the session really starts.
    pub(super) fn land(&mut self, position: i64, lead: bool) {
        match self.takes.front() {
            Some(take) if take.number == 0 => self.from = take.first.position.min(position),
            None if !lead && self.from > 0 => (self.from, self.latest) = (position, position),
            _ => {}
        }
    }

    pub(super) fn push(&mut self, step: Step, anchored: bool, fate: Fate) {
        self.estranged = (self.estranged || step.mismatch) && !anchored;
        if let Some(first) = step.opened {
            let number = self.takes.back().map_or(0, |take| take.number + 1);
            match self.takes.back_mut() {
                Some(take) => {
                    // A shift of a tick or two between anchored takes is only rounding.
                    let shift = step
                        .closed
                        .filter(|_| !take.anchored)
                        .map_or(0, |closed| closed.shift);
                    (take.end, take.fate) = (Some(TakeEnd::Next { next: first, shift }), fate);
                }
                None if self.format.video => {
                    (self.from, self.latest) = (first.position, first.position)
                }
                None => self.from = self.from.min(first.position),
            }
            self.takes.push_back(Take::new(number, first, anchored));
            self.trim();
        }
        self.add(step.frame);
    }

    /// Starts a take of a track that is cut where the lead track is. `fate` is the last one's.
    pub(super) fn open(&mut self, first: Landmark, anchored: bool, fate: Fate) {
        let number = self.takes.back().map_or(0, |take| take.number + 1);
        match self.takes.back_mut() {
            Some(take) => {
                (take.end, take.fate) = (
                    Some(TakeEnd::Next {
                        next: first,
                        shift: 0,
                    }),
                    fate,
                )
            }
            None => self.from = self.from.min(first.position),
        }
        self.latest = self.latest.max(first.position);
        self.takes.push_back(Take::new(number, first, anchored));
        self.trim();
    }

    pub(super) fn add(&mut self, frame: Frame) {
        self.latest = self.latest.max(frame.time);
        if let Some(take) = self
            .takes
            .back_mut()
            .filter(|take| take.size <= 2 * KEPT_BYTES)
        {
            take.size += frame.size();
            take.frames.push(frame);
        }
    }

    /// Ends the track with the take that is open.
    pub(crate) fn finish(&mut self, fate: Fate) {
        self.over = true;
        if let Some(take) = self.takes.back_mut() {
            (take.end, take.fate) = (Some(TakeEnd::Last), fate);
        }
    }

    fn trim(&mut self) {
        let mut size: usize = self.takes.iter().map(|take| take.size).sum();
        let horizon = self.latest - self.format.clock.ticks(KEPT_TIME);
        while self.takes.len() > 2 {
            let oldest = &self.takes[0];
            if !(oldest.fate == Fate::Stored
                || oldest.is_before(horizon)
                || size > KEPT_BYTES
                || self.takes.len() > KEPT_GROUPS)
            {
                break;
            }
            size -= oldest.size;
            self.takes.pop_front();
            self.from = self.takes[0].first.position;
        }
    }
}
