//! Placing a session's frames on the timeline.

use crate::{ClockRate, Codec, Frame, Landmark, Landmarks};

/// The most by which a session's time may differ from a landmark's.
pub(super) const MAX_SLACK_MS: u64 = 500;
/// A first timestamp farther than this from `rtptime` shows that RTP-Info is wrong.
const MAX_LEAD_MS: u64 = 5000;
/// How far before its first picture's supposed time a session may really have started.
const START_ERROR_MS: u64 = 150;
/// Servers that count in nanoseconds round a frame's ticks differently in each session.
const ROUNDING: i64 = 2;
/// Times are kept within this many ticks of zero, so that sums of them cannot overflow.
const MAX_TIME: i64 = 1 << 60;

/// What the reply to PLAY says about where a session starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Start {
    /// At the track's first frame, which anchors the session.
    Beginning {
        /// `rtptime` in RTP-Info.
        timestamp: Option<u32>,
    },
    /// Somewhere else. The session floats until one of its frames is a landmark.
    Near {
        /// The start of the reply's `Range`, in ticks.
        position: i64,
        /// `rtptime` in RTP-Info.
        timestamp: Option<u32>,
    },
}

impl Start {
    /// The position that the reply to PLAY claims, in ticks.
    pub fn position(self) -> i64 {
        match self {
            Self::Beginning { .. } => 0,
            Self::Near { position, .. } => position,
        }
    }
}

/// How a frame relates to the landmarks.
pub(super) enum Sighting {
    Nothing,
    /// It is this landmark, and the timeline moved by so many ticks to say so.
    Found(Landmark, i64),
    /// A landmark should have come by now.
    Missed,
}

#[derive(Debug)]
pub(super) struct Anchor {
    start: Start,
    clock: ClockRate,
    opaque: bool,
    /// Media time minus the session's timestamp, from the first frame on.
    offset: Option<i64>,
    pub(super) anchored: bool,
    /// The latest time seen. Landmarks up to here are behind us.
    reached: i64,
    expected: Option<Landmark>,
    lost_at: Option<i64>,
}

impl Anchor {
    pub(super) fn new(start: Start, codec: Codec, clock: ClockRate) -> Self {
        let anchored = matches!(start, Start::Beginning { .. });
        let opaque = codec == Codec::Opaque;
        Self {
            start,
            clock,
            opaque,
            offset: None,
            anchored,
            reached: 0,
            expected: None,
            lost_at: None,
        }
    }

    pub(super) fn is_from_beginning(&self) -> bool {
        matches!(self.start, Start::Beginning { .. })
    }

    /// Turns the frame's timestamp into media time, and looks for it among the landmarks.
    pub(super) fn place(
        &mut self,
        frame: &mut Frame,
        fingerprint: u64,
        landmarks: &Landmarks,
    ) -> Sighting {
        let timestamp = frame.time.clamp(-MAX_TIME, MAX_TIME);
        let first = self.offset.is_none();
        let offset = self
            .offset
            .unwrap_or_else(|| self.first_time(timestamp) - timestamp);
        self.offset = Some(offset);
        frame.time = (timestamp + offset).clamp(-MAX_TIME, MAX_TIME);
        if frame.after_loss {
            self.lost_at = Some(frame.time);
        }
        if first && self.is_from_beginning() {
            self.reached = frame.time.max(0);
            return match landmarks.get(0) {
                Some(known) if known.fingerprint == fingerprint => Sighting::Found(known, 0),
                Some(_) if !frame.after_loss => Sighting::Missed,
                _ => Sighting::Nothing,
            };
        }
        if first {
            // The first audio frame after a seek is stamped with the time of the seek, not its own.
            let error = if self.opaque {
                0
            } else {
                self.clock.millis(START_ERROR_MS)
            };
            self.reached = frame.time - error - ROUNDING;
        }
        // A landmark that another session adds behind this one is not expected.
        let ahead = landmarks
            .forward_from((self.reached + ROUNDING + 1).max(1))
            .next();
        self.expected = self
            .expected
            .into_iter()
            .chain(ahead)
            .min_by_key(|mark| mark.position);
        let sighting = self.sight(frame.time, fingerprint, landmarks);
        if let Sighting::Found(landmark, shift) = sighting {
            self.offset = Some(offset + shift);
            self.anchored = true;
            self.reached = landmark.position;
            frame.time = landmark.position;
        }
        self.reached = self.reached.max(frame.time);
        sighting
    }

    fn sight(&mut self, time: i64, fingerprint: u64, landmarks: &Landmarks) -> Sighting {
        let Some(expected) = self.expected else {
            return Sighting::Nothing;
        };
        let reach = self.clock.millis(MAX_SLACK_MS);
        let mut near = landmarks
            .forward_from(expected.position)
            .take_while(|mark| mark.position <= time + reach);
        let is_here = |mark: &Landmark| {
            mark.fingerprint == fingerprint && mark.position.abs_diff(time) <= mark.slack.into()
        };
        if let Some(found) = near.find(is_here) {
            self.expected = None;
            return Sighting::Found(found, found.position - time);
        }
        if time <= expected.position.saturating_add(expected.slack.into()) {
            return Sighting::Nothing;
        }
        self.expected = None;
        let lost = self
            .lost_at
            .is_some_and(|at| at + reach >= expected.position);
        if lost {
            Sighting::Nothing
        } else {
            Sighting::Missed
        }
    }

    /// Where a frame with this timestamp would be placed.
    pub(super) fn estimate(&self, timestamp: i64) -> i64 {
        let timestamp = timestamp.clamp(-MAX_TIME, MAX_TIME);
        let offset = self.offset.map(|offset| timestamp + offset);
        offset.unwrap_or_else(|| self.first_time(timestamp))
    }

    /// The media time of the session's first frame, as far as the reply to PLAY tells.
    fn first_time(&self, first: i64) -> i64 {
        let (position, timestamp) = match self.start {
            Start::Beginning { timestamp } => (0, timestamp),
            Start::Near {
                position,
                timestamp,
            } => (position.clamp(0, MAX_TIME), timestamp),
        };
        let lead = timestamp.map_or(
            0,
            |zero| i64::from((first as u32).wrapping_sub(zero) as i32),
        );
        // With audio and video, GStreamer's `rtptime` for the video is that of time 0.
        let lead = std::cmp::min_by_key(lead, lead - position, |lead| lead.abs());
        position
            + if lead.abs() > self.clock.millis(MAX_LEAD_MS) {
                0
            } else {
                lead
            }
    }
}
