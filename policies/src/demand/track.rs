//! One track of a title: its shape, and its chunks and viewers in order of position.

use super::derived::Recipe;
use super::habits::{Profile, Progress};
use super::live::{Broadcast, HORIZON};
use super::marks::{Mark, Marks};
use super::pace::Pace;
use crate::TrackInfo;

#[derive(Debug)]
pub(super) struct Layer {
    pub(super) chunks: Marks,
    pub(super) utility: f32,
}

#[derive(Debug, Default)]
pub(super) struct Track {
    pub(super) title: usize,
    /// The host's number for it.
    pub(super) name: u16,
    /// Where on the host's axis places are counted from, so that an `f32` tells them apart.
    pub(super) base: u64,
    /// In axis units. Without a description, the furthest position seen.
    pub(super) length: f32,
    /// Zero without a description.
    pub(super) units_per_second: f32,
    /// That of its latest chunk of the base layer.
    pub(super) bytes_per_second: f32,
    /// The axis units that the latest chunk covered.
    pub(super) grain: f32,
    /// Where its first chunk ends.
    pub(super) head: f32,
    pub(super) pace: Pace,
    pub(super) profile: Profile,
    pub(super) layers: Vec<Layer>,
    pub(super) held: u32,
    /// The size of its latest chunk for which no room was found.
    pub(super) refused_bytes: u64,
    pub(super) viewers: Vec<Mark>,
    /// The edge at the end, there while any chunk is held.
    pub(super) tail: Option<usize>,
    /// The edge at a place that was found to be worth less than the tail.
    pub(super) dip: Option<usize>,
    pub(super) broadcast: Option<Box<Broadcast>>,
    pub(super) recipe: Option<Recipe>,
    /// The length of its sections. Zero if it has none.
    pub(super) section: f32,
    /// The evidence for cutting it: of runs, or else of reads at its head and elsewhere.
    pub(super) strays: u8,
    pub(super) reads: (f32, f32),
}

impl Track {
    pub(super) fn new(title: usize, name: u16) -> Self {
        Self {
            title,
            name,
            length: 1.0,
            ..Self::default()
        }
    }

    pub(super) fn describe(&mut self, info: &TrackInfo) {
        if self.broadcast.is_none() {
            self.length = self.place(info.length).max(1.0);
        }
        self.units_per_second = info.units_per_second as f32;
        let utilities = &info.utilities[..info.utilities.len().min(256)];
        self.cover(0.0, utilities.len());
        // A layer is worth at least as much as any that is useless without it.
        let mut needed = 1e-6_f32;
        for (layer, &utility) in self.layers.iter_mut().zip(utilities).rev() {
            needed = needed.max(utility as f32).min(1e6);
            layer.utility = needed;
        }
    }

    pub(super) fn shape_like(&mut self, other: &Self) {
        self.cover(other.length, other.layers.len());
        (self.base, self.units_per_second) = (other.base, other.units_per_second);
        (self.grain, self.head) = (other.grain, other.head);
        for (layer, other) in self.layers.iter_mut().zip(&other.layers) {
            layer.utility = other.utility;
        }
    }

    /// Grows the track to reach `position` and to have this many layers.
    #[inline]
    pub(super) fn cover(&mut self, position: f32, layers: usize) {
        self.length = self.length.max(position);
        if layers > self.layers.len() {
            self.layers.reserve_exact(layers - self.layers.len());
            self.layers.resize_with(layers, || Layer {
                chunks: Marks::default(),
                utility: 1.0,
            });
        }
    }

    /// A position on the host's axis, as it is kept here.
    #[inline]
    pub(super) fn place(&self, position: u64) -> f32 {
        position.saturating_sub(self.base) as f32
    }

    /// As [`place`](Self::place). A track that is first used years into its axis, as with times
    /// since 1970, is counted from shortly before that.
    #[inline]
    pub(super) fn settle(&mut self, position: u64) -> f32 {
        let is_idle = self.held == 0 && self.viewers.is_empty() && self.broadcast.is_none();
        if is_idle && self.is_described() {
            let horizon = HORIZON.saturating_mul(self.units_per_second as u64);
            let is_far = position / 400 > horizon;
            if is_far && position.saturating_sub(self.base) / 2 > horizon || position < self.base {
                let base = if is_far { position - horizon } else { 0 };
                self.length = (self.length + self.base as f32 - base as f32).max(1.0);
                self.base = base;
            }
        }
        self.place(position)
    }

    pub(super) fn is_described(&self) -> bool {
        self.units_per_second > 0.0
    }

    /// The axis units that its viewers really cover in a second.
    #[inline]
    pub(super) fn pace(&self) -> f32 {
        self.pace.or(self.units_per_second.max(1.0))
    }

    /// The seconds of media in so many axis units.
    #[inline]
    pub(super) fn seconds(&self, units: f32) -> f32 {
        if self.is_described() {
            units / self.units_per_second
        } else {
            units / self.pace()
        }
    }

    /// About how many chunks lie before `position`.
    #[inline]
    pub(super) fn chunk_number(&self, position: f32) -> f32 {
        position
            / if self.head > 0.0 {
                self.head
            } else {
                self.grain.max(1.0)
            }
    }

    /// The progress at `position` of a run that began at `origin`.
    #[inline]
    pub(super) fn progress(&self, origin: f32, position: f32) -> Progress {
        Progress {
            watched: self.seconds(position - origin),
            place: position / self.length,
        }
    }

    /// The number of viewers who have yet to reach `position`.
    #[inline]
    pub(super) fn viewers_behind(&self, position: f32) -> usize {
        self.rank(Mark::new(position, 0))
    }

    /// Where a viewer stands, or would stand, in `viewers`.
    #[inline]
    pub(super) fn rank(&self, viewer: Mark) -> usize {
        self.viewers.partition_point(|&other| other < viewer)
    }

    pub(super) fn move_viewer(&mut self, from: Mark, to: Mark) {
        let (old, new) = (self.rank(from), self.rank(to));
        self.viewers[old] = to;
        if new > old + 1 {
            self.viewers[old..new].rotate_left(1);
        } else if new < old {
            self.viewers[new..=old].rotate_right(1);
        }
    }
}
