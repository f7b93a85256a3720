//! The popularity list: each track's layers, and the order in which they would be flushed.

use std::collections::{BTreeMap, BTreeSet};

use slab::Slab;

use crate::research::groups::Group;
use crate::support::Map;

/// A stream and one of its tracks.
pub(super) type TrackKey = (u64, u16);

/// Weighted hits in fixed point, so that taking an expired one off again is exact.
pub(super) const WHOLE_PLAY: u64 = 1 << 24;

#[derive(Debug, Default)]
pub(super) struct Layer {
    pub(super) chunks: Group,
    pub(super) popularity: u64,
    /// The viewers that play it now.
    pub(super) locks: u32,
}

/// Where a track's top layer stands. The least is flushed first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Standing {
    pub(super) locked: bool,
    /// The bits of a float that is not negative, which order as it does.
    pub(super) value: u64,
    used: u64,
    pub(super) track: usize,
    pub(super) layer: usize,
}

#[derive(Debug, Default)]
pub(super) struct Track {
    pub(super) key: TrackKey,
    /// Tells this track from an earlier one of the same key, which was forgotten.
    pub(super) serial: u64,
    /// Known while the stream is open.
    pub(super) length: Option<u64>,
    pub(super) utilities: Vec<f64>,
    pub(super) layers: Vec<Layer>,
    pub(super) viewers: u32,
    /// When it was last played, on a clock that ticks with each use of any track.
    pub(super) used: u64,
    standing: Option<Standing>,
    /// Its key in the history.
    retired: Option<u64>,
}

impl Track {
    pub(super) fn layer(&mut self, layer: usize) -> &mut Layer {
        if layer >= self.layers.len() {
            self.layers.reserve_exact(layer + 1 - self.layers.len());
            self.layers.resize_with(layer + 1, Layer::default);
        }
        &mut self.layers[layer]
    }

    pub(super) fn value(&self, layer: usize) -> u64 {
        let popularity = self.layers.get(layer).map_or(0, |layer| layer.popularity);
        let value = popularity as f64 * self.utilities.get(layer).unwrap_or(&1.0);
        if value > 0.0 { value.to_bits() } else { 0 }
    }

    pub(super) fn is_locked(&self, layer: usize) -> bool {
        self.layers.get(layer).is_some_and(|layer| layer.locks > 0)
    }
}

#[derive(Debug, Default)]
pub(super) struct Tracks {
    tracks: Slab<Track>,
    numbers: Map<TrackKey, usize>,
    /// Only a track's top layer is listed: the layers above a flushed one would be useless.
    list: BTreeSet<Standing>,
    /// Tracks with no chunks, viewers or open stream, longest unused first.
    history: BTreeMap<u64, usize>,
    history_limit: usize,
    /// Room in the history beyond its limit, for what a restart brought back.
    spare: usize,
    clock: u64,
}

impl Tracks {
    pub(super) fn new(history_limit: usize) -> Self {
        Self {
            history_limit,
            ..Self::default()
        }
    }

    pub(super) fn spare(&mut self, tracks: usize) {
        self.spare = tracks;
    }

    pub(super) fn get(&self, number: usize) -> &Track {
        &self.tracks[number]
    }

    pub(super) fn find(&self, key: TrackKey) -> Option<usize> {
        self.numbers.get(&key).copied()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Track> {
        self.tracks.iter().map(|(_, track)| track)
    }

    pub(super) fn least(&self) -> Option<Standing> {
        self.list.first().copied()
    }

    /// Gives back spare room as the cache turns over, so that restarts do not add up.
    pub(super) fn shrink_spare(&mut self) {
        self.spare = self.spare.saturating_sub(1);
    }

    /// A new track is filed by the next [`change`](Self::change).
    pub(super) fn find_or_add(&mut self, key: TrackKey) -> usize {
        *self.numbers.entry(key).or_insert_with(|| {
            self.clock += 1;
            let (serial, used) = (self.clock, self.clock);
            self.tracks.insert(Track {
                key,
                serial,
                used,
                ..Track::default()
            })
        })
    }

    /// Changes a track, which is made if need be and counts as just played.
    pub(super) fn using<R>(&mut self, key: TrackKey, change: impl FnOnce(&mut Track) -> R) -> R {
        let number = self.find_or_add(key);
        self.clock += 1;
        self.tracks[number].used = self.clock;
        self.change(number, change)
    }

    /// Changes a track and files it where it then belongs, which may mean forgetting it.
    pub(super) fn change<R>(&mut self, number: usize, change: impl FnOnce(&mut Track) -> R) -> R {
        let track = &mut self.tracks[number];
        let result = change(track);
        let top = track
            .layers
            .iter()
            .rposition(|layer| !layer.chunks.is_empty());
        let standing = top.map(|layer| Standing {
            locked: track.is_locked(layer),
            value: track.value(layer),
            used: track.used,
            track: number,
            layer,
        });
        if standing != track.standing {
            if let Some(old) = std::mem::replace(&mut track.standing, standing) {
                self.list.remove(&old);
            }
            self.list.extend(standing);
        }
        if let Some(old) = track.retired.take() {
            self.history.remove(&old);
        }
        if standing.is_none() && track.viewers == 0 && track.length.is_none() {
            track.retired = Some(track.used);
            self.history.insert(track.used, number);
        }
        while self.history.len() > self.history_limit.saturating_add(self.spare)
            && let Some((_, oldest)) = self.history.pop_first()
        {
            self.numbers.remove(&self.tracks.remove(oldest).key);
        }
        result
    }
}
