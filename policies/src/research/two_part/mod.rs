//! The two-part cache, with LRLFU and LRU-i.

mod builder;
mod order;
mod titles;

use std::time::Duration;

pub use builder::TwoPartBuilder;
use titles::{A, B, TitleKey, Titles, Valuation};

use crate::research::clock::{Nanos, nanos};
use crate::support::Map;
use crate::{ChunkInfo, Policy, RestoreError, Slot, TrackInfo, ViewerEvent, ViewerInfo};

/// Keeps prefixes in part A of the cache and later segments in part B (Satsiou and Paterakis).
///
/// A prefix is always let in, and the least valuable title leaves A for it, suffix and all. Each
/// further request for a title may bring in one more segment, if it is worth more than the last
/// segments that must leave B for it. Titles in play are exempt. Segments are whatever
/// [`ChunkInfo::segment`] says, so any segmenter serves; growing or long segments fill B soonest.
///
/// A request is a viewer's [`Join`](ViewerEvent::Join). A stream that was never
/// [opened](Policy::open) has no viewers, so its reads count instead.
///
/// ```
/// let policy = mocha_policies::TwoPart::lrlfu().prefix_share(0.2).build()?;
/// # Ok::<(), mocha_policies::InvalidPolicy>(())
/// ```
#[derive(Debug)]
pub struct TwoPart {
    titles: Titles,
    parameters: TwoPartBuilder,
    capacity: [u128; 2],
    /// Where the prefix of each track of each open stream ends at the latest.
    prefix_ends: Map<u64, Box<[u64]>>,
    viewers: Map<u64, (TitleKey, u32)>,
}

impl TwoPart {
    /// LRLFU: in both parts a title is worth its requests over the time since the last one.
    pub fn lrlfu() -> TwoPartBuilder {
        TwoPartBuilder::new(Valuation::Lrlfu)
    }

    /// LRU-i: A is an LRU, and in B segment `i` is worth `1 / (i × time since the last request)`.
    pub fn lru_i() -> TwoPartBuilder {
        TwoPartBuilder::new(Valuation::LruI)
    }

    pub(crate) fn with(parameters: TwoPartBuilder) -> Self {
        Self {
            titles: Titles::new(parameters.valuation),
            parameters,
            capacity: [u64::MAX.into(); 2],
            prefix_ends: Map::default(),
            viewers: Map::default(),
        }
    }

    fn part_of(&self, chunk: &ChunkInfo) -> usize {
        let ends = self.prefix_ends.get(&chunk.stream);
        let end = ends.and_then(|ends| ends.get(usize::from(chunk.track)));
        let in_prefix = chunk.segment == 0 || end.is_some_and(|&end| chunk.segment_span.end <= end);
        if in_prefix { A } else { B }
    }

    /// Whether a part would be over its room with `bytes` more.
    fn overflows(&self, part: usize, bytes: u64) -> bool {
        let (held, room) = (self.titles.bytes, self.capacity);
        let lent = match part {
            A if self.parameters.lending => room[B].saturating_sub(held[B]),
            _ => 0,
        };
        held[part] + u128::from(bytes) > room[part] + lent
    }

    /// Lets in a chunk of a later segment if that segment is let in, or is next and has a grant.
    fn is_granted(&mut self, number: u32, chunk: &ChunkInfo) -> bool {
        let last_segment = self.titles.tail(number).map_or(0, |(_, segment)| segment);
        self.titles.change(number, |title| {
            if title.parts[A].is_empty() {
                return false;
            }
            if chunk.span.start < title.held_until.max(title.granted_until) {
                return true;
            }
            // A long chunk may reach over several segments, and neighbours may leave a small gap.
            let is_next =
                chunk.segment_span.start <= title.held_until || chunk.segment <= last_segment + 1;
            let granted = is_next && title.grants > 0;
            if granted {
                title.grants -= 1;
                title.granted_until = chunk.segment_span.end;
            }
            granted
        })
    }

    /// What a chunk of a later segment was worth when its title was last requested.
    fn bid(&self, chunk: &ChunkInfo) -> f64 {
        let title = self.titles.find((chunk.stream, chunk.track));
        title.map_or(0.0, |number| {
            let title = self.titles.get(number);
            let weight = self
                .titles
                .valuation
                .weight(B, title.requests, chunk.segment);
            order::value(weight, title.gap)
        })
    }

    /// Gives up on the rest of a segment that found no room, so that the suffix has no hole.
    fn refuse(&mut self, chunk: &ChunkInfo) {
        if let Some(number) = self.titles.find((chunk.stream, chunk.track)) {
            self.titles.change(number, |title| title.granted_until = 0);
        }
    }

    /// Evicts a title or a segment because the whole cache is full, whatever the parts say.
    fn make_room(&mut self, newcomer: Option<&ChunkInfo>, now: Nanos) -> bool {
        let a_is_over = self.titles.bytes[A] > self.capacity[A];
        if a_is_over && self.titles.evict(A, f64::INFINITY, now) {
            return true;
        }
        match newcomer.filter(|chunk| self.part_of(chunk) == B) {
            Some(chunk) => {
                let found = self.titles.evict(B, self.bid(chunk), now);
                if !found {
                    self.refuse(chunk);
                }
                found
            }
            None => [B, A]
                .into_iter()
                .any(|part| self.titles.evict(part, f64::INFINITY, now)),
        }
    }

