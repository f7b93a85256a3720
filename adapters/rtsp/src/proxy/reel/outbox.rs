//! One viewer's next frames, on the viewer's own timeline.

use std::collections::VecDeque;
use std::task::{Context, Poll};

use mocha_rtp_model::onvif::ReplayHeader;
use mocha_rtp_model::{ClockRate, ClockTime, Entry, Frame};

use super::{ROUNDING, SECOND, rescale};
use crate::proxy::catalog::Outline;
use crate::server::{Cue, Refusal, Selection, TrackFormat, lead_track};

/// A longer time without a frame, and four times the last step, is a gap in a recording.
const GAP: i64 = 3 * SECOND;
/// The same where only key frames come.
const KEY_FRAME_GAP: i64 = 20 * SECOND;

#[derive(Debug)]
pub(crate) struct Outbox {
    slots: Vec<Slot>,
    pub(crate) lead: usize,
    /// The position that is the viewer's time 0.
    zero: i64,
    /// What makes a position a time in [ticks](ClockTime::ticks).
    pub(crate) epoch: i64,
    /// Frames from here on are not wanted.
    pub(crate) end: i64,
    /// Frames get ONVIF's header.
    replays: bool,
    /// Set for a recording.
    gaps: Option<Gaps>,
    outcome: Option<Result<(), Refusal>>,
}

#[derive(Debug)]
struct Slot {
    track: usize,
    format: TrackFormat,
    layers: u8,
    queue: VecDeque<(Frame, bool)>,
    /// The time of the last frame that was queued, and the latest.
    last: Option<(i64, i64)>,
    /// Frames before this time have been had, or are not wanted.
    floor: i64,
    /// Video up to the frame with this time has been had.
    repeats: Option<i64>,
    /// The next frame does not follow the last.
    jumps: bool,
    dead: bool,
    hit: bool,
}

/// Leaves the gaps of a recording out of a viewer's times, so that nobody waits through one.
#[derive(Debug)]
struct Gaps {
    least: i64,
    closes: bool,
    /// The latest position, and the step by which the lead track last rose.
    latest: Option<(i64, i64)>,
    /// Where the last gap ends, and what is left out before and after it.
    last: (i64, i64, i64),
}

impl Outbox {
    pub(crate) fn new(outline: &Outline, selections: &[Selection], cue: &Cue) -> Self {
        let slot = |&Selection { track, layers }| Slot {
            track,
            format: outline.formats[track],
            layers,
            queue: VecDeque::new(),
            last: None,
            floor: i64::MIN,
            repeats: None,
            jumps: false,
            dead: false,
            hit: false,
        };
        let slots: Vec<_> = selections.iter().map(slot).collect();
        Self {
            lead: lead_track(slots.iter().map(|slot| slot.format)),
            slots,
            zero: 0,
            epoch: 0,
            end: i64::MAX,
            replays: cue.replay || cue.clock.is_some(),
            gaps: None,
            outcome: None,
        }
    }

    /// Makes it the outbox of a recording whose time 0 is at `zero`.
    pub(crate) fn of_recording(self, zero: i64, cue: &Cue) -> Self {
        let gaps = Some(Gaps {
            least: cue.key_frames.map_or(GAP, |_| KEY_FRAME_GAP),
            closes: !cue.unpaced,
            latest: None,
            last: (i64::MIN, 0, 0),
        });
        Self { zero, gaps, ..self }
    }

    /// Each slot's track, and the layers that the player takes of it.
    pub(crate) fn selections(&self) -> impl Iterator<Item = (usize, u8)> {
        self.slots.iter().map(|slot| (slot.track, slot.layers))
    }

    pub(crate) fn set_layers(&mut self, slot: usize, layers: u8) {
        self.slots[slot].layers = layers;
    }

    pub(crate) fn is_hit(&self, slot: usize) -> bool {
        self.slots[slot].hit
    }

    pub(crate) fn is_video(&self, track: usize) -> bool {
        let mut slots = self.slots.iter();
        slots.any(|slot| slot.track == track && slot.format.video)
    }

    pub(crate) fn has_begun(&self) -> bool {
        self.slots.iter().any(|slot| slot.last.is_some())
    }

    pub(crate) fn set_dead(&mut self, tracks: &[usize]) {
        for slot in &mut self.slots {
            slot.dead = tracks.contains(&slot.track);
        }
    }

    /// The absolute time of one of the viewer's times.
    pub(crate) fn clock_at(&self, nanos: i64) -> ClockTime {
        let time = self.zero + ClockRate::VIDEO.nearest_tick(nanos);
        let (edge, before, after) = self.gaps.as_ref().map_or((0, 0, 0), |gaps| gaps.last);
        let left_out = if time + after >= edge { after } else { before };
        ClockTime::from_ticks(time + left_out + self.epoch)
    }

    /// Prepares for frames from another source, which start with the slice at `position`.
    pub(crate) fn begin(&mut self, position: i64) {
        for slot in &mut self.slots {
            match (slot.last, slot.format.video) {
                (Some((last, latest)), true) if latest >= position - ROUNDING => {
                    slot.repeats = Some(last);
                }
                (_, true) => slot.repeats = None,
                (Some((_, latest)), false) if !slot.jumps => slot.floor = latest + ROUNDING,
                (_, false) => slot.floor = position - ROUNDING,
            }
        }
    }

