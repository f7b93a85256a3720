//! Following the windows of broadcasts, and the cost of derived tracks.

use std::ops::Range;
use std::time::Duration;

use super::Engine;
use crate::live::{News, family};
use crate::store::StreamId;
use crate::{Description, Key, Part, Payload, Window};

impl<K: Key, P: Payload> Engine<K, P> {
    pub(crate) fn window(&self, id: StreamId, track: u16) -> Option<Window> {
        Some(self.streams.get(id)?.broadcast(track)?.window())
    }

    pub(crate) fn tell(&mut self, id: StreamId, track: u16, news: News) -> bool {
        let changed = self.move_window(id, track, news);
        let is_known = changed.is_some();
        self.rouse(id, track, changed);
        is_known
    }

    /// Takes news of a broadcast and frees what has left it. Returns the spans that have changed.
    pub(super) fn move_window(
        &mut self,
        id: StreamId,
        track: u16,
        news: News,
    ) -> Option<[Range<u64>; 3]> {
        let stream = self.streams.get_mut(id)?;
        let broadcast = stream.broadcasts.get_mut(track)?;
        let (old, had_begun) = (broadcast.window(), broadcast.has_begun());
        broadcast.take(news.clone());
        let (new, description) = (broadcast.window(), stream.description.clone());
        if (old.start, old.edge, had_begun) != (new.start, new.edge, broadcast.has_begun()) {
            for track in family(&description, track) {
                (self.policy).live(stream.name, track, new.start..new.edge, self.now);
            }
        }
        if new.start > old.start {
            for track in family(&description, track) {
                self.free_before(id, &description, track, new.start);
            }
        }
        let gap = match news {
            News::Gap(span) => span,
            _ => 0..0,
        };
        let start = old.start.min(new.start)..old.start.max(new.start);
        Some([start, old.edge..new.edge, gap])
    }

    fn free_before(&mut self, id: StreamId, description: &Description, track: u16, start: u64) {
        self.collect_hits();
        self.fail_segments(id, |draft| {
            draft.lane.0 == track && draft.segment.span.end <= start
        });
        for layer in 0..description.tracks[usize::from(track)].layers() {
            let at = id.layer(track, layer);
            let chunks = self.store.overlapping(at, 0..start).into_iter();
            for (slot, _) in chunks.filter(|(_, span)| span.end <= start) {
                self.drop_chunk(slot);
            }
            self.withdraw_before(at, start);
        }
    }

    /// Has the viewers whose windows reach into the changed spans look again.
    pub(super) fn rouse(&mut self, id: StreamId, source: u16, changed: Option<[Range<u64>; 3]>) {
        let (Some(changed), Some(stream)) = (changed, self.streams.get(id)) else {
            return;
        };
        let tracks: Vec<_> = family(&stream.description, source).collect();
        for index in stream.viewers.clone() {
            let viewer = &self.viewers[index];
            let reaches = |part: &Part| {
                let mut spans = changed.iter();
                spans.any(|span| part.overlaps(&Part::new(part.layer, span.clone())))
            };
            if !tracks.contains(&viewer.course.track) || !viewer.window.iter().any(reaches) {
                continue;
            }
            let position = viewer.course.position;
            if viewer.course.waiting != 0 && changed.iter().any(|span| span.contains(&position)) {
                self.wakers.extend(viewer.waker.clone());
            }
            self.plan(index);
        }
    }

    pub(crate) fn end_live(&mut self, id: StreamId, track: u16) -> bool {
        let Some(stream) = self.streams.get(id) else {
            return false;
        };
        let mut description = Description::clone(&stream.description);
        let shape = description.tracks.get_mut(usize::from(track));
        let Some(shape) = shape.filter(|shape| shape.live.is_some() && shape.source.is_none())
        else {
            return false;
        };
        (shape.live, shape.length) = (None, 0);
        self.open(stream.key.clone(), description).is_ok()
    }

    /// Follows a description in which the broadcasts `ended` have become recordings.
    pub(super) fn ended(&mut self, id: StreamId, ended: &[u16]) {
        for &source in ended {
            let Some(stream) = self.streams.get(id) else {
                return;
            };
            let description = stream.description.clone();
            let end = description.tracks[usize::from(source)].length;
            for track in family(&description, source) {
                self.fail_segments(id, |draft| {
                    draft.lane.0 == track && draft.segment.span.end > end
                });
            }
            self.rouse(id, source, Some([0..u64::MAX, 0..0, 0..0]));
        }
    }

    /// Widens the windows to the chunks that were found on disk.
    pub(super) fn recover_windows(&mut self, id: StreamId) {
        let Some(stream) = self
            .streams
            .get(id)
            .filter(|one| !one.broadcasts.is_empty())
        else {
            return;
        };
        for track in 0..stream.description.tracks.len() as u16 {
            let chunks = self.store.overlapping(id.layer(track, 0), 0..u64::MAX);
            for (_, span) in chunks.first().into_iter().chain(chunks.last()) {
                self.tell(id, track, News::Made(span.clone()));
            }
        }
    }

    /// Records that `span` of a derived track took `time` to make.
    pub(crate) fn note_work(
        &mut self,
        (id, track): (StreamId, u16),
        span: Range<u64>,
        time: Duration,
        is_stated: bool,
    ) {
        let Some(stream) = self.streams.get_mut(id) else {
            return;
        };
        let Some(shape) = stream.description.track(track).filter(|_| !span.is_empty()) else {
            return;
        };
        let Some(source) = shape.source else { return };
        let seconds = (span.end - span.start) as f64 / shape.units_per_second as f64;
        let work = stream.work.entry(track).or_default();
        if let Some(work) = work.measure(time, seconds, is_stated) {
            (self.policy).derived(stream.name, track, source, work, self.now);
        }
    }
}
