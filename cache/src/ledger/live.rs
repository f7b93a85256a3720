//! Following the windows of broadcasts, and the cost of derived tracks.

use std::ops::Range;
use std::time::Duration;

use super::Ledger;
use super::aftermath::Change;
use crate::fetches::TrackId;
use crate::live::{Broadcast, News, family};
use crate::store::StreamId;
use crate::{Key, Payload};

impl<K: Key, P: Payload> Ledger<K, P> {
    #[inline]
    pub(super) fn broadcast(&self, id: StreamId, track: u16) -> Option<&Broadcast> {
        let broadcasts = self.broadcasts.get(&id)?;
        broadcasts.of(self.store.shape(id, track)?.source.unwrap_or(track))
    }

    /// Takes news of a broadcast and passes it on to its viewers. Says whether the track is one.
    pub(crate) fn tell(&mut self, id: StreamId, track: u16, news: News) -> bool {
        self.collect();
        let is_broadcast = self.move_window(id, track, news.clone());
        self.aftermath.changes.push(Change::Told(id, track, news));
        is_broadcast
    }

    /// Takes news of a broadcast, tells the policy, and frees what has left the window.
    #[inline]
    pub(super) fn move_window(&mut self, id: StreamId, source: u16, news: News) -> bool {
        let Some(broadcast) = self
            .broadcasts
            .get_mut(&id)
            .and_then(|all| all.get_mut(source))
        else {
            return false;
        };
        let (old, had_begun) = (broadcast.window(), broadcast.has_begun());
        broadcast.move_window(&news);
        let new = broadcast.window();
        let has_moved =
            (old.start, old.edge, had_begun) != (new.start, new.edge, broadcast.has_begun());
        let Some(description) = self.common.reader.description(id).filter(|_| has_moved) else {
            return true;
        };
        for track in family(&description, source) {
            (self.policy).live(
                self.records[id.index()].name,
                track,
                new.start..new.edge,
                self.now,
            );
            for layer in 0..description.tracks[usize::from(track)].layers() {
                let chunks = self.store.overlapping(id.layer(track, layer), 0..new.start);
                for (slot, _) in chunks.into_iter().filter(|(_, span)| span.end <= new.start) {
                    self.drop_chunk(slot);
                }
            }
        }
        true
    }

    pub(crate) fn end_live(&mut self, id: StreamId, track: u16) -> bool {
        self.redescribe(id, |description| {
            let track = description.tracks.get_mut(usize::from(track));
            let track = track.filter(|track| track.live.is_some() && track.source.is_none());
            // Opening gives it the ends of its window.
            track
                .map(|track| (track.live, track.length) = (None, 0))
                .is_some()
        })
    }

    /// Widens the windows to the chunks that were found on disk.
    pub(super) fn recover_windows(&mut self, id: StreamId) {
        let description = self
            .broadcasts
            .get(&id)
            .and_then(|_| self.common.reader.description(id));
        for track in 0..description.map_or(0, |description| description.tracks.len() as u16) {
            let chunks = self.store.overlapping(id.layer(track, 0), 0..u64::MAX);
            for (_, span) in chunks.first().into_iter().chain(chunks.last()) {
                self.tell(id, track, News::Made(span.clone()));
            }
        }
    }

    /// Records that `span` of a derived track took `time` to make. Says whether the track is one.
    pub(crate) fn note_work(
        &mut self,
        (id, track): TrackId,
        span: Range<u64>,
        time: Duration,
        is_stated: bool,
    ) -> bool {
        let shape = self.store.shape(id, track);
        let Some((shape, source)) = shape.and_then(|shape| Some((shape, shape.source?))) else {
            return false;
        };
        let seconds = span.end.saturating_sub(span.start) as f64 / shape.units_per_second as f64;
        if seconds > 0.0
            && let Some(work) = self
                .work
                .entry((id, track))
                .or_default()
                .measure(time, seconds, is_stated)
        {
            (self.policy).derived(self.records[id.index()].name, track, source, work, self.now);
        }
        true
    }
}
