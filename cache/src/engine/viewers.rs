//! Following viewers, and telling the policy and segmenter what they do.

use std::ops::Range;
use std::task::Waker;
use std::time::Duration;

use super::{Due, Engine};
use crate::policies::{ViewerEvent, ViewerInfo};
use crate::store::StreamId;
use crate::{Chunk, Key, Part, Payload, SegmentReader};

/// A viewer's place in the engine. The id keeps a stale seat from meaning a later viewer.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Seat {
    index: usize,
    id: u64,
}

/// What a viewer is doing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Course {
    pub(crate) track: u16,
    pub(crate) position: u64,
    /// The end of the shortest chunk read at `position`.
    pub(crate) read_to: u64,
    pub(crate) limit: u64,
    pub(crate) layers: u8,
    pub(crate) essential_layers: u8,
    pub(crate) speed: f64,
    /// A [`layer_bit`] for each layer whose read at `position` is pending.
    pub(crate) waiting: u32,
    /// Whether it counts as someone watching.
    pub(crate) is_reported: bool,
    /// Whether it reads from disk by itself, so that nothing is loaded ahead of it.
    pub(crate) takes_tickets: bool,
}

impl Course {
    pub(crate) fn new(track: u16, span: Range<u64>, layers: u8) -> Self {
        let Range {
            start: position,
            end: limit,
        } = span;
        Self {
            track,
            position,
            read_to: position,
            limit,
            layers,
            essential_layers: u8::MAX,
            speed: 1.0,
            waiting: 0,
            is_reported: true,
            takes_tickets: false,
        }
    }
}

#[inline]
pub(crate) fn layer_bit(layer: u8) -> u32 {
    1u32.checked_shl(layer.into()).unwrap_or(0)
}

/// A viewer's news.
pub(crate) struct Report<I> {
    pub(crate) course: Course,
    /// Where play ended, if the viewer has jumped.
    pub(crate) jumped_from: Option<u64>,
    /// For the layers that it has read, the end of the chunk that it has at its position.
    pub(crate) needed_from: I,
}

/// What the engine knows of a chunk that is not in the store.
pub(crate) enum Miss<P> {
    Passing(Chunk<P>),
    Growing(SegmentReader<P>),
    Gap(u64),
    Absent,
    Failed,
    Gone,
}

pub(super) struct ViewerState {
    pub(super) id: u64,
    pub(super) stream: StreamId,
    pub(super) course: Course,
    pub(super) needed_from: Vec<u64>,
    /// What is kept for the viewer when it arrives, stored or not.
    pub(super) window: Vec<Part>,
    pub(super) waker: Option<Waker>,
    /// The waiting layers whose fetch failed, until the viewer has been told.
    pub(super) failed: u32,
    /// Nothing is prefetched before this, after a failure.
    pub(super) resume_at: Duration,
    /// Where the prefetcher's first part last ended and when, unless the viewer has jumped since.
    pub(super) wanted: Option<(u64, Duration)>,
    /// Where the viewer last started to play without a jump.
    played_from: u64,
}

impl ViewerState {
    /// Whether its window is worth memory: it plays, has been heard of lately, and takes no tickets.
    pub(super) fn reads_ahead(&self, now: Duration) -> bool {
        let is_recent = |(_, at): (u64, Duration)| now.saturating_sub(at) < crate::tier::PATIENCE;
        !self.course.takes_tickets && self.course.speed != 0.0 && self.wanted.is_none_or(is_recent)
    }

    pub(super) fn wants(&self, track: u16, layer: u8, span: &Range<u64>) -> bool {
        let part = Part::new(layer, span.clone());
        self.course.track == track && self.window.iter().any(|wanted| wanted.overlaps(&part))
    }

    pub(super) fn waits_for(&self, track: u16, layer: u8, span: &Range<u64>) -> bool {
        self.course.waiting & layer_bit(layer) != 0
            && self.course.track == track
            && span.contains(&self.course.position)
    }

