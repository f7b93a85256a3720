//! Cutting a session's frames into groups.

use std::collections::VecDeque;

use super::anchor::{Anchor, MAX_SLACK_MS, Sighting};
use crate::pacer::Pacer;
use crate::{ClockRate, Codec, Entry, Frame, Group, Landmark, Landmarks, Start};

/// A group of pictures is continued in another once it has this many bytes, frames or seconds.
const MAX_BYTES: usize = 4 << 20;
const MAX_FRAMES: usize = 4096;
const MAX_SECONDS: i64 = 20;
/// So many pictures in a row with one timestamp are a server's fault. Two can be a pair of fields.
const COLLAPSED_RUN: usize = 4;
/// How many frames are searched for an earlier copy of a landmark.
const RECENT_FRAMES: usize = 256;

/// Places the frames of one track of one session on the track's timeline, and groups them.
///
/// Video is cut at key frames and opaque payloads every second. Both are cut at every known
/// landmark, so that all sessions agree on the groups. A group is [`storable`](Closed::storable)
/// only if its position is certain and nothing in it was lost.
#[derive(Debug)]
pub struct Recorder {
    codec: Codec,
    clock: ClockRate,
    anchor: Anchor,
    open: Option<Open>,
    started: bool,
    recent: VecDeque<(i64, u64)>,
    pacer: Pacer,
}

#[derive(Debug)]
struct Open {
    group: Group,
    size: usize,
    latest: i64,
    anchored: bool,
    damaged: bool,
    /// It is the first group of a session from the beginning.
    opens_track: bool,
    /// Its first frame is the first after a seek, and opaque.
    mistimed: bool,
}

/// What one frame brought about, in the order of the fields.
#[derive(Debug)]
#[non_exhaustive]
pub struct Step {
    /// The content is not what the landmarks describe, or the session is not where it claims.
    /// Groups are not storable again until a landmark is found.
    pub mismatch: bool,
    /// The group that ended before the frame.
    pub closed: Option<Closed>,
    /// The frame's landmark, if it starts a group.
    pub opened: Option<Landmark>,
    /// The frame, in media time.
    pub frame: Frame,
}

/// A finished group.
#[derive(Debug)]
#[non_exhaustive]
pub struct Closed {
    /// The group.
    pub group: Group,
    /// Whether it lacks no packet, and its times are sound.
    pub whole: bool,
    /// Whether it is whole and its position certain.
    pub storable: bool,
    /// How many ticks the timeline moved at the group's end, to meet a landmark.
    pub shift: i64,
}

impl Recorder {
    /// A recorder for a session that starts at `start`.
    pub fn new(codec: Codec, clock: ClockRate, start: Start) -> Self {
        let anchor = Anchor::new(start, codec, clock);
        Self {
            codec,
            clock,
            anchor,
            open: None,
            started: false,
            recent: VecDeque::new(),
            pacer: Pacer::default(),
        }
    }

    /// Whether the session's position on the timeline is certain.
    pub fn is_anchored(&self) -> bool {
        self.anchor.anchored
    }

    /// Where a frame from the [`Assembler`](crate::Assembler) would lie, unless it is a landmark.
    pub fn estimate(&self, frame: &Frame) -> i64 {
        self.anchor.estimate(frame.time)
    }

    /// Takes the session's word for its position, so that its groups are storable from the next on.
    ///
    /// That is for a part of the timeline in which no landmark is known. A session that comes
    /// there later from elsewhere meets the new landmarks with a [`shift`](Closed::shift).
    pub fn trust(&mut self) {
        self.anchor.anchored = true;
    }

    /// Takes the next frame from an [`Assembler`](crate::Assembler). While the session is
    /// anchored, each new group adds to `landmarks`.
    pub fn push(&mut self, mut frame: Frame, landmarks: &mut Landmarks) -> Step {
        let fingerprint = self.codec.fingerprint(&frame);
        let first = !std::mem::replace(&mut self.started, true);
        let from_beginning = first && self.anchor.is_from_beginning();
        let sighting = self.anchor.place(&mut frame, fingerprint, landmarks);
        frame.due = self.pacer.due(frame.time);

        let mut mismatch = matches!(sighting, Sighting::Missed);
        let (opened, shift) = match sighting {
            Sighting::Found(landmark, shift) => (Some(landmark), shift),
            _ if self.cuts_before(&frame, landmarks) => {
                let position = if from_beginning { 0 } else { frame.time };
                let slack = self.slack(frame.time, fingerprint);
                let known = landmarks
                    .get(position)
                    .filter(|_| self.anchor.anchored && !frame.after_loss);
                mismatch |= known.is_some_and(|known| known.fingerprint != fingerprint);
                (
                    Some(Landmark {
                        position,
                        fingerprint,
                        entry: frame.entry,
                        slack,
                    }),
                    0,
                )
            }
            _ => (None, 0),
        };
        self.anchor.anchored &= !mismatch;
        if let Some(open) = &mut self.open {
            open.damaged |= frame.after_loss || mismatch;
        }
        let closed = opened.and_then(|landmark| {
            let closed = self.close(Some(landmark), shift);
            let mistimed = first
                && !from_beginning
                && self.codec == Codec::Opaque
                && landmarks.get(landmark.position).is_none();
            // After a loss the frame at hand may not be the one that belongs here.
            if self.anchor.anchored && !frame.after_loss && !mistimed {
                landmarks.insert(landmark);
            }
            // After a seek, the frames shown before an open key frame are missing or mistimed.
            let lacks_leaders = first && !from_beginning && frame.entry == Entry::Open;
            self.open = Some(Open {
                group: Group::new(landmark, None, Vec::new()),
                size: 0,
                latest: frame.time,
                anchored: self.anchor.anchored,
                damaged: frame.after_loss || lacks_leaders,
                opens_track: from_beginning,
                mistimed,
            });
            closed
        });
        self.add(&frame, fingerprint);
        self.retime(landmarks);
        Step {
            mismatch,
            closed,
            opened,
            frame,
        }
    }

