//! Cutting all tracks of a session at the same times.

use std::collections::VecDeque;
use std::time::Duration;

use crate::{ClockRate, Codec, Entry, Frame, Landmark};

const SECOND: i64 = 90_000;
/// A slice without a key frame at its end is continued in another from this size on.
const MAX_BYTES: usize = 4 << 20;
const MAX_FRAMES: usize = 4096;
const MAX_TICKS: i64 = 20 * SECOND;
/// After a gap of this length, a slice starts a little before its first picture, so that it also
/// takes the sound from just before that.
const GAP: i64 = 10 * SECOND;
/// What may wait for a track that lags, or for a lead track that is silent.
const MAX_WAITING_BYTES: usize = 16 << 20;
/// What a frame costs beside its payload.
const FRAME_BYTES: usize = 256;

/// What all tracks have between two times. Its spans leave no room for a gap in a recording, or
/// for a track that is silent: a cache that holds the slice knows that there is nothing more.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Slice {
    /// Where it starts, and the lead track's first frame.
    pub first: Landmark,
    /// The same of the next slice. The fingerprint is 0 if that frame is not known.
    pub next: Landmark,
    /// Each track's frames, in decode order.
    pub tracks: Vec<Vec<Frame>>,
    /// Whether no packet of it was lost.
    pub whole: bool,
}

/// Cuts the frames of a session into [`Slice`]s, at the key frames of its lead track. A lead track
/// whose frames are all alike is cut every second. The times of all tracks are on one 90 kHz axis.
///
/// ```
/// use std::time::Duration;
///
/// use mocha_rtp_model::{Codec, Entry, Frame, Slicer};
///
/// let mut slicer = Slicer::new(2, 0, Codec::H264, Duration::from_secs(1));
/// let (video, audio) = (0, 1);
/// slicer.push(video, Frame::new(0, Entry::Closed, Vec::new()));
/// slicer.push(audio, Frame::new(0, Entry::Closed, Vec::new()));
/// slicer.push(video, Frame::new(9000, Entry::Closed, Vec::new()));
/// assert_eq!(slicer.poll(), None, "the sound lags");
/// slicer.push(audio, Frame::new(9000, Entry::Closed, Vec::new()));
/// assert_eq!(slicer.poll().map(|slice| slice.next.position), Some(9000));
/// ```
#[derive(Debug)]
pub struct Slicer {
    lead: usize,
    codec: Codec,
    patience: i64,
    /// Where the first slice starts, if not at its first frame.
    start: Option<i64>,
    open: Option<Slice>,
    open_bytes: usize,
    /// These wait for the other tracks.
    closed: VecDeque<Slice>,
    /// The other tracks' frames that are in no slice yet.
    waiting: VecDeque<(usize, Frame)>,
    waiting_bytes: usize,
    /// Frames before this time have been dropped for want of room.
    dropped_until: i64,
    /// Each track's latest time, and whether it is waited for.
    tracks: Vec<(Option<i64>, bool)>,
}

impl Slicer {
    /// A slicer for so many tracks, of which `lead` is in `codec`. A slice waits for the other
    /// tracks until the lead is `patience` past it.
    pub fn new(tracks: usize, lead: usize, codec: Codec, patience: Duration) -> Self {
        Self {
            lead,
            codec,
            patience: ClockRate::VIDEO.ticks(patience),
            start: None,
            open: None,
            open_bytes: 0,
            closed: VecDeque::new(),
            waiting: VecDeque::new(),
            waiting_bytes: 0,
            dropped_until: i64::MIN,
            tracks: vec![(None, true); tracks.max(lead.saturating_add(1))],
        }
    }

    /// Has no slice wait for `track`, which sends seldom or never.
    pub fn excuse(&mut self, track: usize) {
        if let Some((_, awaited)) = self.tracks.get_mut(track) {
            *awaited = false;
        }
    }

    /// Has the first slice start at `position`, so that it joins one from another session.
    pub fn start_at(&mut self, position: i64) {
        self.start = Some(position);
    }

    /// The latest time in a track.
    pub fn latest(&self, track: usize) -> Option<i64> {
        self.tracks.get(track)?.0
    }

