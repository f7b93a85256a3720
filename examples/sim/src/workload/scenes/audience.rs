//! Scenes that change how and when people watch.

use std::f64::consts::TAU;
use std::time::Duration;

use super::{Stage, whole_seconds};
use crate::workload::exponential;

const DAY: f64 = 86_400.0;
const EPISODES: u64 = 8;

impl Stage {
    pub(super) fn scrub(&mut self) {
        self.each(|stage, it, _| {
            let length = it.view.title.duration;
            let mut hop = it.clone();
            hop.view.end = hop.view.start;
            for _ in 0..stage.rng.u32(4..16) {
                let (at, view) = (hop.view.end.as_secs_f64(), &mut hop.view);
                view.time = view.reaches(view.end);
                view.start = whole_seconds(match stage.rng.u8(..4) {
                    0 => stage.rng.f64() * length.as_secs_f64(),
                    1 => at + exponential(60.0, &mut stage.rng),
                    _ => at - exponential(40.0, &mut stage.rng),
                })
                .min(length);
                let played = whole_seconds(1.0 + exponential(20.0, &mut stage.rng));
                view.end = (view.start + played).min(length);
                stage.views.push(hop.clone());
            }
            *it = stage.views.pop().expect("there are at least four hops");
        });
    }

    /// One view in four starts a series, which gives about as many views as before.
    pub(super) fn series(&mut self) {
        let (last, mut viewer) = (self.last_time(), 0);
        for mut it in std::mem::take(&mut self.views).into_iter().step_by(4) {
            if it.broadcast.is_some() {
                self.views.push(it);
                continue;
            }
            viewer += 1;
            let series = it.view.title.clone();
            (it.viewer, it.view.start) = (Some(viewer), Duration::ZERO);
            for episode in 0..EPISODES {
                if it.view.time > last {
                    break;
                }
                it.view.title = self.like(&series, episode, |_| {});
                let (gives_up, pause) = match self.rng.u8(..10) {
                    0..2 => (true, 0.0),
                    2..7 => (false, 30.0 * self.rng.f64()),
                    _ => (false, DAY * (0.8 + 0.4 * self.rng.f64())),
                };
                let share = if gives_up { self.rng.f64() } else { 1.0 };
                it.view.end = whole_seconds(series.duration.as_secs_f64() * share);
                self.views.push(it.clone());
                if gives_up {
                    break;
                }
                it.view.time += it.view.end + whole_seconds(pause);
            }
        }
    }

    /// Bends time so that the rate is 1 + 0.8 cos(2π (t − 21 h) / 24 h) times the mean.
    pub(super) fn daily(&mut self) {
        let swing = |time: f64| 0.8 * DAY / TAU * (TAU * (time / DAY - 21.0 / 24.0)).sin();
        self.each(|_, it, _| {
            let even = it.view.time.as_secs_f64();
            let (mut low, mut high) = ((even - DAY).max(0.0), even + DAY);
            for _ in 0..40 {
                let middle = f64::midpoint(low, high);
                match middle + swing(middle) - swing(0.0) < even {
                    true => low = middle,
                    false => high = middle,
                }
            }
            it.view.time = Duration::from_millis((low * 1e3) as u64);
        });
    }
}
