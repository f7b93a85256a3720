//! What a viewer tells its stream, and when.

use std::sync::Arc;
use std::time::Duration;

use smallvec::SmallVec;

use super::telling::Telling;
use super::{Asking, LayerReader, Read, Viewer};
use crate::active::{Course, Locked, Miss, Plan, Progress, layer_bit};
use crate::clock::MAX_LATE;
use crate::inbox::{Beacon, Outbox, Report};
use crate::shared::Urgency;
use crate::store::Lookup;
use crate::sync::lane;
use crate::{Key, Payload, Stream};

/// When a viewer should report again: at a host's time or a position, whichever it reaches first.
#[derive(Clone, Copy, Default)]
pub(super) struct Due {
    time: Duration,
    position: u64,
    /// A time before this second shows that the last one was wrong.
    earliest: u64,
}

impl Due {
    #[inline]
    fn after(now: Duration, period: Duration, position: u64) -> Self {
        Self {
            time: now.saturating_add(period),
            position,
            earliest: now.as_secs().saturating_sub(MAX_LATE.as_secs()),
        }
    }

    #[inline]
    pub(super) fn is_reached(&self, position: u64, now: Duration) -> bool {
        now >= self.time || position >= self.position || now.as_secs() < self.earliest
    }

    pub(super) fn by_time_only(self) -> Self {
        Self {
            position: u64::MAX,
            ..self
        }
    }
}

impl<K: Key, P: Payload> Viewer<K, P> {
    pub(crate) fn join(stream: Stream<K, P>, course: Course, now: Duration) -> Self {
        let (shared, lane) = (stream.shared(), lane());
        let time = shared.now(now);
        let telling = shared.report(lane, Urgency::Event, |outbox| {
            Telling::join(outbox, lane, stream.id(), course, time)
        });
        let seated = stream.active.with(shared, time, |locked| {
            (!locked.is_gone()).then(|| locked.join(telling.id, course))
        });
        if seated.is_none() {
            shared.report(lane, Urgency::Event, |outbox| outbox.leave());
        }
        let due_position = seated
            .as_ref()
            .map_or(u64::MAX, |(_, plan)| plan.due_position);
        Self {
            due: Due::after(now, shared.period, due_position),
            seat: seated.map(|(seat, _)| seat),
            stream,
            steady: None,
            jumped_from: None,
            course,
            layers: SmallVec::new(),
            restless: false,
            is_known_to_tier: false,
            telling,
            waker: None,
        }
    }

