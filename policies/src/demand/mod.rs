//! The default policy. `value` says what a chunk is worth, from `popularity`, `habits` and
//! `viewers`; `edges` finds the chunk that is worth least.

mod admission;
mod approx;
mod chunks;
mod derived;
mod edges;
mod habits;
mod live;
mod marks;
mod order;
mod pace;
mod popularity;
mod random;
mod requests;
mod saved;
mod sections;
mod sequels;
mod silence;
mod sweep;
mod titles;
mod track;
mod value;
mod viewers;

use std::fmt;
use std::ops::Range;
use std::time::Duration;

use slab::Slab;

use self::chunks::{Location, Offer, Spot};
use self::habits::{Choice, Habits, Unreported};
use self::live::Lags;
use self::order::Order;
use self::popularity::Popularity;
use self::random::Random;
use self::sections::Sections;
use self::sequels::Sequels;
use self::silence::Silence;
use self::titles::Title;
use self::track::Track;
use self::viewers::Viewer;
use crate::support::{Map, SlotTable};
use crate::{ChunkInfo, Policy, RestoreError, Slot, TrackInfo, ViewerEvent, ViewerInfo, Worth};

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
    /// Those of all live tracks.
    lags: Lags,
    sections: Sections,
    sequels: Sequels,
    silence: Silence,
    titles: Vec<Title>,
    by_stream: Map<u64, u32>,
    tracks: Slab<Track>,
    chunks: SlotTable<Option<Location>>,
    viewers: Slab<Viewer>,
    by_viewer: Map<u64, u32>,
    edges: Order,
    offer: Option<Offer>,
    /// The stream and track of the latest viewer to play on, whose miss is likely to come next.
    last_track: Option<((u64, u16), usize)>,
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
        let seconds = now.as_secs_f64();
        self.dismiss_silent(seconds);
        let location = self.locate(chunk);
        self.note_fetch(location);
        // A broadcast's newest chunk comes whether or not anybody reads it.
        let track = &self.tracks[location.track as usize];
        if track.broadcast.is_none() || location.end < track.reach().end {
            self.read(location, 1, seconds);
        }
        let offer = self.offer_at(location, chunk, now);
        self.lets_in(offer, chunk.bytes, free, seconds)
    }

    fn open(&mut self, stream: u64, tracks: &[TrackInfo], _now: Duration) {
        self.offer = None;
        for (number, info) in (0..=u16::MAX).zip(tracks) {
            let track = self.track_of(stream, number);
            self.tracks[track].describe(info);
            self.titles[self.tracks[track].title].is_open = true;
        }
    }

    fn live(&mut self, stream: u64, track: u16, window: Range<u64>, now: Duration) {
        self.offer = None;
        let track = self.track_of(stream, track);
        self.air(track, window, now.as_secs_f64());
    }

    fn end_live(&mut self, stream: u64, track: u16, now: Duration) {
        let track = self.track_of(stream, track);
        self.stop_airing(track, now.as_secs_f64());
    }

    fn derived(&mut self, stream: u64, track: u16, source: u16, work: f64, _now: Duration) {
        self.offer = None;
        let track = self.track_of(stream, track);
        self.derive(track, source, work);
    }

    fn watched_by(&mut self, stream: u64, person: u64, _now: Duration) {
        self.note_person(stream, person);
    }

    fn leads_to(&mut self, stream: u64, next: u64, _now: Duration) {
        self.note_hint(stream, next);
    }

    fn appraise(&mut self, chunk: &ChunkInfo, now: Duration) -> Option<Worth> {
        let title = &self.titles[*self.by_stream.get(&chunk.stream)? as usize];
        let &(_, track) = title.tracks.iter().find(|track| track.0 == chunk.track)?;
        let (track, layer) = (track as usize, usize::from(chunk.layer));
        let start = self.tracks[track].place(chunk.span.start);
        let spot = Spot {
            track,
            layer,
            start,
        };
        (layer < self.tracks[track].layers.len()).then(|| self.worth_at(spot, now.as_secs_f64()))
    }

    fn close(&mut self, stream: u64, now: Duration) {
        self.close_title(stream, now.as_secs_f64());
    }

    fn viewer(&mut self, event: ViewerEvent, viewer: &ViewerInfo, now: Duration) {
        self.offer = None;
        let now = now.as_secs_f64();
        self.follow(event, viewer, now);
        self.dismiss_silent(now);
    }

    fn save(&self, _now: Duration) -> Vec<u8> {
        self.to_bytes()()
    }

    fn snapshot(&self, _now: Duration) -> Box<dyn FnOnce() -> Vec<u8> + Send> {
        Box::new(self.to_bytes())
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
