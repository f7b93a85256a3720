//! What a viewer tells the policy and the segmenter.

use std::sync::Arc;
use std::time::Duration;

use crate::active::Course;
use crate::inbox::{Beacon, Outbox, Report, Sighting};
use crate::policies::ViewerEvent;
use crate::store::StreamId;

/// What the policy has been told of one viewer. When its queue is full, the policy may lose sight
/// of the viewer, but is never told of a stretch that was not played.
pub(super) struct Telling {
    pub(super) id: u64,
    /// All its reports take one queue, and so keep their order.
    pub(super) lane: usize,
    last: Sighting,
    /// Where the viewer last started to play without a jump.
    played_from: u64,
    /// Whether the policy was told that it joined, and not that it left.
    is_known: bool,
}

impl Telling {
    pub(super) fn join(
        outbox: &mut Outbox<'_>,
        lane: usize,
        stream: StreamId,
        course: Course,
        time: Duration,
    ) -> Self {
        let id = outbox.join();
        let last = course.sighting(id, stream);
        Self {
            id,
            lane,
            last,
            played_from: course.position,
            is_known: course.is_reported
                && outbox.admits(id)
                && outbox.offer(Report::Viewer(ViewerEvent::Join, last, time)),
        }
    }

    pub(super) fn end_steady_play(&mut self, outbox: &mut Outbox<'_>, beacon: Arc<Beacon>) {
        self.last.position = beacon.position();
        outbox.push(Report::Steady(beacon));
    }

    /// Tells of the viewer's new course. Says whether the queue has room for its steady play.
    pub(super) fn steer(
        &mut self,
        outbox: &mut Outbox<'_>,
        course: Course,
        jumped_from: Option<u64>,
        time: Duration,
    ) -> bool {
        let new = course.sighting(self.id, self.last.stream);
        if !course.is_reported {
            return outbox.has_room();
        } else if !self.is_known {
            self.is_known = outbox.offer(Report::Viewer(ViewerEvent::Join, new, time));
            (self.last, self.played_from) = (new, new.position);
        } else if let Some(position) = jumped_from {
            self.play(
                outbox,
                Sighting {
                    position,
                    ..self.last
                },
                time,
            );
            self.end_run(outbox, position);
            if !outbox.offer(Report::Viewer(ViewerEvent::Seek, new, time)) {
                outbox.push(Report::Viewer(ViewerEvent::Leave, self.last, time));
                self.is_known = false;
            }
            (self.last, self.played_from) = (new, new.position);
        } else {
            self.play(outbox, new, time);
        }
        self.is_known && outbox.has_room()
    }

    pub(super) fn leave(
        &mut self,
        outbox: &mut Outbox<'_>,
        course: Course,
        jumped_from: Option<u64>,
        time: Duration,
    ) {
        outbox.leave();
        if jumped_from.is_some() && self.is_known {
            self.steer(outbox, course, jumped_from, time);
        }
        if self.is_known {
            let (position, last) = (course.read_to, course.sighting(self.id, self.last.stream));
            outbox.push(Report::Viewer(
                ViewerEvent::Leave,
                Sighting { position, ..last },
                time,
            ));
            self.end_run(outbox, position);
        }
    }

    fn play(&mut self, outbox: &mut Outbox<'_>, new: Sighting, time: Duration) {
        let old = self.last;
        if (old.position, old.layers, old.speed) != (new.position, new.layers, new.speed)
            && outbox.offer(Report::Viewer(ViewerEvent::Play, new, time))
        {
            self.last = new;
        }
    }

    fn end_run(&self, outbox: &mut Outbox<'_>, position: u64) {
        let Sighting { stream, track, .. } = self.last;
        if self.played_from < position {
            outbox.offer(Report::Watched(stream, track, self.played_from..position));
        }
    }
}
