//! What a stream does when its window moves, its description changes or it is purged.

use std::ops::Range;
use std::sync::atomic::Ordering::Release;

use super::{Course, Locked};
use crate::Payload;
use crate::live::{News, family};
use crate::segment::Outcome;

impl<K, P: Payload> Locked<'_, K, P> {
    /// Takes news of a broadcast, if the track is one.
    pub(crate) fn tell(&mut self, source: u16, news: News) {
        let Some(broadcast) = self.state.broadcasts.get_mut(source) else {
            return;
        };
        let (old, description) = (broadcast.window(), self.state.description.clone());
        broadcast.take(news.clone());
        let new = broadcast.window();
        for track in family(&description, source).filter(|_| new.start > old.start) {
            self.fail_segments(|draft| {
                draft.lane.0 == track && draft.segment.span.end <= new.start
            });
            for layer in 0..description.tracks[usize::from(track)].layers() {
                let handoff = &mut self.state.handoff;
                handoff.remove_where((track, layer), 0..new.start, self.later, |chunk, _| {
                    chunk.span().end <= new.start
                });
            }
        }
        let start = old.start.min(new.start)..old.start.max(new.start);
        let gap = if let News::Gap(span) = news {
            span
        } else {
            0..0
        };
        for span in [start, old.edge..new.edge, gap] {
            for track in family(&description, source).filter(|_| !span.is_empty()) {
                self.rouse(Some(track), &span);
            }
        }
    }

    /// Has the viewers who reach into `span` look again, on one track or on all.
    pub(crate) fn rouse(&mut self, track: Option<u16>, span: &Range<u64>) {
        let is_on_track = |course: &Course| track.is_none_or(|track| track == course.track);
        let near = self
            .state
            .seats
            .near(span)
            .filter(|(_, seat)| is_on_track(&seat.course));
        for index in near.map(|(index, _)| index).collect::<Vec<_>>() {
            let seat = &self.state.seats[index];
            if seat.course.waiting != 0 && span.contains(&seat.course.position) {
                self.later.wakers.extend(seat.waker.clone());
            }
            if self
                .state
                .description
                .track(seat.course.track)
                .is_some_and(|one| one.is_fetched)
            {
                self.plan(index);
            }
        }
    }

    /// Takes the description that the store now has.
    pub(crate) fn redescribe(&mut self) {
        let Some(description) = self.common.reader.description(self.active.id) else {
            return;
        };
        let old = std::mem::replace(&mut self.state.description, description.clone());
        if old.tracks == description.tracks {
            return;
        }
        self.note_change();
        let ended = self.state.broadcasts.follow(&description);
        for track in ended
            .into_iter()
            .flat_map(|source| family(&description, source))
        {
            let end = description.tracks[usize::from(track)].length;
            self.fail_segments(|draft| draft.lane.0 == track && draft.segment.span.end > end);
        }
        // They may now be past the end, or have asked for what only the store knew of.
        let waiting = self
            .state
            .seats
            .iter()
            .filter(|(_, seat)| seat.course.waiting != 0);
        (self.later.wakers).extend(waiting.filter_map(|(_, seat)| seat.waker.clone()));
    }

    /// Follows the purge of the stream. Returns the viewers that it had.
    pub(crate) fn close(&mut self) -> Vec<(u64, Course)> {
        let (id, viewers) = (self.active.id, self.courses().collect());
        self.end_segments(Outcome::Abandoned, |_| true);
        for seat in std::mem::take(&mut self.state.seats).into_seats() {
            self.later.wakers.extend(seat.waker);
        }
        self.later
            .chunks
            .extend(std::mem::take(&mut self.state.handoff).into_chunks());
        (self.state.is_gone, self.state.broadcasts) = (true, Default::default());
        self.note_change();
        self.active.withdrawals.fetch_add(1, Release);
        if let Some(time) = self.state.check_at.take() {
            self.fetches(|desk| desk.checks.remove(&(time, id)));
        }
        viewers
    }
}
