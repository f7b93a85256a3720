//! How a host tells the cache what a viewer does, apart from reading.

use std::time::Duration;

use super::{Due, Viewer};
use crate::active::Course;
use crate::{Key, Payload};

impl<K: Key, P: Payload> Viewer<K, P> {
    /// Says that everything up to `position` was played, between reads or without them.
    pub fn advance(&mut self, position: u64, now: Duration) {
        if position < self.course.position && self.course.speed >= 0.0 {
            return self.seek(position, now);
        }
        self.course.has_read = true;
        let was_waiting = self.course.waiting != 0;
        if position != self.course.position {
            let read_to = self.course.read_to.max(position);
            self.move_to(position);
            self.course.read_to = read_to;
            for layer in &mut self.layers {
                layer
                    .in_hand
                    .take_if(|(chunk, _)| chunk.span().end <= position);
            }
        }
        if was_waiting && self.course.waiting == 0 {
            self.report(now);
        } else if self.due.is_reached(position, now) {
            self.report_progress(now);
        }
    }

    /// Says that the viewer's client has stopped reading. What is kept and fetched for it is let
    /// go until it reads again. Without this call, that happens once it has been silent too long.
    pub fn rest(&mut self, now: Duration) {
        self.layers
            .iter_mut()
            .for_each(|layer| layer.in_hand = None);
        (self.course.waiting, self.due) = (0, Due::default());
        self.seated(now, |stream, seat| stream.doze(seat));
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
        self.hand_in_hits();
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
        if course.speed == 0.0 && course.limit <= course.position {
            // It is paused with no window, so nothing is to be kept for it.
            (self.layers.iter_mut()).for_each(|layer| layer.in_hand = None);
        }
        if std::mem::replace(&mut self.course, course) != course {
            self.report(now);
        }
    }
}
