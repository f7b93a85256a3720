//! Prefetching by the smoothest schedule.

use super::SmoothSchedule;
use super::smoothing::LIMIT;
use crate::{Part, Playhead, Prefetcher, WorkAhead};

/// Follows the [`SmoothSchedule`] of a file whose [sizes](Playhead::offsets) are known, within the
/// buffer of a [`WorkAhead`]. That sets the pace for all other tracks.
///
/// The schedule is made anew at each call, from where the viewer and the fetches then are. So it
/// follows pauses and jumps, and a held prefix lowers the peak.
#[derive(Clone, Debug, Default)]
pub struct Smoothed(WorkAhead);

impl From<WorkAhead> for Smoothed {
    fn from(work_ahead: WorkAhead) -> Self {
        Self(work_ahead)
    }
}

/// Offsets, with times counted in their steps.
struct Curve<'a>(&'a [u64]);

impl Curve<'_> {
    fn offset(&self, time: f64) -> u64 {
        let index = (time as usize).min(self.0.len() - 2);
        let (start, size) = (self.0[index], self.0[index + 1] - self.0[index]);
        start + ((size as f64 * (time - index as f64)) as u64).min(size)
    }

    fn time(&self, offset: u64) -> f64 {
        let index = self
            .0
            .partition_point(|&each| each <= offset)
            .clamp(1, self.0.len() - 1)
            - 1;
        let (start, size) = (self.0[index], self.0[index + 1] - self.0[index]);
        index as f64 + (offset.saturating_sub(start) as f64 / size.max(1) as f64).min(1.0)
    }
}

impl Prefetcher for Smoothed {
    fn wants(&self, playhead: &Playhead<'_>, parts: &mut Vec<Part>) {
        let (offsets, position) = (playhead.offsets, playhead.position);
        let is_known = offsets.len() >= 2
            && offsets.is_sorted()
            && i128::from(offsets[offsets.len() - 1]) < LIMIT
            && (1_000_000..LIMIT as u128 / offsets.len() as u128)
                .contains(&playhead.step.as_nanos());
        if !is_known || playhead.speed < 0.0 {
            return self.0.wants(playhead, parts);
        }
        let (curve, step) = (
            Curve(offsets),
            playhead
                .step
                .div_f64(playhead.speed.clamp(1.0, 64.0).max(1.0)),
        );
        // What is asked for at the next call arrives a latency after it.
        let margin = self
            .period()
            .saturating_add(playhead.latency)
            .div_duration_f64(step);
        let buffer = self.0.buffer.div_duration_f64(step).max(margin);
        let (now, had) = (curve.time(position), playhead.wanted_to);

        // The schedule starts at the last call, when all up to `had` was asked for.
        let start = now - playhead.elapsed.div_duration_f64(step);
        let beyond = |offset: u64| i128::from(offset.saturating_sub(had));
        let gates = (now as usize + 1..offsets.len()).filter_map(|index| {
            let asked = index as f64 - margin;
            let nanos = ((asked - start) * step.as_nanos() as f64) as i128;
            let gate = (
                nanos,
                beyond(offsets[index]),
                beyond(curve.offset(asked + buffer).max(offsets[index])),
            );
            (asked > now && (1..LIMIT).contains(&nanos)).then_some(gate)
        });
        let steady = had.saturating_add(SmoothSchedule::through(gates).due_by(playhead.elapsed));
        let needed = curve
            .offset(curve.time(playhead.read_to) + margin)
            .max(playhead.read_to.saturating_add(1));
        let span = position..steady.min(curve.offset(now + buffer)).max(needed);
        parts.extend((0..playhead.layers).map(|layer| Part::new(layer, span.clone())));
    }

    fn for_any_thread(&self) -> Option<Box<dyn Prefetcher + Sync>> {
        Some(Box::new(self.clone()))
    }
}
