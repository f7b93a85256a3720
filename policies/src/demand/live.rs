//! Live tracks, on which viewers choose how far behind the edge they watch, and not a position.

use std::ops::Range;

use super::Demand;
use super::approx::{exp, log2};
use super::chunks::Spot;
use super::edges::{Anchor, Edge};
use super::track::Track;
use crate::RestoreError;
use crate::support::{Reader, Writer};

/// Lags are counted in two bins for each doubling, from 1 s up to 12 days.
const BINS: usize = 38;
/// Places are told apart for at least so many seconds behind the edge.
pub(super) const HORIZON: u64 = 3 * 86_400;
/// The number of runs that the lags of all channels are worth to one.
const PRIOR_RUNS: f32 = 16.0;
/// The tallies are halved at so many runs, so that they follow change.
const MEMORY: f32 = 2048.0;

/// The least lag in a bin, in seconds.
#[inline]
fn lag_at(bin: usize) -> f32 {
    (2 + bin % 2) as f32 * (1_u32 << (bin / 2)) as f32 - 2.0
}

#[inline]
fn bin_of(lag: f32) -> usize {
    ((2.0 * log2(1.0 + lag.max(0.0) / 2.0)) as usize).min(BINS - 1)
}

/// How far behind the edge runs began, and how long they lasted.
#[derive(Debug)]
pub(super) struct Lags {
    bins: [f32; BINS],
    runs: f32,
    seconds: f32,
}

impl Default for Lags {
    fn default() -> Self {
        Self {
            bins: [0.0; BINS],
            runs: 0.0,
            seconds: 0.0,
        }
    }
}

impl Lags {
    fn count(&mut self, lag: f32) {
        self.bins[bin_of(lag)] += 1.0;
        self.runs += 1.0;
        if self.runs > MEMORY {
            self.bins = self.bins.map(|runs| runs / 2.0);
            (self.runs, self.seconds) = (self.runs / 2.0, self.seconds / 2.0);
        }
    }

    pub(super) fn play(&mut self, seconds: f32) {
        self.seconds += seconds;
    }

    pub(super) fn save(&self, out: &mut Writer) {
        out.tallies(&self.bins).tallies(&[self.runs, self.seconds]);
    }

    pub(super) fn restore(saved: &mut Reader) -> Result<Self, RestoreError> {
        Ok(Self {
            bins: saved.tallies()?,
            runs: saved.tally()?,
            seconds: saved.tally()?,
        })
    }
}

#[derive(Debug, Default)]
pub(super) struct Broadcast {
    /// On the host's axis.
    window: Range<u64>,
    pub(super) lags: Lags,
    /// The edge at the oldest chunks.
    head: Option<usize>,
}

impl Track {
    /// The places that viewers can reach.
    pub(super) fn reach(&self) -> Range<f32> {
        match &self.broadcast {
            Some(live) => self.place(live.window.start)..self.place(live.window.end),
            None => 0.0..self.length,
        }
    }
}

impl Demand {
    pub(super) fn air(&mut self, number: usize, window: Range<u64>, now: f64) {
        let track = &self.tracks[number];
        if !track.is_described() {
            return;
        }
        let horizon = HORIZON.saturating_mul(track.units_per_second as u64);
        let is_in_reach = (track.base..track.base.saturating_add(horizon.saturating_mul(2)))
            .contains(&window.end);
        if track.broadcast.is_none() || !is_in_reach {
            self.refile(number, window.end.saturating_sub(horizon), now, |track| {
                track.broadcast.get_or_insert_default().window = window.clone();
                (track.section, track.length) = (0.0, 4.0 * horizon as f32);
            });
        }
        let track = &mut self.tracks[number];
        let live = track.broadcast.get_or_insert_default();
        live.window = window;
        let head = *live.head.get_or_insert_with(|| {
            self.titles[track.title].users += 1;
            let edge = Edge::new(number, Anchor::Head);
            self.edges.push(edge, f32::INFINITY)
        });
        self.revalue(head, now);
    }

    /// Makes a live track a recording of its last window.
    pub(super) fn stop_airing(&mut self, number: usize, now: f64) {
        let track = &mut self.tracks[number];
        let Some(live) = track.broadcast.take() else {
            return;
        };
        if let Some(head) = live.head {
            self.edges.remove(head);
            self.titles[track.title].users -= 1;
        }
        let base = live.window.start.max(track.base);
        self.refile(number, base, now, |track| {
            track.length = track.place(live.window.end).max(1.0);
        });
    }

    /// Counts a run that begins at `position` of a live track.
    pub(super) fn tune_in(&mut self, number: usize, position: f32) {
        let track = &mut self.tracks[number];
        let lag = track.seconds(track.reach().end - position);
        if let Some(live) = &mut track.broadcast {
            track.profile.runs += 1.0;
            live.lags.count(lag);
            self.lags.count(lag);
        }
    }

    /// The hits per second held, and the reads in all, that `runs` new runs a second bring a chunk.
    ///
    /// A run that is L behind the edge reaches a chunk that is d behind in L − d, whenever it
    /// begins. It reads the chunk if it begins before that, and lasts until then.
    pub(super) fn live_hits(&self, track: &Track, chunk: Spot, runs: f32) -> (f32, f32) {
        let Some(live) = &track.broadcast else {
            return (0.0, 0.0);
        };
        let (own, all, reach) = (&live.lags, &self.lags, track.reach());
        let grain = track.seconds(track.grain);
        let behind = (track.seconds(reach.end - chunk.start) - grain).max(0.0);
        let window = track.seconds(reach.end - reach.start);
        // A window that starts with the broadcast will have grown by then.
        let window = window.max(behind + grain) * 2.0;
        let stay = (all.seconds + 300.0) / (all.runs + 1.0);
        let stay = (own.seconds + PRIOR_RUNS * stay) / (own.runs + PRIOR_RUNS);

        let (mut unread, mut held, mut best, mut reads) = (1.0, 0.0, 0.0_f32, 0.0);
        for bin in bin_of(behind)..=bin_of(window) {
            let (low, high) = (lag_at(bin), lag_at(bin + 1));
            let width = (high - low.max(behind)).max(1e-3);
            // Before there is evidence, each bin is a little less likely than the one before.
            let common = (all.bins[bin] + 0.1 * exp(-0.1 * bin as f32)) / (all.runs + 1.0);
            let share = (own.bins[bin] + PRIOR_RUNS * common) / (own.runs + PRIOR_RUNS);
            let wait = high - behind - width / 2.0;
            let begun_within = stay * wait / (stay + wait) + grain;
            let expected = runs * share * width / (high - low) * begun_within;
            reads += expected;
            // With e⁻ᶻ taken as 1 / (1 + z).
            unread /= 1.0 + expected;
            held += unread * width;
            best = best.max((1.0 - unread).max(reads * unread) / held);
        }
        (best, reads)
    }
}
