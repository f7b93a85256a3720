//! Following viewers through the lanes that they take.

use std::time::Duration;

use super::{LaneKey, Lanes, Scheme, log_add};
use crate::{ViewerEvent, ViewerInfo};

/// What one viewer did in one lane.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Step {
    pub(crate) viewer: u64,
    /// Its last position, unless it is new to the lane.
    pub(crate) from: Option<u64>,
    /// Its position, unless it has left the lane.
    pub(crate) to: Option<u64>,
    pub(crate) speed: f64,
    /// As [`Lanes::weight`].
    pub(crate) weight: f64,
}

impl<S: Scheme> Lanes<S> {
    /// Takes a viewer's report. Coming to a lane is a request for it.
    pub(crate) fn follow(&mut self, event: ViewerEvent, viewer: &ViewerInfo, now: Duration) {
        self.follow_each(event, viewer, now, |_, _| {});
    }

    /// As [`follow`](Self::follow), and shows `visit` the number of each lane that it concerns.
    pub(crate) fn follow_each(
        &mut self,
        event: ViewerEvent,
        viewer: &ViewerInfo,
        now: Duration,
        mut visit: impl FnMut(u32, &Step),
    ) {
        let new = Some(*viewer).filter(|_| event != ViewerEvent::Leave);
        let old = match new {
            Some(new) => self.viewers.insert(viewer.id, new),
            None => self.viewers.remove(&viewer.id),
        };
        let goes_on = old.is_some_and(|old| {
            event != ViewerEvent::Join && (old.stream, old.track) == (viewer.stream, viewer.track)
        });
        let played = old
            .filter(|_| goes_on && event != ViewerEvent::Seek)
            .map_or(0, |old| viewer.position.saturating_sub(old.position));
        let kept = match old.zip(new) {
            Some((old, new)) if goes_on => old.layers.min(new.layers),
            _ => 0,
        };
        let step = |from, to| Step {
            viewer: viewer.id,
            from,
            to,
            speed: viewer.speed,
            weight: self.weight(now),
        };
        let (from, to) = (old.map(|old| old.position), Some(viewer.position));
        let (stay, leave, come) = (step(from, to), step(from, None), step(None, to));
        if let Some(old) = old {
            for layer in 0..old.layers {
                let step = if layer < kept { &stay } else { &leave };
                let key = LaneKey::new(old.stream, old.track, layer);
                visit(self.take_step(key, step, played, now), step);
            }
        }
        for layer in kept..new.map_or(0, |new| new.layers) {
            let key = LaneKey::new(viewer.stream, viewer.track, layer);
            visit(self.take_step(key, &come, 0, now), &come);
        }
    }

    fn take_step(&mut self, key: LaneKey, step: &Step, played: u64, now: Duration) -> u32 {
        let number = self.find_or_add(key);
        let lane = &mut self.lanes[number as usize];
        if step.from.is_none() {
            lane.viewers += 1;
            lane.request(1, step.weight, now);
        }
        lane.viewers -= u32::from(step.to.is_none());
        lane.watched = log_add(lane.watched, step.weight + lane.seconds(played).ln());
        self.scheme.moved(lane, &self.chunks, step);
        self.settle(number);
        number
    }
}
