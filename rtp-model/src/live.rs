//! One timeline for a live source, through its reconnections.

use std::collections::VecDeque;
use std::time::Duration;

use crate::{ClockRate, ClockTime, Frame};

/// How far frames may run ahead of the time of their arrival or fall behind it, from one to the
/// next, before their timestamps are taken to have jumped.
const MAX_JUMP: i64 = 10_000_000_000;
/// The most by which a frame is shown before one that was sent earlier.
const MAX_REORDER: i64 = 2_000_000_000;
/// A track's first timestamp farther than this from its `rtptime` shows that RTP-Info is wrong.
const MAX_LEAD: i64 = 5_000_000_000;
/// Reports that differ by less than this say nothing new.
const JITTER: i64 = 5_000_000;
const MAX_MARKS: usize = 4096;

/// Joins the sessions of a live source on one timeline, and knows the source's clock along it.
///
/// A track's times never jump: after a reconnection they go on by as much as has really passed.
/// What the source's sender reports say is kept beside them, so that a server can put it in its own.
///
/// ```
/// use std::time::Duration;
///
/// use mocha_rtp_model::live::Splicer;
/// use mocha_rtp_model::{ClockRate, Entry, Frame};
///
/// let mut splicer = Splicer::new([ClockRate::VIDEO]);
/// let mut place = |splicer: &mut Splicer, timestamp, second| {
///     let mut frame = Frame::new(timestamp, Entry::Closed, Vec::new());
///     splicer.place(0, &mut frame, Duration::from_secs(second));
///     frame.time / 90_000
/// };
/// assert_eq!([place(&mut splicer, 700_000, 10), place(&mut splicer, 790_000, 11)], [10, 11]);
/// splicer.reconnect([None]);
/// assert_eq!(place(&mut splicer, 5, 13), 13);
/// ```
#[derive(Debug)]
pub struct Splicer {
    tracks: Vec<Track>,
    /// The time, in nanoseconds, for which this session's RTP-Info stands.
    start: Option<i64>,
    session: u64,
}

#[derive(Debug)]
struct Track {
    clock: ClockRate,
    /// RTP-Info's `rtptime`.
    hint: Option<u32>,
    /// What is added to this session's times, from its first frame on.
    offset: Option<i64>,
    /// The latest time in ticks, and when that frame arrived, in nanoseconds.
    latest: Option<(i64, i64)>,
    /// A report that came before the session's first frame.
    early: Option<(i64, ClockTime)>,
    marks: VecDeque<Mark>,
}

/// From `position` on, time zero of a track was at `zero` by the source's clock.
#[derive(Clone, Copy, Debug)]
struct Mark {
    position: i64,
    session: u64,
    zero: Option<ClockTime>,
}

impl Splicer {
    /// A timeline for tracks with these clocks.
    pub fn new(clocks: impl IntoIterator<Item = ClockRate>) -> Self {
        let track = |clock| Track {
            clock,
            hint: None,
            offset: None,
            latest: None,
            early: None,
            marks: VecDeque::new(),
        };
        Self {
            tracks: clocks.into_iter().map(track).collect(),
            start: None,
            session: 0,
        }
    }

    /// Starts a session, with each track's `rtptime` from RTP-Info.
    pub fn reconnect(&mut self, timestamps: impl IntoIterator<Item = Option<u32>>) {
        let mut timestamps = timestamps.into_iter();
        (self.start, self.session) = (None, self.session + 1);
        for track in &mut self.tracks {
            (track.hint, track.offset, track.early) = (timestamps.next().flatten(), None, None);
        }
    }

