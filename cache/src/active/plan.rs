//! Working out, for one viewer, what to keep for it and what to fetch.

use super::seats::{Parts, Seat};
use super::{Audience, Course, Locked, layer_bit};
use crate::common::Common;
use crate::fetches::{batching, fetch_end};
use crate::prefetch::Playhead;
use crate::store::StreamId;
use crate::{Part, Payload, Track};

/// The most gaps looked up for one plan. The rest are found as these fill.
const MAX_GAPS: usize = 128;

/// What a viewer is told in answer to a report.
#[derive(Default)]
pub(crate) struct Plan {
    /// It should report again when it gets here, if a period has not passed by then.
    pub(crate) due_position: u64,
    /// Set if all that it will reach is held: the stream's count of changes, while that is so.
    pub(crate) clear: Option<u32>,
    /// Its window, if the tier should load it.
    pub(crate) to_load: Option<Vec<Part>>,
}

impl<K, P: Payload> Locked<'_, K, P> {
    /// Slides the viewer's window to where it now is, and asks for what that lacks.
    pub(super) fn plan(&mut self, index: usize) -> Plan {
        let mut plan = Plan {
            due_position: u64::MAX,
            ..Plan::default()
        };
        let seat = &self.state.seats[index];
        let (id, common, course) = (self.active.id, self.common, seat.course);
        if seat.is_dozing || seat.beacon.is_some() {
            return plan;
        }
        let (mut wants, mut window, mut missing) = (
            std::mem::take(&mut self.state.wants),
            Parts::new(),
            Vec::new(),
        );
        let is_short = self.passing_bytes() >= common.limits.pass_through_bytes;
        let Audience {
            seats,
            description,
            is_mapped,
            latency,
            ..
        } = &mut *self.state;
        let seat = &mut seats[index];
        let mut is_clear = course.waiting == 0 && course.speed >= 0.0;
        if let Some(track) = description
            .track(course.track)
            .filter(|_| course.limit > 0 || course.waiting != 0)
        {
            let (reader, base) = (&common.reader, id.layer(course.track, 0));
            // A host may raise the limit later, so what lies beyond it must not pass for held.
            let base_gap = reader
                .first_missing(base, course.position..u64::MAX)
                .map(|gap| gap.start);
            if base_gap.is_some() && !*is_mapped && reader.is_fragmented(base) {
                *is_mapped = true;
                reader.set_active(id, true);
            }
            let mut playhead = playhead(&course, track);
            let (wanted_to, wanted_at) = seat
                .wanted
                .unwrap_or((base_gap.unwrap_or(track.length), self.now));
            (playhead.wanted_to, playhead.latency) = (wanted_to, *latency);
            playhead.elapsed = self.now.saturating_sub(wanted_at);
            common.wants(&playhead, &mut wants);
            seat.wanted = Some((wants.first().map_or(0, |part| part.span.end), self.now));
            cut(&mut wants, seat, track);

            let rest = course.position..course.limit;
            is_clear &= base_gap.is_none_or(|gap| gap >= course.limit || rest.is_empty())
                && wants
                    .iter()
                    .all(|part| part.span.start >= course.position && part.layer < playhead.layers)
                && (1..playhead.layers).all(|layer| {
                    reader
                        .first_missing(id.layer(course.track, layer), rest.clone())
                        .is_none()
                });
            // An optional layer is no longer fetched just before its time, but is kept until then.
            let kept = |Part { layer, span }: &Part| {
                Part::new(*layer, span.start.min(needed_from(seat, *layer))..span.end)
            };
            window.extend(wants.iter().map(kept).chain(awaited(&course, track)));
            if common.tier.is_some() && course.waiting != 0 {
                // While one layer comes from disk, the others must not leave memory.
                let here = course.position..course.position.saturating_add(1);
                window.extend((0..playhead.layers).map(|layer| Part::new(layer, here.clone())));
            }
            if !is_clear {
                let step = playhead.units(common.period).max(1);
                plan.due_position = due_position(common, id, &course, &wants, step);
                if is_short || self.now < seat.resume_at {
                    wants.clear();
                }
                add_awaited(&mut wants, seat, track);
                self.find_missing(&course, &wants, &mut missing);
            }
        }
        wants.clear();
        self.state.wants = wants;
        self.request(index, &missing);
        if common.tier.is_some() && !course.takes_tickets && !window.is_empty() {
            is_clear = false;
            self.plan_loading(&course, &window, &mut plan);
        }
        self.replace_window(index, window);
        plan.clear = (is_clear && self.state.handoff.is_empty()).then(|| self.active.changes());
        plan
    }

    /// Lists what of `wants` is neither held nor on its way, and can be had.
    fn find_missing(&self, course: &Course, wants: &[Part], missing: &mut Vec<Part>) {
        let state = &*self.state;
        let is_fetched = state
            .description
            .track(course.track)
            .is_some_and(|track| track.is_fetched);
        let broadcast = state.broadcast(course.track);
        for Part { layer, span } in wants.iter().filter(|_| is_fetched) {
            let (lane, at) = (
                (course.track, *layer),
                self.active.id.layer(course.track, *layer),
            );
            let awaited = (course.waiting & layer_bit(*layer) != 0).then_some(course.position);
            let mut lack = |gap| missing.push(Part::new(*layer, gap));
            for gap in self.common.reader.missing(at, span.clone()).take(MAX_GAPS) {
                state.handoff.gaps(lane, gap, |gap| {
                    state.drafts.gaps(lane, gap, |gap| match broadcast {
                        Some(broadcast) => broadcast.fetchable(gap, awaited, &mut lack),
                        None => lack(gap),
                    });
                });
            }
        }
    }

    /// Replaces what the viewer lacks. One who lacked nothing and still does takes no lock.
    fn request(&mut self, index: usize, missing: &[Part]) {
        let seat = &mut self.state.seats[index];
        let was_fetching = std::mem::replace(&mut seat.is_fetching, !missing.is_empty());
        let (viewer, key) = (seat.id, (self.active.id, seat.course.track));
        if let Some(track) = self.state.description.track(key.1)
            && (was_fetching || !missing.is_empty())
        {
            let batching = batching(track);
            self.fetches(|desk| desk.scheduler.request(&key, viewer, missing, batching));
        }
    }

    /// Has the window read from disk, if some of it is there and the viewer reads.
    fn plan_loading(&self, course: &Course, window: &[Part], plan: &mut Plan) {
        let (reader, position) = (&self.common.reader, course.position);
        let is_on_disk = |Part { layer, span }: &Part| {
            reader.has_unloaded(self.active.id.layer(course.track, *layer), span.clone())
        };
        if !window.iter().any(is_on_disk) {
            let ends = window.iter().map(|part| part.span.end);
            let ends = ends.filter(|end| *end < course.limit && *end > position.saturating_add(1));
            plan.due_position = ends
                .map(|end| position.midpoint(end))
                .fold(plan.due_position, u64::min);
        } else if !course.has_read {
            plan.due_position = 0;
        } else if course.speed != 0.0 {
            plan.to_load = Some(window.to_vec());
        }
    }

    /// Gives up the viewer's fetches, and what was kept for it.
    pub(super) fn close_window(&mut self, index: usize) {
        self.state.seats[index].take_beacon();
        self.request(index, &[]);
        self.replace_window(index, Parts::new());
    }

    fn replace_window(&mut self, index: usize, window: Parts) {
        let seat = &mut self.state.seats[index];
        let (old, track) = (
            std::mem::replace(&mut seat.window, window),
            seat.course.track,
        );
        self.state.seats.measure(index);
        for Part { layer, span } in old {
            self.release(self.active.id.layer(track, layer), span);
        }
    }
}

