//! The window of one live track.

use std::ops::Range;

use super::News;
use super::spans::Spans;
use crate::Track;

/// Where the viewers of a broadcast can be. Until anything is known of it, all positions are 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Window {
    /// The earliest position.
    pub start: u64,
    /// Where the newest whole media ends.
    pub edge: u64,
    /// Where the newest segment starts, whole or still being written.
    pub newest: u64,
    /// False once the broadcast has become a recording.
    pub is_live: bool,
}

#[derive(Default)]
pub(crate) struct Broadcast {
    window: Window,
    has_begun: bool,
    /// Segments may come out of order and move the start back, but never before this.
    floor: u64,
    keep: u64,
    gaps: Spans,
    /// What a fetch failed to bring. Only a viewer who waits for it has it asked for again.
    failed: Spans,
}

impl Broadcast {
    pub(super) fn new(track: &Track) -> Self {
        let mut broadcast = Self::default();
        broadcast.follow(track);
        broadcast
    }

    /// Takes the track's latest description, and says whether that ends the broadcast.
    pub(super) fn follow(&mut self, track: &Track) -> bool {
        match track.live {
            Some(live) => self.keep = live.kept_units(),
            None => {
                (self.window.start, self.window.edge) = (track.start, track.length);
                self.window.newest = self.window.newest.clamp(track.start, track.length);
                (self.floor, self.has_begun) = (track.start, true);
            }
        }
        std::mem::replace(&mut self.window.is_live, track.live.is_some()) && track.live.is_none()
    }

    pub(crate) fn window(&self) -> Window {
        self.window
    }

    pub(crate) fn has_begun(&self) -> bool {
        self.has_begun
    }

    /// Whether all of `span` has left the window for good.
    pub(crate) fn has_expired(&self, span: &Range<u64>) -> bool {
        span.end <= self.floor
    }

    pub(crate) fn take(&mut self, news: News) {
        self.move_window(&news);
        if let News::Gap(span) = news
            && !span.is_empty()
        {
            self.gaps.add(span);
        }
        self.gaps.remove(0..self.floor);
        self.failed.remove(0..self.floor);
    }

    /// In whichever order the same news comes, the window ends up the same.
    pub(crate) fn move_window(&mut self, news: &News) {
        match news.clone() {
            News::Made(span) | News::Gap(span) if span.is_empty() => {}
            News::Made(span) => self.cover(span.clone(), span.start),
            News::Begun(start) => self.cover(start..start, start),
            News::Gap(span) => self.cover(span, 0),
            News::Expired(before) if self.window.is_live => {
                self.floor = self.floor.max(before);
                self.cover(self.floor..self.floor, 0);
            }
            News::Expired(_) => {}
        }
    }

    /// Records that `span` has come after all.
    pub(crate) fn fill(&mut self, span: Range<u64>) {
        self.gaps.remove(span.clone());
        self.failed.remove(span);
    }

    pub(crate) fn fail(&mut self, span: Range<u64>) {
        self.failed.add(span);
    }

    fn cover(&mut self, span: Range<u64>, newest: u64) {
        let window = &mut self.window;
        if !window.is_live {
            return;
        }
        let has_begun = std::mem::replace(&mut self.has_begun, true);
        window.edge = window.edge.max(span.end);
        self.floor = self.floor.max(window.edge.saturating_sub(self.keep));
        let earliest = if has_begun { window.start } else { u64::MAX };
        window.start = earliest.min(span.start).max(self.floor);
        window.newest = window.newest.max(newest).max(window.start);
    }

    /// Where to go on, if there is nothing at `position` and something may follow.
    pub(crate) fn resume(&self, position: u64) -> Option<u64> {
        let from = position.max(self.window.start);
        let resume = self.gaps.containing(from).map_or(from, |gap| gap.end);
        (resume > position).then_some(resume)
    }

    /// Visits the stretches of `span` that the origin has. `awaited` is tried even if it has failed.
    pub(crate) fn fetchable(
        &self,
        span: Range<u64>,
        awaited: Option<u64>,
        mut visit: impl FnMut(Range<u64>),
    ) {
        let span = span.start.max(self.window.start)..span.end.min(self.window.edge);
        self.gaps.outside(span, |span| {
            if awaited.is_some_and(|position| span.contains(&position) && self.has_failed(position))
            {
                visit(span);
            } else {
                self.failed.outside(span, &mut visit);
            }
        });
    }

    fn has_failed(&self, position: u64) -> bool {
        self.failed.containing(position).is_some()
    }
}