    /// Runs `work` under the stream's lock, unless the viewer has lost its seat.
    pub(super) fn seated<T>(
        &self,
        now: Duration,
        work: impl FnOnce(&mut Locked<'_, K, P>, usize) -> T,
    ) -> Option<T> {
        let seat = self.seat?;
        (self.stream).locked(now, |locked| {
            (!locked.is_gone()).then(|| work(locked, seat))
        })
    }

    /// Reports that the viewer has played on. While all that it will reach is held, this takes no lock.
    #[inline]
    pub(super) fn report_progress(&mut self, now: Duration) {
        let shared = self.stream.shared();
        match &self.steady {
            Some((beacon, changes))
                if self.jumped_from.is_none() && *changes == self.stream.active.changes() =>
            {
                for layer in &mut self.layers {
                    beacon.count_hits(layer.bookmark.take_tally());
                }
                self.due = Due::after(now, shared.period, u64::MAX);
                if beacon.advance(self.course.position, shared.clock.0.nanos_at(now) as u64) {
                    self.ring(beacon);
                }
            }
            _ => self.report_as(Urgency::Steady, now),
        }
    }

    #[cold]
    fn ring(&self, beacon: &Arc<Beacon>) {
        let report = Report::Steady(Arc::clone(beacon));
        (self.stream.shared()).report(self.telling.lane, Urgency::Steady, |outbox| {
            outbox.push(report)
        });
    }

    pub(super) fn report(&mut self, now: Duration) {
        self.report_as(Urgency::Event, now);
    }

    #[cold]
    fn report_as(&mut self, urgency: Urgency, now: Duration) {
        let has_jumped = self.jumped_from.is_some();
        let may_settle = self.tell(urgency, now) && urgency == Urgency::Steady;
        let (course, layers) = (self.course, &self.layers);
        let sighting = course.sighting(self.telling.id, self.stream.id());
        let answer = self.seated(now, |locked, seat| {
            let plan = locked.report(seat, progress(course, has_jumped, layers));
            let steady = plan.clear.filter(|_| may_settle).map(|changes| {
                let beacon = Arc::new(Beacon::new(sighting, course.is_reported, locked.now()));
                locked.follow(seat, &beacon);
                (beacon, changes)
            });
            (plan, steady)
        });
        let plan = answer.map(|(plan, steady)| {
            self.steady = steady;
            plan
        });
        self.follow_plan(plan, now);
    }

    /// Tells the policy what the viewer has done. Says whether it can go on to hear of steady play.
    fn tell(&mut self, urgency: Urgency, now: Duration) -> bool {
        self.send(
            urgency,
            now,
            |telling, outbox, course, jumped_from, time| {
                telling.steer(outbox, course, jumped_from, time)
            },
        )
    }

    /// Hands in the hits and the beacon, and has `write` add what else the policy must hear.
    fn send<T>(
        &mut self,
        urgency: Urgency,
        now: Duration,
        write: impl FnOnce(&mut Telling, &mut Outbox<'_>, Course, Option<u64>, Duration) -> T,
    ) -> T {
        let shared = self.stream.shared();
        let time = shared.now(now);
        shared.report(self.telling.lane, urgency, |outbox| {
            for layer in &mut self.layers {
                outbox.count_hits(layer.bookmark.take_tally());
            }
            if let Some((beacon, _)) = self.steady.take() {
                self.telling.end_steady_play(outbox, beacon);
            }
            write(
                &mut self.telling,
                outbox,
                self.course,
                self.jumped_from.take(),
                time,
            )
        })
    }

    pub(super) fn hand_in_hits(&mut self) {
        let jumped_from = self.send(Urgency::Steady, Duration::ZERO, |_, _, _, jump, _| jump);
        self.jumped_from = jumped_from;
    }

    fn follow_plan(&mut self, plan: Option<Plan>, now: Duration) {
        let (shared, id) = (self.stream.shared(), self.stream.id());
        let mut position = plan.as_ref().map_or(u64::MAX, |plan| plan.due_position);
        if let Some(parts) = plan.and_then(|plan| plan.to_load) {
            let loaded_to = shared.at(now, |ledger| {
                ledger.read_ahead(self.telling.id, id, &self.course, &parts)
            });
            (position, self.is_known_to_tier) = (position.min(loaded_to), true);
        }
        self.due = Due::after(now, shared.period, position);
    }

    #[cold]
    pub(super) fn read_missing(
        &mut self,
        layer: u8,
        position: u64,
        asking: Asking,
        now: Duration,
    ) -> Read<P> {
        let Some(seat) = self.seat else {
            return Read::Gone;
        };
        let (waits, at) = (
            asking != Asking::Peek,
            self.stream.id().layer(self.course.track, layer),
        );
        let (mut plan, mut is_on_disk) = (None, false);
        let Self {
            stream,
            course,
            layers,
            jumped_from,
            waker,
            ..
        } = self;
        let read = stream.locked(now, |locked| {
            let reader = &mut layers[usize::from(layer)];
            // The chunk may have been stored while this thread waited for the lock.
            match reader.bookmark.read(&stream.shared().reader, position, now) {
                Lookup::Held { chunk, hit } => return Read::Ready { chunk, hit },
                Lookup::End => return Read::End,
                Lookup::Gone => return Read::Gone,
                lookup => is_on_disk = matches!(lookup, Lookup::Unloaded),
            }
            let read = match locked.miss(seat, at, position, waits, is_on_disk) {
                Miss::Passing(chunk) => {
                    reader.in_hand = Some((chunk.clone(), stream.active.withdrawals()));
                    Read::Ready { chunk, hit: false }
                }
                Miss::Growing(segment) if asking == Asking::Early => Read::Growing(segment),
                Miss::Gap(resume) => Read::Gap { resume },
                Miss::Absent | Miss::Growing(_) => Read::Pending,
                Miss::Failed => Read::Failed,
            };
            waker.iter().for_each(|waker| locked.set_waker(seat, waker));
            if waits && matches!(read, Read::Pending) {
                course.waiting |= layer_bit(layer);
            } else if waits {
                course.waiting &= !layer_bit(layer);
            }
            if waits || matches!(read, Read::Ready { .. }) {
                plan = Some(locked.report(seat, progress(*course, jumped_from.is_some(), layers)));
            }
            read
        });
        if is_on_disk && matches!(read, Read::Pending) {
            (self.stream.shared()).at(now, |ledger| ledger.load(at, position, waits));
        }
        if plan.is_some() {
            self.tell(Urgency::Event, now);
            self.follow_plan(plan, now);
        }
        read
    }

    pub(super) fn vacate(&mut self, now: Duration) {
        let was_seated = self
            .seated(now, |locked, seat| locked.leave(seat))
            .is_some();
        if self.seat.take().is_none() {
            return;
        }
        let is_known_to_tier = self.is_known_to_tier;
        self.send(
            Urgency::Event,
            now,
            |telling, outbox, course, jumped_from, time| {
                // A purge has seen the others off.
                if was_seated {
                    telling.leave(outbox, course, jumped_from, time);
                }
                if is_known_to_tier {
                    outbox.offer(Report::DoneReading(telling.id));
                }
            },
        );
    }
}

fn progress<P: Payload>(
    course: Course,
    has_jumped: bool,
    layers: &[LayerReader<P>],
) -> Progress<impl Iterator<Item = u64>> {
    Progress {
        course,
        has_jumped,
        needed_from: layers
            .iter()
            .map(move |layer| layer.needed_from(course.position)),
    }
}
