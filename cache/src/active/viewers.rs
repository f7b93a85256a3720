//! Viewers who join, miss, report and leave.

use std::ops::Range;
use std::sync::Arc;
use std::task::Waker;

use super::{Course, Locked, Plan, layer_bit};
use crate::fetches::TrackId;
use crate::inbox::Beacon;
use crate::prefetch::Ended;
use crate::store::LayerId;
use crate::tier::Need;
use crate::{Chunk, Payload, SegmentReader, Window};

/// A viewer's news.
pub(crate) struct Progress<I> {
    pub(crate) course: Course,
    pub(crate) has_jumped: bool,
    /// For the layers that it has read, the end of the chunk that it has at its position.
    pub(crate) needed_from: I,
}

/// What a stream knows of a chunk that is not in memory.
pub(crate) enum Miss<P> {
    Passing(Chunk<P>),
    Growing(SegmentReader<P>),
    Gap(u64),
    Absent,
    Failed,
}

impl<K, P: Payload> Locked<'_, K, P> {
    /// Once it is, it has no seats, and no call may name one.
    pub(crate) fn is_gone(&self) -> bool {
        self.state.is_gone
    }

    pub(crate) fn join(&mut self, id: u64, course: Course) -> (usize, Plan) {
        let index = self.state.seats.add(id, course, self.now);
        (index, self.plan(index))
    }

    pub(crate) fn set_waker(&mut self, index: usize, waker: &Waker) {
        let own = &mut self.state.seats[index].waker;
        if !own.as_ref().is_some_and(|own| own.will_wake(waker)) {
            self.later.stale_wakers.extend(own.replace(waker.clone()));
        }
    }

    /// Looks for what the store lacks, or has only on disk.
    pub(crate) fn miss(
        &mut self,
        index: usize,
        at: LayerId,
        position: u64,
        waits: bool,
        is_on_disk: bool,
    ) -> Miss<P> {
        let (lane, here) = ((at.track, at.layer), position..position.saturating_add(1));
        if let Some(chunk) = self.state.handoff.find(lane, position) {
            chunk.set_awaited(false);
            return Miss::Passing(chunk.clone());
        } else if is_on_disk {
            return Miss::Absent;
        } else if let Some(reader) = self.growing(at, position) {
            return Miss::Growing(reader);
        } else if let Some(miss) = self.miss_of_broadcast(at, position) {
            self.state.seats[index].failed &= !layer_bit(at.layer);
            return miss;
        }
        let seat = &self.state.seats[index];
        if waits && !seat.waits_for(at, &here) {
            self.common.totals.misses.add(1);
        } else if waits && seat.failed & layer_bit(at.layer) != 0 {
            return Miss::Failed;
        }
        Miss::Absent
    }

    /// The answer, if the position is one that a broadcast has nobody fetch.
    fn miss_of_broadcast(&self, at: LayerId, position: u64) -> Option<Miss<P>> {
        let (state, lane) = (&*self.state, (at.track, at.layer));
        let broadcast = state.broadcast(at.track)?;
        let edge = broadcast.window().edge;
        if let Some(resume) = broadcast.resume(position) {
            return Some(Miss::Gap(resume));
        } else if position >= edge {
            return Some(Miss::Absent);
        } else if state.description.track(at.track)?.is_fetched {
            return None;
        }
        let gap = self.common.reader.first_missing(at, position..edge);
        // A chunk that was stored this instant is about to wake those who wait for it.
        let Some(gap) = gap.filter(|gap| gap.start == position) else {
            return Some(Miss::Absent);
        };
        let mut resume = None;
        state.handoff.gaps(lane, gap, |gap| {
            (state.drafts).gaps(lane, gap, |gap| _ = resume.get_or_insert(gap.end));
        });
        Some(Miss::Gap(resume.unwrap_or(edge)))
    }

    pub(crate) fn report(
        &mut self,
        index: usize,
        news: Progress<impl Iterator<Item = u64>>,
    ) -> Plan {
        let seat = &mut self.state.seats[index];
        seat.take_beacon();
        let (old, new) = (seat.course, news.course);
        let is_still = (old.track, old.position) == (new.track, new.position);
        seat.failed &= if is_still { new.waiting } else { 0 };
        seat.wanted = seat.wanted.filter(|_| !news.has_jumped);
        seat.needed_from.clear();
        seat.needed_from.extend(news.needed_from);
        if !seat.is_dozing && self.now > seat.heard_at {
            seat.pace = self.now - seat.heard_at;
        }
        (seat.heard_at, seat.is_dozing) = (self.now, false);
        if old.track != new.track {
            self.close_window(index);
        }
        self.state.seats[index].course = new;
        self.plan(index)
    }

    /// Lets a viewer whose plan is clear report through `beacon` from now on.
    pub(crate) fn follow(&mut self, index: usize, beacon: &Arc<Beacon>) {
        self.state.seats[index].beacon = Some(Arc::clone(beacon));
        self.state.seats.measure(index);
    }

    pub(crate) fn leave(&mut self, index: usize) {
        self.close_window(index);
        let seat = self.state.seats.remove(index);
        self.later.stale_wakers.extend(seat.waker);
    }

    /// Each viewer's id, and what it is doing.
    pub(crate) fn courses(&self) -> impl Iterator<Item = (u64, Course)> {
        self.state.seats.iter().map(|(_, seat)| {
            let position = seat.position();
            (
                seat.id,
                Course {
                    position,
                    ..seat.course
                },
            )
        })
    }

    pub(crate) fn window(&self, track: u16) -> Option<Window> {
        Some(self.state.broadcast(track)?.window())
    }

    /// How much the viewers need `span` to be in memory.
    pub(crate) fn need(&self, at: LayerId, span: &Range<u64>) -> Need {
        let mut need = Need::None;
        for (_, seat) in self
            .state
            .seats
            .near(span)
            .filter(|(_, seat)| seat.wants(at, span))
        {
            // It may need every layer there at once.
            if seat.course.waiting != 0 && span.contains(&seat.course.position) {
                return Need::Now;
            }
            need = need.max(if seat.reads_ahead(self.now) {
                Need::Soon
            } else {
                Need::Later
            });
        }
        need
    }

    /// Asks again for the rest of a fetch that brought something, and reports one that did not.
    pub(crate) fn fell_short(&mut self, mut ended: Ended<TrackId>) {
        let (id, track) = ended.key;
        let broadcast = self.state.broadcasts.get_mut(track);
        // The first part is the one that failed. The others may never have been tried.
        if let Some((broadcast, part)) = broadcast
            .zip(ended.parts.first())
            .filter(|_| !ended.progressed)
        {
            broadcast.fail(part.span.clone());
        }
        ended.viewers.sort_unstable();
        let seats = self.state.seats.iter();
        let affected = seats.filter(|(_, seat)| ended.viewers.binary_search(&seat.id).is_ok());
        for index in affected.map(|(index, _)| index).collect::<Vec<_>>() {
            if ended.progressed {
                self.plan(index);
                continue;
            }
            let seat = &mut self.state.seats[index];
            seat.resume_at = self.now.saturating_add(self.common.period);
            let parts = ended.parts.iter();
            let awaited =
                parts.filter(|part| seat.waits_for(id.layer(track, part.layer), &part.span));
            let failed = awaited.fold(0, |layers, part| layers | layer_bit(part.layer));
            seat.failed |= failed;
            (self.later.wakers).extend(seat.waker.clone().filter(|_| failed != 0));
        }
    }
}
