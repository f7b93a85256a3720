//! Scenes that change what is watched.

use std::sync::Arc;
use std::time::Duration;

use super::{Stage, relocate, whole_seconds};
use crate::Map;
use crate::trace::Title;
use crate::workload::exponential;

/// A title is at most about 116 days long.
const LONGEST: Duration = Duration::from_secs(9_000_000);

impl Stage {
    pub(super) fn scan(&mut self) {
        self.each(|stage, it, through| {
            if (1.0..2.0).contains(&(3.0 * through)) && stage.rng.bool() {
                let title = stage.like(&it.view.title, stage.next_id, |_| {});
                (it.view.start, it.view.end) = (Duration::ZERO, title.duration);
                it.view.title = title;
            }
        });
    }

    pub(super) fn flash_crowds(&mut self) {
        let model = self.first_title();
        self.each(|stage, it, through| {
            let (crowd, age) = ((8.0 * through) as u64, (8.0 * through).fract());
            if stage.rng.f64() < 0.9 * (1.0 - 2.0 * age) {
                let title = stage.like(&model, crowd, |_| {});
                let start = title.duration.as_secs() / 2 * (crowd % 2);
                relocate(&mut it.view, title, Duration::from_secs(start));
            }
        });
    }

    pub(super) fn turn_over(&mut self) {
        self.each(|stage, it, through| {
            it.view.title = stage.like(&it.view.title, (5.0 * through) as u64, |_| {});
        });
    }

    /// Each title that is played, in random order.
    fn shuffled_titles(&mut self) -> Vec<Arc<Title>> {
        let mut titles: Vec<_> = self.views.iter().map(|it| it.view.title.clone()).collect();
        titles.sort_by_key(|title| title.id);
        titles.dedup_by_key(|title| title.id);
        self.rng.shuffle(&mut titles);
        titles
    }

    pub(super) fn go_round(&mut self) {
        let mut titles = self.shuffled_titles().into_iter().cycle();
        self.each(|_, it, _| {
            let title = titles.next().expect("there is a view, and so a title");
            relocate(&mut it.view, title, Duration::ZERO);
        });
    }

    pub(super) fn huge_title(&mut self) {
        let (mut starts, mut length) = (Map::default(), Duration::ZERO);
        for title in self.shuffled_titles() {
            starts.insert(title.id, length);
            length = (length + title.duration).min(LONGEST);
        }
        let huge = self.like(&self.first_title(), 0, |title| title.duration = length);
        self.each(|_, it, _| {
            let start = starts[&it.view.title.id] + it.view.start;
            relocate(&mut it.view, huge.clone(), start);
        });
    }

    pub(super) fn highlights(&mut self) {
        let huge = self.like(&self.first_title(), 0, |title| {
            title.duration = (title.duration * 400).min(LONGEST);
        });
        let (length, mut scenes) = (huge.duration.as_secs_f64(), Vec::new());
        self.each(|stage, it, _| {
            if scenes.is_empty() || stage.rng.f64() < 0.1 {
                scenes.push(stage.rng.f64() * length);
            }
            let back = (exponential(12.0, &mut stage.rng) as usize).min(scenes.len() - 1);
            let start = scenes[scenes.len() - 1 - back] + 30.0 * stage.rng.f64();
            it.view.end = it.view.start + (it.view.end - it.view.start) / 8;
            relocate(&mut it.view, huge.clone(), whole_seconds(start));
        });
    }

    pub(super) fn files(&mut self) {
        self.each(|stage, it, _| {
            let number = [0, 0, stage.next_id][stage.rng.usize(..3)];
            let kbits = 2_f64.powf(6.0 + 10.0 * stage.rng.f64()).floor();
            let file = stage.like(&it.view.title, number, |title| {
                (title.duration, title.bitrates) = (Duration::from_secs(1), vec![kbits]);
            });
            (it.view.start, it.view.end) = (Duration::ZERO, file.duration);
            (it.view.title, it.view.layers) = (file, 1);
        });
    }

    pub(super) fn recency(&mut self) {
        let mut stack = Vec::new();
        self.each(|stage, it, _| {
            let depth = exponential(40.0, &mut stage.rng) as usize;
            let title = match stack.len().checked_sub(depth + 1) {
                Some(place) if stage.rng.f64() < 0.8 => stack.remove(place),
                _ => stage.like(&it.view.title, stage.next_id, |_| {}),
            };
            stack.push(title.clone());
            let start = it.view.start;
            relocate(&mut it.view, title, start);
        });
    }
}