    /// Takes a frame. Returns the landmark of the slice that it starts, if it starts one.
    pub fn push(&mut self, track: usize, frame: Frame) -> Option<Landmark> {
        let (latest, _) = self.tracks.get_mut(track)?;
        let before = std::mem::replace(latest, (*latest).max(Some(frame.time)));
        self.waiting_bytes += weight(&frame);
        if track != self.lead {
            self.waiting.push_back((track, frame));
            while self.closed.is_empty()
                && self.waiting_bytes > 2 * MAX_WAITING_BYTES
                && let Some((_, dropped)) = self.waiting.pop_front()
            {
                self.waiting_bytes -= weight(&dropped);
                self.dropped_until = self.dropped_until.max(dropped.time);
            }
            return None;
        }
        let opened = self
            .cuts_before(&frame, before)
            .then(|| self.cut(&frame, before));
        let open = self.open.as_mut()?;
        self.open_bytes += frame.size();
        open.whole &= !frame.after_loss;
        open.tracks[track].push(frame);
        opened
    }

    /// Ends the open slice at `next`, before a frame that is shown after all so far.
    pub fn close(&mut self, next: Landmark) {
        if let Some(open) = self.open.take() {
            self.closed.push_back(Slice { next, ..open });
        }
        self.open_bytes = 0;
    }

    /// The next slice that every track has passed, or that has waited long enough.
    pub fn poll(&mut self) -> Option<Slice> {
        let end = self.closed.front()?.next.position;
        let passed = |&(latest, awaited): &(Option<i64>, bool)| !awaited || latest >= Some(end);
        let mut others = (0..).zip(&self.tracks).filter(|(n, _)| *n != self.lead);
        // Counted from the slice after, since a gap moves the lead track at a stroke.
        let after = self.closed.get(1).or(self.open.as_ref());
        let after = after.and_then(|slice| slice.tracks[self.lead].first());
        let limit = after.map(|frame| frame.time.saturating_add(self.patience));
        let overdue = limit.is_some() && self.latest(self.lead) >= limit;
        (others.all(|(_, track)| passed(track))
            || overdue
            || self.waiting_bytes > MAX_WAITING_BYTES)
            .then(|| self.flush())?
    }

    /// The next slice that is closed, whatever the other tracks may yet bring.
    pub fn flush(&mut self) -> Option<Slice> {
        let mut slice = self.closed.pop_front()?;
        let (end, mut later) = (slice.next.position, VecDeque::new());
        for (track, frame) in self.waiting.drain(..) {
            if frame.time < end {
                slice.whole &= !frame.after_loss;
                slice.tracks[track].push(frame);
            } else {
                later.push_back((track, frame));
            }
        }
        self.waiting = later;
        self.waiting_bytes -= slice.tracks.iter().flatten().map(weight).sum::<usize>();
        // What a track brings from before the session's first slice belongs to another.
        let start = slice.first.position.saturating_sub(self.patience);
        for (_, frames) in (0..)
            .zip(&mut slice.tracks)
            .filter(|(n, _)| *n != self.lead)
        {
            frames.retain(|frame| frame.time >= start);
        }
        slice.whole &= self.dropped_until < slice.first.position;
        Some(slice)
    }

    fn cuts_before(&self, frame: &Frame, latest: Option<i64>) -> bool {
        let Some(open) = &self.open else {
            return true;
        };
        let age = frame.time.saturating_sub(open.first.position);
        let fullness = (self.open_bytes / MAX_BYTES).max(open.tracks[self.lead].len() / MAX_FRAMES);
        let wanted = match self.codec {
            Codec::Opaque => age >= SECOND,
            _ => frame.entry != Entry::None || age >= MAX_TICKS,
        };
        // Only a frame shown after all before it can end their span.
        (Some(frame.time) > latest && age > 0 && (wanted || fullness > 0)) || fullness > 1
    }

    fn cut(&mut self, frame: &Frame, latest: Option<i64>) -> Landmark {
        let start = self.start.take();
        let since = latest.or(start).map(|at| frame.time.saturating_sub(at));
        let after_gap = since.is_some_and(|since| since > GAP);
        let position = match (after_gap, start) {
            (true, _) => frame.time - SECOND,
            (false, start) => start.unwrap_or(frame.time),
        };
        let first = Landmark::new(position, self.codec.fingerprint(frame), frame.entry);
        let empty = |first| Slice {
            first,
            next: first,
            tracks: vec![Vec::new(); self.tracks.len()],
            whole: true,
        };
        let opened = empty(first);
        if let Some(start) = start.filter(|_| after_gap) {
            self.open = Some(empty(Landmark::new(start, 0, Entry::None)));
        }
        if let Some(open) = &mut self.open {
            open.whole &= !frame.after_loss;
        }
        self.close(first);
        self.open = Some(opened);
        first
    }
}

fn weight(frame: &Frame) -> usize {
    FRAME_BYTES + frame.size()
}
