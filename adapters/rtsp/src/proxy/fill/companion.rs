//! A track that sends seldom or never, such as metadata, and is cut where the lead track is.

use mocha_rtp_model::{ClockRate, Entry, Frame, Group, Landmark};

/// The most that one group takes. What comes beyond it is relayed only.
const MAX_BYTES: usize = 4 << 20;
const MAX_FRAMES: usize = 4096;

/// Its groups may be empty, so that the cache knows when there is nothing to fetch.
#[derive(Debug)]
pub(super) struct Companion {
    clock: ClockRate,
    /// A timestamp and its position, from the first frame on.
    anchor: Option<(i64, i64)>,
    /// Where the open group starts, its frames, and their size.
    open: Option<(Landmark, Vec<Frame>, usize)>,
    whole: bool,
    /// Frames that came before the lead track's first.
    early: Vec<Frame>,
}

impl Companion {
    pub(super) fn new(clock: ClockRate) -> Self {
        Self {
            clock,
            anchor: None,
            open: None,
            whole: true,
            early: Vec::new(),
        }
    }

    /// Places a frame that came while the lead track was at `near`. `estimate` is where the reply
    /// to PLAY would have it. Returns the frame, unless no group is open for it yet.
    pub(super) fn push(&mut self, mut frame: Frame, estimate: i64, near: i64) -> Option<Frame> {
        let Some((first, frames, size)) = &mut self.open else {
            self.whole &= self.early.len() < MAX_FRAMES;
            self.early.extend(Some(frame).filter(|_| self.whole));
            return None;
        };
        let follows =
            |(time, position): (i64, i64)| position.saturating_add(frame.time.saturating_sub(time));
        let position = self.anchor.map_or(estimate, follows);
        let is_near = position.abs_diff(near) <= self.clock.get().into();
        let position = if is_near { position } else { near };
        self.anchor = Some((frame.time, position));
        frame.time = position.max(first.position);
        frame.due = frame.time;
        *size += frame.size();
        self.whole &= !frame.after_loss && *size <= MAX_BYTES && frames.len() < MAX_FRAMES;
        frames.extend(self.whole.then(|| frame.clone()));
        Some(frame)
    }

    pub(super) fn take_early(&mut self) -> Vec<Frame> {
        std::mem::take(&mut self.early)
    }

    /// Starts a group at `position`, or ends the track. Returns the landmark of the new group, and
    /// the old one if it is whole.
    pub(super) fn cut(&mut self, position: Option<i64>) -> (Option<Landmark>, Option<Group>) {
        let next = position.map(|position| Landmark::new(position, 0, Entry::Closed));
        let old = std::mem::replace(&mut self.open, next.map(|next| (next, Vec::new(), 0)));
        let whole = old.is_some() && std::mem::replace(&mut self.whole, true);
        let old = old.filter(|(first, ..)| whole && position.is_none_or(|at| at > first.position));
        (
            next,
            old.map(|(first, frames, _)| Group::new(first, next, frames)),
        )
    }
}
