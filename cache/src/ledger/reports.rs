//! Telling the policy and segmenter of hits and viewers.

use std::ops::Range;
use std::time::Duration;

use super::Ledger;
use crate::fetches::Fetches;
use crate::inbox::{Report, Sighting};
use crate::policies::ViewerEvent;
use crate::segmenter::Extent;
use crate::store::{Shape, StreamId};
use crate::{Key, Payload};

impl<K: Key, P: Payload> Ledger<K, P> {
    /// Tells the policy all that has happened since it last heard. This precedes each of its decisions.
    #[inline]
    pub(crate) fn collect(&mut self) {
        self.collect_hits();
        for lane in self.common.inbox.listed() {
            self.read_lane(lane);
        }
    }

    /// As [`collect`](Self::collect), and drops what the policy then wants dropped.
    pub(crate) fn catch_up(&mut self) {
        self.collect();
        self.drop_surplus();
    }

    /// As [`catch_up`](Self::catch_up), for the reports of one thread.
    pub(crate) fn catch_up_with(&mut self, lane: usize) {
        self.read_lane(lane);
        self.drop_surplus();
    }

    #[inline]
    fn collect_hits(&mut self) {
        self.store.take_hits(&mut self.hits);
        self.collect_tier_hits();
        for hits in &self.hits {
            let last = self.common.clock.0.of_host(hits.last).min(self.now);
            self.policy.hit(hits.slot, hits.count, last);
            let count = u64::from(hits.count);
            self.booked()
                .count_hits(count, hits.bytes.saturating_mul(count));
        }
    }

    fn read_lane(&mut self, lane: usize) {
        let mut batch = self
            .common
            .inbox
            .take(lane, std::mem::take(&mut self.reports));
        let booked = self.booked();
        booked.count_hits(batch.hits, batch.hit_bytes);
        booked.joined.raise(batch.joined);
        booked.left.raise(batch.left);
        booked.dropped_reports.raise(batch.dropped);
        for report in batch.reports.drain(..) {
            self.read(report);
        }
        self.reports = batch.reports;
    }

    fn read(&mut self, report: Report) {
        match report {
            Report::Viewer(event, sighting, time) => self.announce(event, sighting, time),
            Report::Steady(beacon) => {
                let (moved, (hits, bytes)) = beacon.take();
                self.booked().count_hits(hits, bytes);
                if let Some(sighting) = moved {
                    self.announce(ViewerEvent::Play, sighting, beacon.time());
                }
            }
            Report::Watched(id, track, span) => self.watched(id, track, span),
            Report::Answered(at, span, time) => {
                if !self.note_work((at.stream, at.track), span, time, false)
                    && let Some(record) = self.record_mut(at.stream)
                {
                    record.note_latency(time);
                }
            }
            Report::Person(id, person) => {
                if let Some(name) = self.record(id).map(|record| record.name) {
                    self.policy.watched_by(name, person, self.now);
                }
            }
            Report::Passed(at, span) => self.release_memory(at, &span),
            Report::DoneReading(viewer) => {
                self.tier
                    .iter_mut()
                    .for_each(|tier| tier.readers.forget(viewer));
            }
        }
    }

    /// Tells the policy a viewer's course, as far as the stream's description has room for it.
    pub(super) fn announce(&mut self, event: ViewerEvent, sighting: Sighting, time: Duration) {
        let Sighting {
            stream: id,
            track: number,
            ..
        } = sighting;
        self.set_time(time);
        if event == ViewerEvent::Join && !self.common.reports_at_once {
            self.ration.spend(self.now);
        }
        let mut info = sighting.info(self.record(id).map_or(0, |record| record.name));
        let Some(Shape { length, layers, .. }) = self.store.shape(id, number) else {
            // It may have been announced on another track, or before a purge.
            if event != ViewerEvent::Play {
                self.policy.viewer(ViewerEvent::Leave, &info, time);
            }
            return;
        };
        let end = self
            .broadcast(id, number)
            .map_or(length, |one| one.window().edge);
        (info.position, info.layers) = (info.position.min(end), info.layers.min(layers));
        self.policy.viewer(event, &info, time);
        if event == ViewerEvent::Join
            && self.common.limits.offline_bytes_per_second > 0
            && let Some(description) = self.common.reader.description(id)
        {
            let utilities = &description.tracks[usize::from(number)].utilities;
            Fetches::with(&self.common, time, &mut self.aftermath.later, |desk| {
                desk.offline.requested((id, number), utilities, time);
            });
        }
    }

    /// The track for the segmenter, unless it is a broadcast, which has no prefix and no length to cut.
    pub(super) fn extent(&self, id: StreamId, track: u16) -> Option<Extent> {
        let track = self.store.shape(id, track)?;
        let name = self.records[id.index()].name;
        (!track.is_live && track.start == 0)
            .then(|| Extent::new(name, track.length, track.units_per_second))
    }

    fn watched(&mut self, id: StreamId, track: u16, span: Range<u64>) {
        if let Some(extent) = self
            .extent(id, track)
            .filter(|extent| span.start < extent.length)
        {
            self.segmenter
                .watched(&extent, span.start..span.end.min(extent.length));
        }
    }
}