    /// Moves a frame from an [`Assembler`](crate::Assembler) to the timeline, on which it is `now`.
    pub fn place(&mut self, track: usize, frame: &mut Frame, now: Duration) {
        let Some(track) = self.tracks.get_mut(track) else {
            return;
        };
        let (clock, now) = (track.clock, now.as_nanos().min(1 << 60) as i64);
        let timestamp = frame.time.clamp(-1 << 60, 1 << 60);
        if let (Some(offset), Some((latest, arrived))) = (track.offset, track.latest) {
            let step = clock.to_nanos(timestamp + offset - latest);
            if step < -MAX_REORDER || step > now - arrived + MAX_JUMP {
                (track.offset, track.hint) = (None, None);
            }
        }
        let offset = track.offset.unwrap_or_else(|| {
            let lead = |zero| clock.to_nanos(((timestamp as u32).wrapping_sub(zero) as i32).into());
            // Where the track would be, had it gone on in real time.
            let steady = track
                .latest
                .map(|(latest, at)| clock.to_nanos(latest) + now - at);
            let steady = steady.unwrap_or(now);
            let time = match track.hint.map(lead).filter(|lead| lead.abs() <= MAX_LEAD) {
                Some(lead) => *self.start.get_or_insert(steady - lead) + lead,
                None => steady,
            };
            let after = track.latest.map_or(0, |(latest, _)| latest + 1);
            let position = clock.nearest_tick(time).clamp(after.min(1 << 60), 1 << 60);
            track.mark(Mark {
                position,
                session: self.session,
                zero: None,
            });
            position - timestamp
        });
        track.offset = Some(offset);
        frame.time = (timestamp + offset).clamp(-1 << 60, 1 << 60);
        frame.due = frame.due.saturating_add(offset);
        if track.latest.is_none_or(|(latest, _)| frame.time > latest) {
            track.latest = Some((frame.time, now));
        }
        if let Some((time, wall_clock)) = track.early.take() {
            // The assembler had no frame yet by which to undo the report's wrap-around.
            let lead = (time as u32).wrapping_sub(timestamp as u32) as i32;
            track.report(timestamp + i64::from(lead), wall_clock);
        }
    }

    /// Takes a sender report, which says that `time` was at `wall_clock`.
    /// [`Assembler::time_of`](crate::Assembler::time_of) gives the time of a report's timestamp.
    pub fn report(&mut self, track: usize, time: i64, wall_clock: ClockTime) {
        if let Some(track) = self.tracks.get_mut(track) {
            track.report(time, wall_clock);
        }
    }

    /// When time zero was by the source's clock, as a track's reports had it at `position`.
    pub fn zero(&self, track: usize, position: i64) -> Option<ClockTime> {
        let marks = &self.tracks.get(track)?.marks;
        let known = marks
            .partition_point(|mark| mark.position <= position)
            .max(1);
        marks.iter().take(known).rev().find_map(|mark| mark.zero)
    }

    /// How many nanoseconds later than its time says a track's frame at `position` belongs, beside
    /// the frames of `lead`. It is zero until both have had a report in the same session.
    pub fn skew(&self, track: usize, lead: usize, position: i64) -> i64 {
        let skew = || {
            let (track, lead) = (self.tracks.get(track)?, self.tracks.get(lead)?);
            let own = track.mark_at(position)?;
            let same = || lead.marks.iter().filter(|mark| mark.session == own.session);
            let position = lead.clock.nearest_tick(track.clock.to_nanos(position));
            let other = same()
                .rfind(|mark| mark.position <= position)
                .or_else(|| same().next())?;
            Some(own.zero?.nanos_since(other.zero?))
        };
        // Some cameras report each track by a clock of its own.
        skew()
            .filter(|skew| skew.unsigned_abs() <= MAX_JUMP as u64)
            .unwrap_or(0)
    }

    /// The position in a track at which the source's clock last showed `wall_clock`, or would have.
    pub fn position(&self, track: usize, wall_clock: ClockTime) -> Option<i64> {
        let track = self.tracks.get(track)?;
        let (mut found, mut end) = (None, i64::MAX);
        for mark in track.marks.iter().rev() {
            let Some(zero) = mark.zero else { continue };
            let position = track.clock.nearest_tick(wall_clock.nanos_since(zero));
            found = Some(position.min(end));
            if position >= mark.position {
                break;
            }
            end = mark.position;
        }
        found
    }
}

impl Track {
    fn mark(&mut self, mark: Mark) {
        if self.marks.len() == MAX_MARKS {
            self.marks.pop_front();
        }
        self.marks.push_back(mark);
    }

    fn mark_at(&self, position: i64) -> Option<&Mark> {
        let after = self.marks.partition_point(|mark| mark.position <= position);
        self.marks.get(after.saturating_sub(1))
    }

    fn report(&mut self, time: i64, wall_clock: ClockTime) {
        let (Some(offset), Some(last), Some((latest, _))) =
            (self.offset, self.marks.back_mut(), self.latest)
        else {
            self.early = Some((time, wall_clock));
            return;
        };
        let zero = wall_clock.offset(-self.clock.to_nanos(time.saturating_add(offset)));
        match last.zero {
            // A session's first report also holds for the frames before it.
            None => last.zero = Some(zero),
            Some(known) if zero.nanos_since(known).unsigned_abs() < JITTER as u64 => {}
            Some(_) => {
                let mark = Mark {
                    position: latest,
                    zero: Some(zero),
                    ..*last
                };
                self.mark(mark);
            }
        }
    }
}