    fn leave(&mut self, viewer: u64) {
        if let Some((_, number)) = self.viewers.remove(&viewer) {
            self.titles.change(number, |title| {
                title.viewers -= 1;
                title.grants = title.grants.min(title.viewers);
                if title.viewers == 0 {
                    title.granted_until = 0;
                }
            });
        }
    }

    /// Counts reads as requests where there are no viewers to count.
    fn read(&mut self, slot: Slot, count: u32, now: Duration) {
        if let Some((number, (stream, _))) = self.titles.owner(slot)
            && !self.prefix_ends.contains_key(&stream)
        {
            self.titles.change(number, |title| {
                if title.viewers == 0 {
                    title.request(count, nanos(now));
                    title.grants = 1;
                }
            });
        }
    }
}

impl Policy for TwoPart {
    fn uses_segments(&self) -> bool {
        true
    }

    fn name(&self) -> &'static str {
        match self.titles.valuation {
            Valuation::Lrlfu => "lrlfu",
            Valuation::LruI => "lru-i",
        }
    }

    fn admit(&mut self, chunk: &ChunkInfo, _free: u64, now: Duration) -> bool {
        let part = self.part_of(chunk);
        let title = self.titles.find((chunk.stream, chunk.track));
        if part == B && !title.is_some_and(|number| self.is_granted(number, chunk)) {
            return false;
        }
        let bid = if part == A {
            f64::INFINITY
        } else {
            self.bid(chunk)
        };
        let could_fit =
            u128::from(chunk.bytes) <= self.capacity[part] || part == A && self.parameters.lending;
        while self.overflows(part, chunk.bytes) {
            if !(could_fit && self.titles.evict(part, bid, nanos(now))) {
                self.refuse(chunk);
                return false;
            }
        }
        true
    }

    fn insert(&mut self, slot: Slot, chunk: &ChunkInfo, now: Duration) {
        self.titles.remove(slot);
        let number = self
            .titles
            .find_or_add((chunk.stream, chunk.track), nanos(now));
        self.titles.insert(number, self.part_of(chunk), slot, chunk);
        if self.titles.get(number).requests == 0 {
            self.read(slot, 1, now);
        }
    }

    fn remove(&mut self, slot: Slot) {
        self.titles.remove(slot);
    }

    fn evict(&mut self, newcomer: Option<&ChunkInfo>, now: Duration) -> Option<Slot> {
        self.titles.next_evicted().or_else(|| {
            if self.make_room(newcomer, nanos(now)) {
                self.titles.next_evicted()
            } else if newcomer.is_none() {
                self.titles.evict_in_play()
            } else {
                None
            }
        })
    }

    fn hit(&mut self, slot: Slot, count: u32, now: Duration) {
        self.read(slot, count, now);
    }

    fn surplus(&mut self, now: Duration) -> Option<Slot> {
        self.titles.next_evicted().or_else(|| {
            let part = [B, A].into_iter().find(|&part| self.overflows(part, 0))?;
            self.titles.evict(part, f64::INFINITY, nanos(now));
            self.titles.next_evicted()
        })
    }

    fn set_capacity(&mut self, bytes: u64) {
        let a = ((bytes as f64 * self.parameters.prefix_share) as u64).min(bytes);
        self.capacity = [a.into(), (bytes - a).into()];
    }

    fn open(&mut self, stream: u64, tracks: &[TrackInfo], _now: Duration) {
        let seconds = self.parameters.prefix.as_secs_f64();
        let end = |track: &TrackInfo| (seconds * track.units_per_second as f64).round() as u64;
        self.prefix_ends
            .insert(stream, tracks.iter().map(end).collect());
    }

    fn close(&mut self, stream: u64, _now: Duration) {
        self.prefix_ends.remove(&stream);
    }

    fn viewer(&mut self, event: ViewerEvent, viewer: &ViewerInfo, now: Duration) {
        let key = (viewer.stream, viewer.track);
        let goes_on = self
            .viewers
            .get(&viewer.id)
            .is_some_and(|&(old, _)| old == key);
        if event == ViewerEvent::Leave {
            self.leave(viewer.id);
        } else if event == ViewerEvent::Join || !goes_on {
            self.leave(viewer.id);
            let number = self.titles.find_or_add(key, nanos(now));
            self.viewers.insert(viewer.id, (key, number));
            self.titles.change(number, |title| {
                title.request(1, nanos(now));
                title.viewers += 1;
                title.grants += u32::from(!title.parts[A].is_empty());
            });
        }
    }

    fn save(&self, now: Duration) -> Vec<u8> {
        self.titles.save(nanos(now))
    }

    fn restore(&mut self, state: &[u8], now: Duration) -> Result<(), RestoreError> {
        self.titles.restore(state, nanos(now))
    }
}
