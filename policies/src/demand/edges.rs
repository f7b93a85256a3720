//! Finding the chunk of least value without looking at more than a few.
//!
//! Between one viewer and the next, value falls with position and with layer. So the cheapest
//! chunk lies at an edge: just behind a viewer, or at the tail of a track. Only edges are kept in
//! order, under the value that they last had. A value that has risen is noticed when its edge
//! comes up; one that has fallen, when a viewer leaves or by the sweep.

use super::Demand;

use super::chunks::Spot;
use crate::Slot;

/// A value within this factor of its key is not worth moving the edge for.
const SLACK: f32 = 1.02;
/// After so many edges that had risen, the cheapest of them is good enough.
const MAX_TRIES: usize = 16;
/// The number of edges that are valued again ahead of a viewer who leaves.
const AHEAD: usize = 3;

#[derive(Clone, Copy, Debug)]
pub(super) enum Anchor {
    Tail,
    Viewer(u32),
    /// A place that is worth less than what follows it, such as the scene before a famous one.
    Dip(f32),
    /// The end of the section with this number in its track.
    Section(u32),
    /// The oldest chunks of a live track, whose value rises towards the live edge.
    Head,
}

/// Stands for the last chunk at or before its anchor in each layer of a track.
#[derive(Clone, Copy, Debug)]
pub(super) struct Edge {
    pub(super) track: u32,
    pub(super) anchor: Anchor,
}

impl Edge {
    pub(super) fn new(track: usize, anchor: Anchor) -> Self {
        Self {
            track: track as u32,
            anchor,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Candidate {
    pub(super) value: f32,
    pub(super) slot: Slot,
    pub(super) spot: Spot,
}

impl Demand {
    /// The cheapest chunk held, if it is worth less than `ceiling`.
    pub(super) fn cheapest(&mut self, ceiling: f32, now: f64) -> Option<Candidate> {
        let mut best: Option<Candidate> = None;
        let mut tries = 0;
        // A track with chunks has a tail, whose key is finite and which yields a chunk.
        while let Some((key, edge)) = self.edges.least() {
            let least = best.map_or(ceiling, |best| best.value);
            let must_find = best.is_none() && ceiling == f32::INFINITY;
            if key >= least || (tries >= MAX_TRIES && !must_find) {
                break;
            }
            tries += 1;
            let found = self.cheapest_at(self.edges[edge], now);
            let value = found.map_or(f32::INFINITY, |found| found.value);
            if value < least {
                best = found;
                if value <= key * SLACK {
                    break;
                }
            }
            self.edges.set_key(edge, value);
        }
        best
    }

    pub(super) fn cheapest_at(&mut self, edge: Edge, now: f64) -> Option<Candidate> {
        let number = edge.track as usize;
        if self.tracks[number].held == 0 {
            return None;
        }
        let track = &self.tracks[number];
        // Chunks that start at or before `after` are left to another edge or to a higher layer.
        let (mut after, up_to) = match edge.anchor {
            Anchor::Tail => (-1.0, f32::INFINITY),
            Anchor::Dip(position) => (-1.0, position),
            Anchor::Section(section) => {
                let bound = |section: f32| (section * track.section).next_down();
                (bound(section as f32), bound(section as f32 + 1.0))
            }
            Anchor::Head => {
                let firsts = track
                    .layers
                    .iter()
                    .filter_map(|layer| layer.chunks.iter().next());
                (-1.0, firsts.min()?.position())
            }
            Anchor::Viewer(viewer) => {
                let position = self.viewers[viewer as usize].position;
                let behind = track.viewers[..track.viewers_behind(position)].last();
                (behind.map_or(-1.0, |mark| mark.position()), position)
            }
        };
        let mut best: Option<Candidate> = None;

        for layer in (0..track.layers.len()).rev() {
            let held = &self.tracks[number].layers[layer];
            let Some(mark) = held.chunks.last_up_to(up_to) else {
                continue;
            };
            let (start, slot) = (mark.position(), mark.number());
            let spot = Spot {
                track: number,
                layer,
                start,
            };
            if start <= after || self.is_needed_above(spot, slot) {
                continue;
            }
            after = start;
            let value = self.value(spot, now);
            if best.is_none_or(|best| value < best.value) {
                best = Some(Candidate { value, slot, spot });
            }
        }
        best
    }

    /// A chunk stays while it has a chunk above it, which would be useless without it.
    #[inline]
    fn is_needed_above(&self, chunk: Spot, slot: Slot) -> bool {
        let layer = chunk.layer + 1;
        layer < self.tracks[chunk.track].layers.len()
            && self.chunks[slot]
                .is_some_and(|held| self.holds_any(Spot { layer, ..chunk }, held.end))
    }

    /// Brings an edge's key up to date, and returns it.
    pub(super) fn revalue(&mut self, edge: usize, now: f64) -> f32 {
        let found = self.cheapest_at(self.edges[edge], now);
        let value = found.map_or(f32::INFINITY, |found| found.value);
        self.edges.set_key(edge, value);
        value
    }

    /// Values again what a viewer was heading for, who stood at `rank` among those of its track.
    pub(super) fn revalue_ahead(&mut self, track: usize, rank: usize, now: f64) {
        for rank in rank..self.tracks[track].viewers.len().min(rank + AHEAD) {
            let viewer = self.tracks[track].viewers[rank].number();
            self.revalue(self.viewers[viewer as usize].edge, now);
        }
        let track = &self.tracks[track];
        for edge in [track.tail, track.dip].into_iter().flatten() {
            self.revalue(edge, now);
        }
    }
}
