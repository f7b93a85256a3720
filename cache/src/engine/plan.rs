//! Working out, for one viewer, what to keep for it and what to fetch.

use std::time::Duration;

use super::Engine;
use super::viewers::{Course, layer_bit};
use crate::prefetch::{Batching, Playhead};
use crate::{Fetching, Key, Part, Payload, Track};

/// The most gaps looked up for one plan. The rest are found as these fill.
const MAX_GAPS: usize = 128;

/// When a viewer should report again: at a time or a position, whichever it reaches first.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Due {
    pub(crate) time: Duration,
    pub(crate) position: u64,
}

impl Due {
    pub(super) const NEVER: Self = Self {
        time: Duration::MAX,
        position: u64::MAX,
    };
}

pub(super) fn batching(track: &Track) -> Batching {
    match track.fetching {
        Fetching::Ranges { run, .. } => Batching::Ranges { run },
        _ => Batching::Ordered,
    }
}

/// `end`, rounded up to the track's grain but not past its length.
pub(super) fn fetch_end(track: &Track, end: u64) -> u64 {
    end.checked_next_multiple_of(track.fetching.grain())
        .unwrap_or(u64::MAX)
        .min(track.length)
}

impl<K: Key, P: Payload> Engine<K, P> {
    /// Slides the viewer's window to where it now is, and asks for what that lacks.
    pub(super) fn plan(&mut self, index: usize) -> Due {
        let viewer = &mut self.viewers[index];
        let (id, course, period) = (viewer.stream, viewer.course, self.prefetcher.period());
        let mut due = Due {
            time: self.now.saturating_add(period),
            position: u64::MAX,
        };
        let Some(stream) = self.streams.get(id) else {
            return due;
        };
        let Some(track) = stream.description.track(course.track) else {
            return due;
        };

        let mut playhead = Playhead::new(
            course.position,
            track.units_per_second,
            course.layers.min(track.layers()),
        );
        (playhead.read_to, playhead.speed, playhead.latency) =
            (course.read_to, course.speed, stream.latency);
        (playhead.essential_layers, playhead.utilities) =
            (course.essential_layers, &track.utilities);
        if let Some(timing) = &track.timing {
            (playhead.offsets, playhead.step) = (timing.offsets(), timing.step());
        }
        let (wanted_to, wanted_at) = viewer.wanted.unwrap_or_else(|| {
            // A host may raise the limit later, so what lies beyond it must not pass for held.
            let (base, rest) = (id.layer(course.track, 0), course.position..u64::MAX);
            let gap = self.store.reader().first_missing(base, rest);
            (gap.map_or(track.length, |gap| gap.start), self.now)
        });
        (playhead.wanted_to, playhead.elapsed) = (wanted_to, self.now - wanted_at);
        let mut wants = std::mem::take(&mut self.wants);
        wants.clear();
        self.prefetcher.wants(&playhead, &mut wants);
        viewer.wanted = Some((wants.first().map_or(0, |part| part.span.end), self.now));
        let needed_from = |layer: u8| match viewer.needed_from.get(usize::from(layer)) {
            Some(from) if course.waiting & layer_bit(layer) == 0 => *from,
            _ => course.position,
        };
        wants.retain_mut(|part| {
            part.span.end = fetch_end(track, part.span.end).min(course.limit);
            if part.span.start >= course.position {
                part.span.start = part.span.start.max(needed_from(part.layer));
            }
            !part.span.is_empty() && part.layer < track.layers()
        });

        // A viewer that outruns the clock reports as soon as its window nears something missing.
        let reader = self.store.reader();
        for part in &wants {
            if let Some(gap) = reader.first_missing(
                id.layer(course.track, part.layer),
                part.span.end..course.limit,
            ) {
                let slack =
                    (gap.start - part.span.end).saturating_add(playhead.units(period).max(1));
                due.position = due.position.min(course.position.saturating_add(slack));
            }
        }

        // An optional layer is no longer fetched just before its time, but is kept until then.
        let kept = |part: &Part| {
            Part::new(
                part.layer,
                part.span.start.min(needed_from(part.layer))..part.span.end,
            )
        };
        let mut window = std::mem::take(&mut self.window);
        window.clear();
        window.extend(wants.iter().map(kept).chain(awaited(&course, track)));
        if self.tier.is_some() && course.waiting != 0 {
            // While one layer comes from disk, the others must not leave memory.
            let here = course.position..course.position.saturating_add(1);
            window.extend((0..playhead.layers).map(|layer| Part::new(layer, here.clone())));
        }
        if self.stats.pass_through_bytes >= self.limits.pass_through_bytes
            || self.now < viewer.resume_at
        {
            wants.clear();
        }
        for part in awaited(&course, track).rev() {
            if viewer.failed & layer_bit(part.layer) == 0
                && !wants
                    .iter()
                    .any(|want| want.layer == part.layer && want.span.contains(&course.position))
            {
                wants.insert(0, part);
            }
        }

        let missing = &mut self.missing;
        missing.clear();
        let broadcast = stream.broadcast(course.track);
        for Part { layer, span } in wants.iter().filter(|_| track.is_fetched) {
            let lane = (course.track, *layer);
            let awaited = (course.waiting & layer_bit(*layer) != 0).then_some(course.position);
            let mut lack = |gap| missing.push(Part::new(*layer, gap));
            for gap in reader
                .missing(id.layer(course.track, *layer), span.clone())
                .take(MAX_GAPS)
            {
                stream.handoff.gaps(lane, gap, |gap| {
                    stream.drafts.gaps(lane, gap, |gap| match broadcast {
                        Some(broadcast) => broadcast.fetchable(gap, awaited, &mut lack),
                        None => lack(gap),
                    });
                });
            }
        }
        self.scheduler
            .request(&(id, course.track), viewer.id, missing, batching(track));

        std::mem::swap(&mut viewer.window, &mut window);
        if !stream.handoff.is_empty() || self.keeps_for_windows() {
            window
                .iter()
                .for_each(|part| self.release(id, course.track, part));
        }
        (self.wants, self.window) = (wants, window);
        due.position = due.position.min(self.read_ahead(index));
        due
    }

    /// Gives up the viewer's fetches, and what was kept for it.
    pub(super) fn close_window(&mut self, index: usize) {
        let viewer = &mut self.viewers[index];
        let (stream, track) = (viewer.stream, viewer.course.track);
        self.scheduler.release(&(stream, track), viewer.id);
        std::mem::take(&mut viewer.window)
            .iter()
            .for_each(|part| self.release(stream, track, part));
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
