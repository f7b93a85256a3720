//! Putting the frames of a session with a recorder on the axis.

use mocha_rtp_model::{ClockRate, ClockTime, Frame, Recorder, Start};

use crate::proxy::reel::{SECOND, move_to, rescale};
use crate::server::TrackFormat;

/// A track whose first frame seems farther than this from the others' has a wrong `rtptime`.
const MAX_APART: i64 = 5 * SECOND;

/// A track's format, `rtptime`, and a timestamp with its position.
type TrackTiming = (TrackFormat, Option<u32>, Option<(i64, i64)>);

/// Times frames by ONVIF's header if they have it, and otherwise by the reply to PLAY.
#[derive(Debug)]
pub(super) struct Placer {
    /// Where the reply says that the session starts.
    start: i64,
    /// The same in `npt`, which some servers' `rtptime` ignores.
    npt: std::time::Duration,
    /// The positions that ONVIF's header may give. Some recorders take local time in their URLs.
    believable: std::ops::Range<i64>,
    now: ClockTime,
    tracks: Vec<TrackTiming>,
    latest: Option<i64>,
    /// The origin has said when a frame was recorded.
    pub(super) is_exact: bool,
    /// Nothing else shows that the origin plays the time asked for. A live camera would not.
    pub(super) needs_header: bool,
}

impl Placer {
    pub(super) fn new(
        tracks: impl Iterator<Item = (TrackFormat, Option<u32>)>,
        (start, npt): (i64, std::time::Duration),
        believable: std::ops::Range<i64>,
        now: ClockTime,
    ) -> Self {
        Self {
            start,
            npt,
            believable,
            now,
            tracks: tracks.map(|(format, hint)| (format, hint, None)).collect(),
            latest: None,
            is_exact: false,
            needs_header: false,
        }
    }

    pub(super) fn place(&mut self, track: usize, frame: &mut Frame) {
        let (format, hint, known) = self.tracks[track];
        let to_axis = |ticks| rescale(ticks, format.clock, ClockRate::VIDEO);
        let told = frame
            .replay
            .map(|replay| ClockTime::from_ntp(replay.ntp, self.now).ticks());
        let told = told.filter(|told| self.is_exact || self.believable.contains(told));
        let position = match (told, known) {
            (Some(told), _) => told,
            (None, Some((time, position))) => position + to_axis(frame.time.saturating_sub(time)),
            (None, None) => {
                let position = format.clock.ticks(self.npt);
                let start = Start::Near {
                    position,
                    timestamp: hint,
                };
                let lead = Recorder::new(format.codec, format.clock, start).estimate(frame);
                let estimate = self.start + to_axis(lead - position);
                let others = self.latest.filter(|at| (at - estimate).abs() > MAX_APART);
                others.unwrap_or(estimate)
            }
        };
        if told.is_some() || known.is_none() {
            self.tracks[track].2 = Some((frame.time, position));
        }
        self.is_exact |= told.is_some();
        self.latest = Some(position);
        move_to(frame, format.clock, position.clamp(0, 1 << 58));
    }
}
