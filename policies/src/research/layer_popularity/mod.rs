//! Mocha's replacement policy.

mod builder;
mod tracks;
mod window;

use std::time::Duration;

pub use builder::LayerPopularityBuilder;
use tracks::{Standing, TrackKey, Tracks, WHOLE_PLAY};
use window::Window;

use crate::research::clock::nanos;
use crate::research::groups::{Chunks, Held};
use crate::support::Map;
use crate::{ChunkInfo, Policy, RestoreError, Slot, TrackInfo, ViewerEvent, ViewerInfo};

/// Evicts from the least popular layer, last chunk first (Rejaie and Kangasharju, 2001).
///
/// A session adds `time played / length` to the popularity of each layer that it played, and a
/// layer's value is its popularity times its [utility](TrackInfo::utilities). The victim is always
/// a track's top layer. Layers in play are locked, so that a stream cannot thrash itself.
///
/// A stream that was never [opened](Policy::open) has no sessions, so its reads count instead.
///
/// ```
/// # use std::time::Duration;
/// let policy = mocha_policies::LayerPopularity::builder()
///     .window(Duration::from_secs(24 * 3600))
///     .water_marks(0.90, 0.95)
///     .build()?;
/// # Ok::<(), mocha_policies::InvalidPolicy>(())
/// ```
#[derive(Debug)]
pub struct LayerPopularity {
    tracks: Tracks,
    window: Window,
    /// A chunk's owner is its track, and its tag its layer.
    chunks: Chunks,
    sessions: Map<u64, Session>,
    bytes: u128,
    capacity: u64,
    low: f64,
    high: f64,
    /// The high water mark was passed, and the low one is not reached yet.
    flushing: bool,
}

#[derive(Debug)]
struct Session {
    track: TrackKey,
    position: u64,
    layers: u8,
    /// Axis units played of each layer.
    played: Vec<u64>,
}

impl LayerPopularity {
    /// With an infinite window, as in the paper, and no room left free.
    pub fn new() -> Self {
        Self::with(Self::builder())
    }

    /// Starts from the defaults of [`new`](Self::new).
    pub fn builder() -> LayerPopularityBuilder {
        LayerPopularityBuilder::default()
    }

    fn with(parameters: LayerPopularityBuilder) -> Self {
        Self {
            tracks: Tracks::new(parameters.history),
            window: Window::new(parameters.window),
            chunks: Chunks::default(),
            sessions: Map::default(),
            bytes: 0,
            capacity: u64::MAX,
            low: parameters.low,
            high: parameters.high,
            flushing: false,
        }
    }

    fn tail(&self, of: Standing) -> Option<(Slot, Held)> {
        self.tracks.get(of.track).layers[of.layer]
            .chunks
            .last(&self.chunks)
    }

    fn flush(&mut self, victim: Standing) -> Option<Slot> {
        let (slot, _) = self.tail(victim)?;
        self.remove(slot);
        self.tracks.shrink_spare();
        Some(slot)
    }

    /// What is being played is always worth keeping. What was only prefetched must earn its room.
    fn displaces(&self, newcomer: &ChunkInfo, victim: Standing) -> bool {
        let Some(number) = self.tracks.find((newcomer.stream, newcomer.track)) else {
            return true;
        };
        let (track, layer) = (self.tracks.get(number), usize::from(newcomer.layer));
        if number == victim.track {
            let tail = self.tail(victim).map_or(0, |(_, held)| held.start);
            return (layer, newcomer.span.start) < (victim.layer, tail);
        }
        track.length.is_none() || track.is_locked(layer) || track.value(layer) >= victim.value
    }

    /// Counts reads as sessions where there are none to count.
    fn read(&mut self, held: Held, count: u32, now: Duration) {
        let track = self.tracks.get(held.owner as usize);
        if track.length.is_none() {
            let chunks = track.layers[held.tag as usize].chunks.len() as u64;
            let (key, weight) = (track.key, u64::from(count) * WHOLE_PLAY / chunks.max(1));
            self.window
                .credit(&mut self.tracks, key, held.tag as u8, weight, nanos(now));
        }
    }

    /// Moves a viewer's locks. `None` stands for no viewer at all.
    fn relock(&mut self, track: TrackKey, from: Option<u8>, to: Option<u8>) {
        self.tracks.using(track, |track| {
            track.viewers = track.viewers + u32::from(to.is_some()) - u32::from(from.is_some());
            (0..to.unwrap_or(0)).for_each(|layer| track.layer(layer.into()).locks += 1);
            (0..from.unwrap_or(0)).for_each(|layer| track.layer(layer.into()).locks -= 1);
        });
    }