fn playhead<'a>(course: &Course, track: &'a Track) -> Playhead<'a> {
    let layers = course.layers.min(track.layers());
    let mut playhead = Playhead::new(course.position, track.units_per_second, layers);
    (playhead.read_to, playhead.speed) = (course.read_to, course.speed);
    (playhead.essential_layers, playhead.utilities) = (course.essential_layers, &track.utilities);
    if let Some(timing) = &track.timing {
        (playhead.offsets, playhead.step) = (timing.offsets(), timing.step());
    }
    playhead
}

/// Where the viewer's need of a layer starts.
fn needed_from(seat: &Seat, layer: u8) -> u64 {
    match seat.needed_from.get(usize::from(layer)) {
        Some(from) if seat.course.waiting & layer_bit(layer) == 0 => *from,
        _ => seat.course.position,
    }
}

/// Fits what the prefetcher wants to the track, the viewer's limit and what it has in hand.
fn cut(wants: &mut Vec<Part>, seat: &Seat, track: &Track) {
    wants.retain_mut(|part| {
        part.span.end = fetch_end(track, part.span.end).min(seat.course.limit);
        if part.span.start >= seat.course.position {
            part.span.start = part.span.start.max(needed_from(seat, part.layer));
        }
        !part.span.is_empty() && part.layer < track.layers()
    });
}

/// A viewer that outruns the clock reports as soon as its window nears something missing.
fn due_position<K, P>(
    common: &Common<K, P>,
    id: StreamId,
    course: &Course,
    wants: &[Part],
    step: u64,
) -> u64 {
    let slacks = wants.iter().filter_map(|Part { layer, span }| {
        let at = id.layer(course.track, *layer);
        let gap = common.reader.first_missing(at, span.end..course.limit)?;
        Some((gap.start - span.end).saturating_add(step))
    });
    slacks
        .min()
        .map_or(u64::MAX, |slack| course.position.saturating_add(slack))
}

/// Puts first what the viewer waits for and would not otherwise get.
fn add_awaited(wants: &mut Vec<Part>, seat: &Seat, track: &Track) {
    for part in awaited(&seat.course, track).rev() {
        let covers = |want: &Part| want.layer == part.layer && want.span.contains(&part.span.start);
        if seat.failed & layer_bit(part.layer) == 0 && !wants.iter().any(covers) {
            wants.insert(0, part);
        }
    }
}

/// The least to fetch for the reads that are pending, lowest layer first.
fn awaited(course: &Course, track: &Track) -> impl DoubleEndedIterator<Item = Part> + use<> {
    let &Course {
        position,
        limit,
        waiting,
        ..
    } = course;
    let end = fetch_end(track, position.saturating_add(1));
    let end = if limit > position {
        end.min(limit)
    } else {
        end
    };
    let layers = 0..(u32::BITS - waiting.leading_zeros()) as u8;
    layers
        .filter(move |layer| waiting & layer_bit(*layer) != 0)
        .map(move |layer| Part::new(layer, position..end))
}
