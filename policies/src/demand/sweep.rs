//! A little work at each request, to notice the values that fall while nothing happens.

use super::Demand;
use super::edges::{Anchor, Edge};

/// The edges that are valued again when a viewer joins, who will read many chunks.
const PER_JOIN: usize = 12;
/// One edge is valued again for so many chunks that ask for room.
const OFFERS_PER_EDGE: u32 = 32;
/// The tracks of a recent title that are valued again.
const MAX_TRACKS: usize = 8;
/// A place is a dip if it is worth less than this share of its track's tail.
const DIP: f32 = 0.9;

impl Demand {
    pub(super) fn sweep_after_join(&mut self, now: f64) {
        for _ in 0..PER_JOIN.min(self.edges.round()) {
            self.sweep_next(now);
        }
        self.sweep_recent(now);
    }

    pub(super) fn sweep_after_read(&mut self, now: f64) {
        self.sweep_next(now);
        self.sweep_recent(now);
    }

    #[inline]
    pub(super) fn sweep_after_offer(&mut self, now: f64) {
        self.offers = self.offers.wrapping_add(1);
        if self.offers.is_multiple_of(OFFERS_PER_EDGE) {
            self.sweep_next(now);
        }
    }

    /// A forecast falls fastest just after a request.
    fn sweep_recent(&mut self, now: f64) {
        let Some(title) = self.popularity.sample_recent() else {
            return;
        };
        for index in 0..self.titles[title].tracks.len().min(MAX_TRACKS) {
            let (_, track) = self.titles[title].tracks[index];
            if let Some(tail) = self.tracks[track as usize].tail {
                self.revalue(tail, now);
            }
        }
    }

    pub(super) fn sweep_next(&mut self, now: f64) {
        let Some(edge) = self.edges.next_in_turn() else {
            return;
        };
        let value = self.revalue(edge, now);
        let Edge { track, anchor } = self.edges[edge];
        match anchor {
            Anchor::Tail => self.probe(track as usize, value, now),
            Anchor::Dip(_) if value == f32::INFINITY => {
                self.tracks[track as usize].dip = None;
                self.edges.remove(edge);
            }
            _ => {}
        }
    }

    /// Tries one place in a track at random, and moves the track's dip there if it is cheaper.
    fn probe(&mut self, number: usize, tail: f32, now: f64) {
        let track = &self.tracks[number];
        if track.held < 2 {
            return;
        }
        let dip = track.dip;
        let reach = track.reach();
        let place = reach.start + self.random.unit() * (reach.end - reach.start).max(0.0);
        let edge = Edge::new(number, Anchor::Dip(place));
        let least = dip.map_or(f32::INFINITY, |dip| self.edges.key(dip));
        let found = self.cheapest_at(edge, now);
        if let Some(found) = found.filter(|found| found.value < least.min(DIP * tail)) {
            if let Some(dip) = dip {
                self.edges.remove(dip);
            }
            self.tracks[number].dip = Some(self.edges.push(edge, found.value));
        }
    }
}