    fn end_session(&mut self, viewer: u64, now: Duration) {
        let Some(session) = self.sessions.remove(&viewer) else {
            return;
        };
        let length = self
            .tracks
            .find(session.track)
            .and_then(|number| self.tracks.get(number).length);
        for (layer, played) in (0..=u8::MAX).zip(session.played) {
            if let Some(length) = length.filter(|_| played > 0) {
                let weight =
                    u128::from(played) * u128::from(WHOLE_PLAY) / u128::from(length.max(played));
                self.window.credit(
                    &mut self.tracks,
                    session.track,
                    layer,
                    weight as u64,
                    nanos(now),
                );
            }
        }
        self.relock(session.track, Some(session.layers), None);
    }
}

impl Default for LayerPopularity {
    fn default() -> Self {
        Self::new()
    }
}

impl Policy for LayerPopularity {
    fn name(&self) -> &'static str {
        "mocha"
    }

    fn insert(&mut self, slot: Slot, chunk: &ChunkInfo, now: Duration) {
        self.remove(slot);
        let number = self.tracks.find_or_add((chunk.stream, chunk.track));
        let held = Held {
            start: chunk.span.start,
            bytes: chunk.bytes,
            owner: number as u32,
            tag: chunk.layer.into(),
        };
        self.tracks.change(number, |track| {
            track
                .layer(chunk.layer.into())
                .chunks
                .insert(&mut self.chunks, slot, held);
        });
        self.bytes += u128::from(chunk.bytes);
        self.read(held, 1, now);
    }

    fn remove(&mut self, slot: Slot) {
        if let Some(held) = self.chunks.get(slot) {
            self.bytes -= u128::from(held.bytes);
            self.tracks.change(held.owner as usize, |track| {
                track
                    .layer(held.tag as usize)
                    .chunks
                    .remove(&mut self.chunks, slot);
            });
        }
    }

    fn evict(&mut self, newcomer: Option<&ChunkInfo>, now: Duration) -> Option<Slot> {
        self.window.expire(&mut self.tracks, nanos(now));
        let victim = self.tracks.least()?;
        if newcomer.is_some_and(|newcomer| victim.locked || !self.displaces(newcomer, victim)) {
            return None;
        }
        self.flush(victim)
    }

    fn hit(&mut self, slot: Slot, count: u32, now: Duration) {
        if let Some(held) = self.chunks.get(slot) {
            self.read(held, count, now);
        }
    }

    fn surplus(&mut self, now: Duration) -> Option<Slot> {
        let mark = if self.flushing { self.low } else { self.high };
        self.flushing = self.bytes as f64 > self.capacity as f64 * mark;
        if !self.flushing {
            return None;
        }
        self.window.expire(&mut self.tracks, nanos(now));
        let victim = self.tracks.least().filter(|victim| !victim.locked)?;
        self.flush(victim)
    }

    fn set_capacity(&mut self, bytes: u64) {
        self.capacity = bytes;
    }

    fn open(&mut self, stream: u64, tracks: &[TrackInfo], _now: Duration) {
        for (number, info) in (0..=u16::MAX).zip(tracks) {
            let number = self.tracks.find_or_add((stream, number));
            self.tracks.change(number, |track| {
                track.length = Some(info.length);
                track.utilities.clone_from(&info.utilities);
            });
        }
    }

    fn close(&mut self, stream: u64, _now: Duration) {
        // Open tracks are never forgotten, so their numbers have no gaps.
        for number in 0..=u16::MAX {
            let Some(number) = self.tracks.find((stream, number)) else {
                break;
            };
            self.tracks.change(number, |track| track.length = None);
        }
    }

    fn viewer(&mut self, event: ViewerEvent, viewer: &ViewerInfo, now: Duration) {
        let track = (viewer.stream, viewer.track);
        let session = self.sessions.get_mut(&viewer.id);
        match session.filter(|session| session.track == track && event != ViewerEvent::Join) {
            Some(session) => {
                if event != ViewerEvent::Seek {
                    let layers = usize::from(session.layers);
                    session.played.resize(layers.max(session.played.len()), 0);
                    for played in &mut session.played[..layers] {
                        *played = played.saturating_add(viewer.position.abs_diff(session.position));
                    }
                }
                session.position = viewer.position;
                let before = std::mem::replace(&mut session.layers, viewer.layers);
                if before != viewer.layers {
                    self.relock(track, Some(before), Some(viewer.layers));
                }
            }
            None => {
                self.end_session(viewer.id, now);
                self.relock(track, None, Some(viewer.layers));
                let ViewerInfo {
                    position, layers, ..
                } = *viewer;
                let played = Vec::new();
                self.sessions.insert(
                    viewer.id,
                    Session {
                        track,
                        position,
                        layers,
                        played,
                    },
                );
            }
        }
        if event == ViewerEvent::Leave {
            self.end_session(viewer.id, now);
        }
    }

    fn save(&self, now: Duration) -> Vec<u8> {
        self.window.save(&self.tracks, nanos(now))
    }

    fn restore(&mut self, state: &[u8], now: Duration) -> Result<(), RestoreError> {
        self.window.restore(&mut self.tracks, state, nanos(now))
    }
}
