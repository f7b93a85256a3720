//! The default policy. `value` says what a chunk is worth, from `popularity`, `habits` and
//! `viewers`; `edges` finds the chunk that is worth least.

mod admission;
mod approx;
mod chunks;
mod edges;
mod habits;
mod marks;
mod order;
mod pace;
mod popularity;
mod random;
mod requests;
mod saved;
mod sweep;
mod titles;
mod track;
mod value;
mod viewers;

use std::fmt;
use std::time::Duration;

use slab::Slab;

use self::chunks::{Location, Offer};
use self::habits::{Choice, Habits, Unreported};
use self::order::Order;
use self::popularity::Popularity;
use self::random::Random;
use self::titles::Title;
use self::track::Track;
use self::viewers::Viewer;
use crate::support::{Map, SlotTable};
use crate::{ChunkInfo, Policy, RestoreError, Slot, TrackInfo, ViewerEvent, ViewerInfo};

/// Keeps the bytes most likely to be asked for soon. It has no parameters.
///
/// A chunk's value is the hits that it should earn per unit of time held, times its layer's
/// utility. That follows from the viewers now playing towards it and from what the policy learns
/// as it runs: how a title's popularity develops, where viewers start and stop, and which layers
/// they take. The head of a title counts extra, for a fast start. While there is free room every
/// chunk is kept; after that, only one that is worth more than the cheapest held, and whose
/// layer below is held.
///
/// It does best when told of [viewers](Policy::viewer) and [tracks](Policy::open). Without them
/// it goes by reads alone, and works as a general cache policy.
///
/// ```
/// use std::time::Duration;
/// use mocha_policies::{ChunkInfo, Demand, Policy, TrackInfo, ViewerEvent, ViewerInfo};
///
/// let (mut policy, now) = (Demand::default(), Duration::ZERO);
/// policy.open(7, &[TrackInfo::new(600, 1, 1)], now);
/// policy.viewer(ViewerEvent::Join, &ViewerInfo::new(1, 7, 300, 1), now);
/// policy.insert(0, &ChunkInfo::new(7, 290..300, 1000), now);
/// policy.insert(1, &ChunkInfo::new(7, 310..320, 1000), now);
/// // The chunk behind the viewer goes before the one that it is about to play.
/// assert_eq!(policy.evict(None, now), Some(0));
/// ```
#[derive(Default)]
pub struct Demand {
    popularity: Popularity,
    habits: Habits,
    choice: Choice,
    unreported: Unreported,
    titles: Vec<Title>,
    by_stream: Map<u64, u32>,
    tracks: Slab<Track>,
    chunks: SlotTable<Option<Location>>,
    viewers: Slab<Viewer>,
    by_viewer: Map<u64, u32>,
    edges: Order,
    offer: Option<Offer>,
    /// A running mean of the value of victims. Zero until there is one.
    price: f32,
    /// The chunks that have asked for room, which pace the sweep.
    offers: u32,
    random: Random,
}

impl Demand {
    /// The ticks that a chunk on the verge of eviction would wait for its next read.
    #[inline]
    fn holding_ticks(&self) -> f32 {
        if self.price > 0.0 {
            (1.0 / self.price).min(self.popularity.ticks())
        } else {
            0.0
        }
    }
}

impl Policy for Demand {
    fn name(&self) -> &'static str {
        "demand"
    }

    fn needs_viewers_at_once(&self) -> bool {
        false
    }

    fn insert(&mut self, slot: Slot, chunk: &ChunkInfo, now: Duration) {
        self.forget(slot);
        let offer = self.offer(chunk, now);
        self.hold(slot, offer.location, offer.value);
    }

    fn remove(&mut self, slot: Slot) {
        self.forget(slot);
    }

    fn evict(&mut self, newcomer: Option<&ChunkInfo>, now: Duration) -> Option<Slot> {
        let newcomer = newcomer.map(|chunk| (self.offer(chunk, now), chunk.bytes));
        let ceiling = newcomer.map_or(f32::INFINITY, |(offer, _)| offer.value);
        let Some(victim) = self.cheapest(ceiling, now.as_secs_f64()) else {
            if let Some((offer, bytes)) = newcomer {
                self.refuse(offer, bytes);
            }
            return None;
        };
        self.price += (victim.value - self.price) / if self.price > 0.0 { 256.0 } else { 1.0 };
        self.release(victim.slot, victim.spot);
        Some(victim.slot)
    }

    fn hit(&mut self, slot: Slot, count: u32, now: Duration) {
        if let Some(chunk) = self.chunks[slot] {
            self.read(chunk, count, now.as_secs_f64());
        }
    }

    fn needs_hits_of_viewers(&self) -> bool {
        false
    }

    fn admit(&mut self, chunk: &ChunkInfo, free: u64, now: Duration) -> bool {
        let location = self.locate(chunk);
        self.note_fetch(location);
        self.read(location, 1, now.as_secs_f64());
        let offer = self.offer_at(location, chunk, now);
        self.lets_in(offer, chunk.bytes, free, now.as_secs_f64())
    }

    fn open(&mut self, stream: u64, tracks: &[TrackInfo], _now: Duration) {
        self.offer = None;
        for (number, info) in (0..=u16::MAX).zip(tracks) {
            let track = self.track_of(stream, number);
            self.tracks[track].describe(info);
            self.titles[self.tracks[track].title].is_open = true;
        }
    }

    fn close(&mut self, stream: u64, _now: Duration) {
        self.close_title(stream);
    }

    fn viewer(&mut self, event: ViewerEvent, viewer: &ViewerInfo, now: Duration) {
        self.offer = None;
        self.follow(event, viewer, now.as_secs_f64());
    }

    fn save(&self, _now: Duration) -> Vec<u8> {
        self.to_bytes()
    }

    fn restore(&mut self, state: &[u8], now: Duration) -> Result<(), RestoreError> {
        let (mut restored, outcome) = match Self::from_bytes(state) {
            Ok(restored) => (restored, Ok(())),
            Err(error) => (Self::default(), Err(error)),
        };
        restored.inherit(self, now.as_secs_f64());
        *self = restored;
        outcome
    }
}

impl fmt::Debug for Demand {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Demand")
            .field("titles", &self.titles.len())
            .field("viewers", &self.viewers.len())
            .field("price", &self.price)
            .finish_non_exhaustive()
    }
}
