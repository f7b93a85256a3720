//! How a host tells the cache what a viewer does, apart from reading.

use std::time::Duration;

use super::{Viewer, count_hits};
use crate::engine::Course;
use crate::{Key, Payload};

impl<K: Key, P: Payload> Viewer<K, P> {
    /// Says that everything up to `position` was played, between reads or without them.
    pub fn advance(&mut self, position: u64, now: Duration) {
        if position < self.course.position && self.course.speed >= 0.0 {
            return self.seek(position, now);
        }
        let was_waiting = self.course.waiting != 0;
        if position != self.course.position {
            let read_to = self.course.read_to.max(position);
            self.move_to(position);
            self.course.read_to = read_to;
        }
        if was_waiting && self.course.waiting == 0 {
            self.report(now);
        } else if now >= self.due.time || position >= self.due.position {
            self.try_report(now);
        }
    }

    /// Jumps to `position`. Fetches for the old position are cancelled.
    pub fn seek(&mut self, position: u64, now: Duration) {
        self.jump(position);
        self.report(now);
    }

    /// Jumps to the [newest](crate::Window::newest) segment of a broadcast, and returns its start.
    /// On any other track the viewer stays where it is.
    pub fn seek_to_edge(&mut self, now: Duration) -> u64 {
        if let Some(window) = self.stream.window(self.course.track) {
            self.seek(window.newest, now);
        }
        self.course.position
    }

    /// Switches to another track at `position`, as an adaptive player switches rendition.
    pub fn set_track(&mut self, track: u16, position: u64, now: Duration) {
        self.course.track = track;
        self.stream
            .shared
            .at(now, |engine| count_hits(engine, &mut self.layers));
        self.layers.clear();
        self.seek(position, now);
    }

    /// Sets how many layers the viewer's link carries. The prefetch window follows.
    pub fn set_layers(&mut self, layers: u8, now: Duration) {
        self.change(
            Course {
                layers,
                ..self.course
            },
            now,
        );
    }

    /// Sets how many layers the viewer waits for: at first, all. The others are given up when
    /// they are too late, and are best read with [`peek`](Self::peek).
    pub fn set_essential_layers(&mut self, essential_layers: u8, now: Duration) {
        self.change(
            Course {
                essential_layers,
                ..self.course
            },
            now,
        );
    }

    /// Sets the speed: 1 for normal play, 0 while paused, below 0 when rewinding, at most ±64.
    pub fn set_speed(&mut self, speed: f64, now: Duration) {
        let speed = if speed.is_nan() {
            1.0
        } else {
            speed.clamp(-64.0, 64.0)
        };
        self.change(
            Course {
                speed,
                ..self.course
            },
            now,
        );
    }

    /// Prefetches nothing from `limit` on, as at the end of a requested range. `u64::MAX` lifts it.
    pub fn set_limit(&mut self, limit: u64, now: Duration) {
        self.change(
            Course {
                limit,
                ..self.course
            },
            now,
        );
    }

    fn change(&mut self, course: Course, now: Duration) {
        if std::mem::replace(&mut self.course, course) != course {
            self.report(now);
        }
    }
}