    /// Notes that frames are left out before the next.
    pub(crate) fn skip(&mut self) {
        for slot in &mut self.slots {
            slot.jumps = slot.last.is_some();
        }
    }

    pub(crate) fn push(&mut self, track: usize, frame: &Frame, hit: bool) {
        let Some(index) = self.slots.iter().position(|slot| slot.track == track) else {
            return;
        };
        if !self.slots[index].takes(frame) || frame.due >= self.end {
            return;
        }
        let (left_out, after_gap) = match &mut self.gaps {
            Some(gaps) => gaps.pass(frame.time, index == self.lead),
            None => (0, false),
        };
        if after_gap {
            self.mark_last(|replay| replay.ends_section = true);
        }
        let (slot, mut frame) = (&mut self.slots[index], frame.clone());
        let least = self.gaps.as_ref().map_or(i64::MAX, |gaps| gaps.least);
        let follows = slot.last.is_some_and(|(_, at)| frame.time - at <= least) && !slot.jumps;
        frame.replay = self.replays.then(|| ReplayHeader {
            ntp: ClockTime::from_ticks(frame.time + self.epoch).ntp(),
            clean_point: frame.entry != Entry::None,
            discontinuity: !follows,
            ..ReplayHeader::default()
        });
        frame.after_loss |= std::mem::take(&mut slot.jumps);
        let latest = slot.last.map_or(frame.time, |(_, at)| at.max(frame.time));
        slot.last = Some((frame.time, latest));
        let own = |time| {
            rescale(
                time - self.zero - left_out,
                ClockRate::VIDEO,
                slot.format.clock,
            )
        };
        // The estimate of when a frame is due may still be from before a gap.
        (frame.time, frame.due) = (own(frame.time), own(frame.due.max(frame.time - 2 * SECOND)));
        slot.queue.push_back((frame, hit));
    }

    /// No more frames will come.
    pub(crate) fn finish(&mut self, outcome: Result<(), Refusal>) {
        self.mark_last(|replay| (replay.terminal, replay.ends_section) = (true, true));
        self.outcome = Some(outcome);
    }

    fn mark_last(&mut self, mark: impl Fn(&mut ReplayHeader)) {
        let lasts = self.slots.iter_mut().filter_map(|s| s.queue.back_mut());
        lasts.filter_map(|(f, _)| f.replay.as_mut()).for_each(mark);
    }

    /// A slot's next frame. `supply` is polled for more.
    pub(crate) fn poll_frame(
        &mut self,
        index: usize,
        cx: &mut Context<'_>,
        mut supply: impl FnMut(&mut Self, &mut Context<'_>) -> Poll<()>,
    ) -> Poll<Result<Option<Frame>, Refusal>> {
        // A recorded picture tells whether it is the last of its section, which the next shows.
        let holds_back = self.replays && self.gaps.is_some() && self.slots[index].format.video;
        for _ in 0..4 {
            let slot = &mut self.slots[index];
            if slot.queue.len() > usize::from(holds_back && self.outcome.is_none())
                && let Some((frame, hit)) = slot.queue.pop_front()
            {
                slot.hit = hit;
                return Poll::Ready(Ok(Some(frame)));
            }
            match &self.outcome {
                Some(outcome) if index == self.lead => {
                    return outcome.clone().map(|()| None).into();
                }
                Some(_) => return Poll::Ready(Ok(None)),
                None if slot.dead => return Poll::Ready(Ok(None)),
                None => {}
            }
            // A track that is silent must not draw the others far ahead of the player.
            let queued = |out: &Self| out.slots.iter().map(|s| s.queue.len()).max();
            if index != self.lead && queued(self) > Some(1) {
                return Poll::Pending;
            }
            std::task::ready!(supply(self, cx));
            if self.slots.len() > 1 && self.slots[index].queue.is_empty() {
                cx.waker().wake_by_ref();
            }
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    }
}

impl Slot {
    /// Whether the player has yet to get this frame.
    fn takes(&mut self, frame: &Frame) -> bool {
        if let Some((last, (_, latest))) = self.repeats.zip(self.last) {
            let is_new = frame.time > latest + ROUNDING;
            if is_new || frame.time.abs_diff(last) <= ROUNDING.unsigned_abs() {
                self.repeats = None;
            }
            return is_new;
        }
        let is_new = frame.time >= self.floor;
        if is_new {
            self.floor = i64::MIN;
        }
        is_new
    }
}

impl Gaps {
    /// What is left out before a frame at `time`, and whether a gap ends with it.
    fn pass(&mut self, time: i64, is_lead: bool) -> (i64, bool) {
        let (latest, step) = self.latest.unwrap_or((time, 0));
        let after_gap = time - latest > self.least.max(4 * step);
        if after_gap {
            let closed = time - latest - step.clamp(SECOND / 25, SECOND);
            let (_, _, before) = self.last;
            self.last = (
                time - SECOND,
                before,
                before + if self.closes { closed } else { 0 },
            );
        }
        let rose = is_lead && time > latest && !after_gap;
        self.latest = Some((latest.max(time), if rose { time - latest } else { step }));
        let (edge, before, after) = self.last;
        (if time >= edge { after } else { before }, after_gap)
    }
}
