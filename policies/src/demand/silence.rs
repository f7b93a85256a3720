//! Viewers who go without saying so.

use std::collections::VecDeque;

use super::Demand;

/// The seconds after which even a paused viewer is taken to have gone.
const PAUSED: f32 = 6.0 * 3600.0;
/// A playing viewer has gone after this many of the usual long gaps between reports.
const GAPS: f32 = 3.0;
/// The shortest wait, in seconds.
const LEAST: f32 = 15.0;
/// The wait is so many times longer with a host that nearly always says when viewers leave.
const TRUST: f32 = 20.0;

#[derive(Debug, Default)]
pub(super) struct Silence {
    /// When each viewer is looked at next, with its number and that of its run.
    rounds: VecDeque<(f64, u32, u32)>,
    runs: u32,
    /// The longest recent gap between a playing viewer's reports.
    gap: f32,
    /// Faded counts of the viewers who left with a word, and without.
    left: (f32, f32),
}

impl Silence {
    /// Starts to watch over a viewer, and returns the number of its run.
    pub(super) fn enrol(&mut self, viewer: u32, now: f64) -> u32 {
        self.runs = self.runs.wrapping_add(1);
        self.rounds
            .push_back((self.next_round(now), viewer, self.runs));
        self.runs
    }

    #[inline]
    pub(super) fn heard_after(&mut self, gap: f32) {
        // One long stall raises it only a little, and a thousand short gaps bring it down.
        self.gap = gap.min(1.5 * self.gap + 5.0).max(self.gap * 0.999);
    }

    /// A viewer that was taken to have gone plays on, so the wait was too short.
    pub(super) fn came_back(&mut self) {
        self.heard_after(PAUSED / GAPS);
    }

    pub(super) fn count_leaver(&mut self, said_so: bool) {
        let (with, without) = self.left;
        self.left = (
            with * 0.99 + f32::from(said_so),
            without * 0.99 + f32::from(!said_so),
        );
    }

    fn patience(&self) -> f32 {
        let is_trusted = self.left.0 > 4.0 * self.left.1;
        (GAPS * self.gap).max(LEAST) * if is_trusted { TRUST } else { 1.0 }
    }

    fn next_round(&self, now: f64) -> f64 {
        now + f64::from(self.patience() / 2.0)
    }
}

impl Demand {
    /// Looks at a few of the viewers who are due, and ends the runs of those who have gone.
    #[inline]
    pub(super) fn dismiss_silent(&mut self, now: f64) {
        let rounds = &self.silence.rounds;
        // Runs that have ended leave their entries behind, also while the clock stands still.
        let is_cluttered = rounds.len() > 2 * self.viewers.len() + 1024;
        if is_cluttered || rounds.front().is_some_and(|first| first.0 <= now) {
            (0..4).for_each(|_| self.look_at_next(now));
        }
    }

    fn look_at_next(&mut self, now: f64) {
        let Some((_, number, run)) = self.silence.rounds.pop_front() else {
            return;
        };
        let viewer = self.viewers.get(number as usize);
        let Some(viewer) = viewer.filter(|viewer| viewer.run == run) else {
            return;
        };
        let track = &self.tracks[viewer.track];
        let patience = match viewer.chunk_seconds(track) {
            Some(seconds) => self.silence.patience().max(GAPS * seconds).min(PAUSED),
            None => PAUSED,
        };
        if viewer.silence(now) > patience {
            // It read the chunk at which it was last heard of.
            let end = viewer.position + track.grain;
            self.silence.count_leaver(false);
            self.end_run(number as usize, Some(end), now);
        } else {
            let next = (self.silence.next_round(now), number, run);
            self.silence.rounds.push_back(next);
        }
    }
}
