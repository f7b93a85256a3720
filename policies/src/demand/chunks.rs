//! Entering and forgetting held chunks.

use std::num::NonZeroU16;
use std::time::Duration;

use super::Demand;
use super::edges::{Anchor, Edge};
use super::marks::Mark;
use super::track::Track;
use crate::{ChunkInfo, Slot};

/// Where a chunk starts.
#[derive(Clone, Copy, Debug)]
pub(super) struct Spot {
    pub(super) track: usize,
    pub(super) layer: usize,
    pub(super) start: f32,
}

/// What a chunk covers. This is the entry of its slot, in 16 bytes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Location {
    pub(super) track: u32,
    pub(super) start: f32,
    pub(super) end: f32,
    /// The layer counted from 1, which leaves a value for an empty slot.
    height: NonZeroU16,
}

impl Location {
    #[inline]
    pub(super) fn spot(self) -> Spot {
        Spot {
            track: self.track as usize,
            layer: usize::from(self.height.get() - 1),
            start: self.start,
        }
    }
}

/// The latest newcomer, about which `admit`, `evict` and `insert` all ask in turn.
#[derive(Clone, Copy, Debug)]
pub(super) struct Offer {
    name: OfferName,
    pub(super) location: Location,
    pub(super) value: f32,
}

/// Stream, track, layer, span and time.
type OfferName = (u64, u16, u8, u64, u64, Duration);

#[inline]
fn offer_name(chunk: &ChunkInfo, now: Duration) -> OfferName {
    let span = &chunk.span;
    (
        chunk.stream,
        chunk.track,
        chunk.layer,
        span.start,
        span.end,
        now,
    )
}

impl Demand {
    /// Finds a chunk's track, and grows the track to fit it.
    #[inline]
    pub(super) fn locate(&mut self, chunk: &ChunkInfo) -> Location {
        let number = self.track_of(chunk.stream, chunk.track);
        let track = &mut self.tracks[number];
        let end = chunk.span.end.max(chunk.span.start);
        track.grain = (end - chunk.span.start) as f32;
        let (start, end) = (track.settle(chunk.span.start), track.place(end));
        track.cover(end, usize::from(chunk.layer) + 1);
        if chunk.layer == 0 && track.grain > 0.0 {
            track.bytes_per_second = chunk.bytes as f32 * track.units_per_second / track.grain;
        }
        if (chunk.span.start, chunk.layer) == (0, 0) {
            track.head = track.grain;
        }
        Location {
            track: number as u32,
            start,
            end,
            height: NonZeroU16::MIN.saturating_add(chunk.layer.into()),
        }
    }

    /// Locates and values a newcomer, unless that has just been done.
    #[inline]
    pub(super) fn offer(&mut self, chunk: &ChunkInfo, now: Duration) -> Offer {
        if let Some(offer) = self.offer.filter(|old| old.name == offer_name(chunk, now)) {
            return offer;
        }
        let location = self.locate(chunk);
        self.offer_at(location, chunk, now)
    }

    #[inline]
    pub(super) fn offer_at(
        &mut self,
        location: Location,
        chunk: &ChunkInfo,
        now: Duration,
    ) -> Offer {
        let offer = Offer {
            name: offer_name(chunk, now),
            location,
            value: self.value(location.spot(), now.as_secs_f64()),
        };
        *self.offer.insert(offer)
    }

    /// Changes how a track is laid out, and counts its places from `base`.
    pub(super) fn refile(
        &mut self,
        number: usize,
        base: u64,
        now: f64,
        change: impl FnOnce(&mut Track),
    ) {
        let layers = self.tracks[number].layers.iter();
        let slots = layers.flat_map(|layer| layer.chunks.iter().map(Mark::number));
        let held: Vec<_> = slots
            .filter_map(|slot| Some((slot, self.chunks[slot]?)))
            .collect();
        for &(slot, chunk) in &held {
            self.release(slot, chunk.spot());
        }
        let track = &mut self.tracks[number];
        let shift = (i128::from(track.base) - i128::from(base)) as f64;
        let moved = |place: f32| (f64::from(place) + shift).max(0.0) as f32;
        (track.base, self.offer) = (base, None);
        change(track);
        for mark in &mut track.viewers {
            *mark = Mark::new(moved(mark.position()), mark.number());
            self.viewers[mark.number() as usize].shift(moved);
        }
        track.viewers.sort_unstable();
        for (slot, mut chunk) in held {
            (chunk.start, chunk.end) = (moved(chunk.start), moved(chunk.end));
            let value = self.value(chunk.spot(), now);
            self.hold(slot, chunk, value);
        }
    }

    pub(super) fn hold(&mut self, slot: Slot, location: Location, value: f32) {
        self.chunks[slot] = Some(location);
        let chunk = location.spot();
        let track = &mut self.tracks[chunk.track];
        let mark = Mark::new(chunk.start, slot);
        track.layers[chunk.layer].chunks.insert(mark);
        track.held += 1;

        let tail = *track.tail.get_or_insert_with(|| {
            self.titles[track.title].users += 1;
            self.edges.push(Edge::new(chunk.track, Anchor::Tail), value)
        });
        let ahead = track.viewers.get(track.viewers_behind(chunk.start));
        let edge = ahead.map_or(tail, |mark| self.viewers[mark.number() as usize].edge);
        if value < self.edges.key(edge) {
            self.edges.set_key(edge, value);
        }
        if track.is_in_sections() {
            self.hold_in_section(chunk, value);
        }
    }

    #[inline]
    pub(super) fn forget(&mut self, slot: Slot) {
        if let Some(location) = self.chunks[slot] {
            self.release(slot, location.spot());
        }
    }

    /// Forgets a chunk without reading its slot, which for a victim is rarely in the CPU's cache.
    pub(super) fn release(&mut self, slot: Slot, chunk: Spot) {
        self.chunks[slot] = None;
        if self.tracks[chunk.track].is_in_sections() {
            self.release_in_section(chunk);
        }
        let track = &mut self.tracks[chunk.track];
        let mark = Mark::new(chunk.start, slot);
        track.layers[chunk.layer].chunks.remove(mark);
        track.held -= 1;
        if track.held == 0 {
            self.titles[track.title].users -= 1;
            for edge in [track.tail.take(), track.dip.take()].into_iter().flatten() {
                self.edges.remove(edge);
            }
        }
    }
}