    fn info(&self, name: u64) -> ViewerInfo {
        let mut info = ViewerInfo::new(self.id, name, self.course.position, self.course.layers);
        (info.track, info.speed) = (self.course.track, self.course.speed);
        info
    }
}

impl<K: Key, P: Payload> Engine<K, P> {
    fn seated(&mut self, seat: Seat) -> Option<&mut ViewerState> {
        self.viewers
            .get_mut(seat.index)
            .filter(|viewer| viewer.id == seat.id)
    }

    pub(crate) fn join(&mut self, id: StreamId, course: Course) -> Option<(Seat, Due)> {
        let stream = self.streams.get_mut(id)?;
        self.last_viewer_id += 1;
        let index = self.viewers.insert(ViewerState {
            id: self.last_viewer_id,
            stream: id,
            course,
            needed_from: Vec::new(),
            window: Vec::new(),
            waker: None,
            failed: 0,
            resume_at: Duration::ZERO,
            wanted: None,
            played_from: course.position,
        });
        stream.viewers.push(index);
        if stream.viewers.len() == 1 {
            self.store.set_active(id, true);
        }
        if course.is_reported
            && let Some(track) = stream.description.track(course.track)
        {
            self.offline
                .requested((id, course.track), &track.utilities, self.now);
        }
        self.follow(index, ViewerEvent::Join, course);
        Some((
            Seat {
                index,
                id: self.last_viewer_id,
            },
            self.plan(index),
        ))
    }

    pub(crate) fn set_viewer_waker(&mut self, seat: Seat, waker: Waker) {
        if let Some(viewer) = self.seated(seat) {
            viewer.waker = Some(waker);
        }
    }

    pub(crate) fn miss(
        &mut self,
        seat: Seat,
        track: u16,
        layer: u8,
        position: u64,
        wait: bool,
    ) -> Miss<P> {
        let Some(id) = self.seated(seat).map(|viewer| viewer.stream) else {
            return Miss::Gone;
        };
        if let Some(chunk) = self
            .streams
            .get(id)
            .and_then(|stream| stream.handoff.find((track, layer), position))
        {
            return Miss::Passing(chunk.clone());
        }
        if self.find_on_disk(id.layer(track, layer), position, wait) {
            return Miss::Absent;
        }
        let at = id.layer(track, layer);
        if let Some(reader) = self.growing(at, position) {
            return Miss::Growing(reader);
        }
        if let Some(stream) = self.streams.get(id)
            && let Some(broadcast) = stream.broadcast(track)
        {
            let edge = broadcast.window().edge;
            if let Some(resume) = broadcast.resume(position) {
                return Miss::Gap(resume);
            } else if position >= edge {
                self.viewers[seat.index].failed = 0;
                return Miss::Absent;
            } else if !stream.description.tracks[usize::from(track)].is_fetched {
                let gap = self.reader().first_missing(at, position..edge);
                let mut resume = None;
                stream
                    .handoff
                    .gaps((track, layer), gap.unwrap_or(position..edge), |gap| {
                        stream.drafts.gaps((track, layer), gap, |gap| {
                            resume.get_or_insert(gap.end);
                        });
                    });
                return Miss::Gap(resume.unwrap_or(edge));
            }
        }
        let viewer = &mut self.viewers[seat.index];
        if wait && !viewer.waits_for(track, layer, &(position..position.saturating_add(1))) {
            self.stats.misses += 1;
        } else if wait && viewer.failed & layer_bit(layer) != 0 {
            return Miss::Failed;
        }
        Miss::Absent
    }

    pub(crate) fn report(&mut self, seat: Seat, report: Report<impl Iterator<Item = u64>>) -> Due {
        let Some(viewer) = self.seated(seat) else {
            return Due::NEVER;
        };
        viewer.needed_from.clear();
        viewer.needed_from.extend(report.needed_from);
        let (old, new) = (viewer.course, report.course);
        viewer.failed &= if (old.track, old.position) == (new.track, new.position) {
            new.waiting
        } else {
            0
        };
        if old.track != new.track {
            self.close_window(seat.index);
        }
        self.steer(seat.index, new, report.jumped_from);
        self.plan(seat.index)
    }

