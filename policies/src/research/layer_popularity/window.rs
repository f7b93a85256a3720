//! Weighted hits, and their expiry from a finite window.

use std::collections::VecDeque;
use std::time::Duration;

use super::tracks::{TrackKey, Tracks};
use crate::RestoreError;
use crate::research::clock::{Nanos, age, before, nanos};
use crate::support::{Reader, Writer};

const FORMAT: u8 = 1;

/// 48 MiB of them. In a window that holds more, the oldest expire early.
const MOST_HITS: usize = 1 << 20;

#[derive(Clone, Copy, Debug)]
struct WeightedHit {
    at: Nanos,
    track: TrackKey,
    serial: u64,
    layer: u8,
    weight: u64,
}

#[derive(Debug)]
pub(super) struct Window {
    length: Option<Nanos>,
    hits: VecDeque<WeightedHit>,
}

impl Window {
    pub(super) fn new(length: Option<Duration>) -> Self {
        Self {
            length: length.map(nanos),
            hits: VecDeque::new(),
        }
    }

    /// Adds to a layer's popularity.
    pub(super) fn credit(
        &mut self,
        tracks: &mut Tracks,
        track: TrackKey,
        layer: u8,
        weight: u64,
        at: Nanos,
    ) {
        let serial = tracks.using(track, |track| {
            let popularity = &mut track.layer(layer.into()).popularity;
            *popularity = popularity.saturating_add(weight);
            track.serial
        });
        if self.length.is_some() {
            self.expire(tracks, at);
            self.hits.push_back(WeightedHit {
                at,
                track,
                serial,
                layer,
                weight,
            });
        }
    }

    /// Takes off the hits that have left the window.
    pub(super) fn expire(&mut self, tracks: &mut Tracks, now: Nanos) {
        while let (Some(&hit), Some(length)) = (self.hits.front(), self.length)
            && (now - hit.at > length || self.hits.len() >= MOST_HITS)
        {
            self.hits.pop_front();
            if let Some(number) = Self::track_of(tracks, &hit) {
                tracks.change(number, |track| {
                    let popularity = &mut track.layer(hit.layer.into()).popularity;
                    *popularity = popularity.saturating_sub(hit.weight);
                });
            }
        }
    }

    fn track_of(tracks: &Tracks, hit: &WeightedHit) -> Option<usize> {
        let number = tracks.find(hit.track)?;
        (tracks.get(number).serial == hit.serial).then_some(number)
    }

    /// Writes hits that add up to every popularity, in one form for both kinds of window.
    pub(super) fn save(&self, tracks: &Tracks, now: Nanos) -> Vec<u8> {
        let mut hits = Vec::new();
        if self.length.is_some() {
            let current = self
                .hits
                .iter()
                .filter(|hit| Self::track_of(tracks, hit).is_some());
            hits.extend(current.map(|hit| (hit.track, hit.layer, hit.weight, age(hit.at, now))));
        } else {
            let mut by_use: Vec<_> = tracks.iter().collect();
            by_use.sort_unstable_by_key(|track| track.used);
            for track in by_use {
                let layers = (0..=u8::MAX).zip(&track.layers);
                let played = layers.filter(|(_, layer)| layer.popularity > 0);
                hits.extend(played.map(|(number, layer)| (track.key, number, layer.popularity, 0)));
            }
        }
        let mut state = Writer::new(FORMAT);
        state.count(hits.len());
        for ((stream, track), layer, weight, age) in hits {
            state.u64(stream).u16(track).u8(layer).u64(weight).u64(age);
        }
        state.finish()
    }

    pub(super) fn restore(
        &mut self,
        tracks: &mut Tracks,
        state: &[u8],
        now: Nanos,
    ) -> Result<(), RestoreError> {
        let mut state = Reader::new(state, FORMAT)?;
        let mut hits = Vec::new();
        for _ in 0..state.count()? {
            hits.push((
                (state.u64()?, state.u16()?),
                state.u8()?,
                state.u64()?,
                state.u64()?,
            ));
        }
        state.finish()?;
        // Until their chunks are back, held tracks look like history, and may be more than it takes.
        tracks.spare(hits.len());
        for (track, layer, weight, age) in hits {
            self.credit(tracks, track, layer, weight, before(now, age));
        }
        Ok(())
    }
}