    /// Closes the last group of a track that has reached its end.
    pub fn finish(&mut self) -> Option<Closed> {
        self.close(None, 0)
    }

    /// Saves what it can when a session stops early.
    ///
    /// Part of a group of pictures is useless, but a group of opaque frames can end anywhere: it
    /// is closed before its last frame, which becomes a landmark.
    pub fn interrupt(&mut self, landmarks: &mut Landmarks) -> Option<Closed> {
        let open = self
            .open
            .as_mut()
            .filter(|open| open.anchored && !open.damaged);
        let open =
            open.filter(|open| self.codec == Codec::Opaque && open.group.frames.len() > 1)?;
        let last = open.group.frames.pop()?;
        let (_, fingerprint) = self.recent.pop_back()?;
        let slack = self.slack(last.time, fingerprint);
        let next = Landmark {
            position: last.time,
            fingerprint,
            entry: last.entry,
            slack,
        };
        let closed = self.close(Some(next), 0).filter(|closed| closed.storable)?;
        landmarks.insert(next);
        Some(closed)
    }

    /// The first audio frame after a seek is stamped with the time of the seek. Its own time shows
    /// once two more have come, and only then is it a landmark.
    fn retime(&mut self, landmarks: &mut Landmarks) {
        let Some(open) = self.open.as_mut().filter(|open| open.mistimed) else {
            return;
        };
        if let [first, second, third] = &mut open.group.frames[..] {
            let own = second.time - (third.time - second.time);
            if (0..first.time - 1).contains(&own) {
                (first.time, open.group.first.position) = (own, own);
            }
            open.mistimed = false;
            if open.anchored && !open.damaged {
                landmarks.insert(open.group.first);
            }
        }
    }

    fn cuts_before(&self, frame: &Frame, landmarks: &Landmarks) -> bool {
        let Some(open) = &self.open else {
            return true;
        };
        let (start, second) = (open.group.first.position, i64::from(self.clock.get()));
        let fullness = (open.size / MAX_BYTES).max(open.group.frames.len() / MAX_FRAMES);
        let full = fullness > 0 || frame.time - start >= MAX_SECONDS * second;
        // Only a frame shown after all before it can end their span.
        let in_order = frame.time > open.latest;
        let wanted = if self.codec == Codec::Opaque {
            let next = landmarks.forward_from(frame.time).next();
            let landmark_soon = next.is_some_and(|next| next.position - frame.time < second / 4);
            in_order
                && !landmark_soon
                && (full || frame.time.div_euclid(second) > start.div_euclid(second))
        } else {
            frame.entry != Entry::None || (in_order && full)
        };
        wanted || fullness > 1
    }

    /// Half the distance to an earlier copy of the frame, so that the nearer one always wins.
    fn slack(&self, time: i64, fingerprint: u64) -> u32 {
        let copy = self
            .recent
            .iter()
            .rev()
            .find(|(_, other)| *other == fingerprint);
        let half = copy.map_or(i64::MAX, |(earlier, _)| (time - earlier).abs() / 2);
        u32::try_from(half.min(self.clock.millis(MAX_SLACK_MS))).unwrap_or(u32::MAX)
    }

    fn add(&mut self, frame: &Frame, fingerprint: u64) {
        if self.recent.len() == RECENT_FRAMES {
            self.recent.pop_front();
        }
        self.recent.push_back((frame.time, fingerprint));
        let Some(open) = &mut self.open else { return };
        open.size += frame.size();
        open.latest = open.latest.max(frame.time);
        open.group.frames.push(frame.clone());
        let run = open.group.frames.iter().rev().take(COLLAPSED_RUN);
        let collapsed = run.filter(|other| other.time == frame.time).count() == COLLAPSED_RUN;
        // A file that was cut between key frames starts with such pictures in every session.
        open.damaged |= collapsed && self.codec != Codec::Opaque && !open.opens_track;
    }

    fn close(&mut self, next: Option<Landmark>, shift: i64) -> Option<Closed> {
        let Open {
            mut group,
            anchored,
            damaged,
            ..
        } = self.open.take()?;
        group.next = next;
        let advances = next.is_none_or(|next| next.position > group.first.position);
        let storable = anchored && !damaged && advances && group.first.position >= 0;
        Some(Closed {
            group,
            whole: !damaged,
            storable,
            shift,
        })
    }
}