    pub(crate) fn leave(&mut self, seat: Seat, course: Course, jumped_from: Option<u64>) {
        let Some(id) = self.seated(seat).map(|viewer| viewer.stream) else {
            return;
        };
        self.close_window(seat.index);
        if jumped_from.is_some() {
            self.steer(seat.index, course, jumped_from);
        }
        self.follow(
            seat.index,
            ViewerEvent::Leave,
            Course {
                position: course.read_to,
                ..course
            },
        );
        self.end_run(seat.index);
        self.viewers.remove(seat.index);
        if let Some(tier) = &mut self.tier {
            tier.readers.forget(seat.id);
        }
        let Some(stream) = self.streams.get_mut(id) else {
            return;
        };
        stream.viewers.retain(|index| *index != seat.index);
        if stream.viewers.is_empty() {
            self.store.set_active(id, false);
            self.note_if_idle(id);
        }
    }

    /// Removes a viewer of a stream that is being purged.
    pub(super) fn unseat(&mut self, index: usize, name: u64) {
        let viewer = self.viewers.remove(index);
        self.policy
            .viewer(ViewerEvent::Leave, &viewer.info(name), self.now);
        self.wakers.extend(viewer.waker);
    }

    fn steer(&mut self, index: usize, course: Course, jumped_from: Option<u64>) {
        let old = self.viewers[index].course;
        match jumped_from {
            Some(position) => {
                self.follow(index, ViewerEvent::Play, Course { position, ..old });
                self.end_run(index);
                self.follow(index, ViewerEvent::Seek, course);
                self.viewers[index].played_from = course.position;
                self.viewers[index].wanted = None;
            }
            None => self.follow(index, ViewerEvent::Play, course),
        }
    }

    /// Takes the viewer's new course, and tells the policy if that is news to it.
    fn follow(&mut self, index: usize, event: ViewerEvent, course: Course) {
        let viewer = &mut self.viewers[index];
        let old = std::mem::replace(&mut viewer.course, course);
        if !course.is_reported {
            return;
        }
        if event == ViewerEvent::Play
            && (old.position, old.layers, old.speed)
                == (course.position, course.layers, course.speed)
        {
            return;
        }
        self.announce(index, event);
    }

    /// Tells the policy a viewer's course, as far as the stream's description has room for it.
    pub(super) fn announce(&mut self, index: usize, event: ViewerEvent) {
        let viewer = &self.viewers[index];
        let Some(stream) = self.streams.get(viewer.stream) else {
            return;
        };
        let Some(track) = stream.description.track(viewer.course.track) else {
            // It may have been announced on another track.
            if event != ViewerEvent::Play {
                self.policy
                    .viewer(ViewerEvent::Leave, &viewer.info(stream.name), self.now);
            }
            return;
        };
        let mut info = viewer.info(stream.name);
        let window = stream.broadcast(info.track).map(|one| one.window());
        (info.position, info.layers) = (
            info.position
                .min(window.map_or(track.length, |window| window.edge)),
            info.layers.min(track.layers()),
        );
        self.collect_hits();
        self.policy.viewer(event, &info, self.now);
        self.drop_surplus();
    }

    /// Tells the segmenter of the stretch that the viewer has played since it last jumped.
    fn end_run(&mut self, index: usize) {
        let viewer = &self.viewers[index];
        let Some(extent) = self
            .streams
            .get(viewer.stream)
            .filter(|stream| stream.broadcast(viewer.course.track).is_none())
            .and_then(|stream| stream.extent(viewer.course.track))
        else {
            return;
        };
        let played = viewer.played_from..viewer.course.position.min(extent.length);
        if viewer.course.is_reported && !played.is_empty() {
            self.segmenter.watched(&extent, played);
        }
    }
}
