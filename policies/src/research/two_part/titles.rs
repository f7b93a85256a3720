//! What the two-part cache holds and knows of each title.

use std::collections::BTreeSet;

use slab::Slab;

use super::order::{Order, Place};
use crate::research::clock::{Nanos, age, before};
use crate::research::groups::{Chunks, Group, Held};
use crate::support::{Map, Reader, Recall, Writer, mix};
use crate::{ChunkInfo, RestoreError, Slot};

const FORMAT: u8 = 1;

/// The part for prefixes.
pub(super) const A: usize = 0;
/// The part for later segments.
pub(super) const B: usize = 1;

/// The owner of chunks that were evicted, but that the caller has yet to be told of.
const DOOMED: u32 = u32::MAX;

/// Each track of a stream is a title: it has its own start, segments and viewers.
pub(super) type TitleKey = (u64, u16);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Valuation {
    Lrlfu,
    LruI,
}

impl Valuation {
    /// What is divided by the idle time to give the caching value.
    pub(super) fn weight(self, part: usize, requests: u32, segment: u32) -> f64 {
        match self {
            Self::Lrlfu => requests.into(),
            Self::LruI if part == A => 1.0,
            Self::LruI => 1.0 / f64::from(segment.max(1)),
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Title {
    key: TitleKey,
    pub(super) parts: [Group; 2],
    /// RF in the paper.
    pub(super) requests: u32,
    /// T′ in the paper.
    requested: Nanos,
    /// T − T′ at the last request, by which its segment bids for room.
    pub(super) gap: u64,
    pub(super) viewers: u32,
    /// How many more segments the requests now playing may bring in.
    pub(super) grants: u32,
    /// Where the held chunks end.
    pub(super) held_until: u64,
    /// Where the segment last let in ends.
    pub(super) granted_until: u64,
    places: [Option<Place>; 2],
}

impl Title {
    pub(super) fn request(&mut self, count: u32, now: Nanos) {
        self.requests = self.requests.saturating_add(count);
        self.gap = age(self.requested, now);
        self.requested = now;
    }

    fn is_held(&self) -> bool {
        self.parts.iter().any(|part| !part.is_empty())
    }
}

#[derive(Debug)]
pub(super) struct Titles {
    pub(super) valuation: Valuation,
    titles: Slab<Title>,
    numbers: Map<TitleKey, u32>,
    /// A chunk's owner is its title, and its tag twice its segment plus its part.
    chunks: Chunks,
    doomed: Group,
    pub(super) bytes: [u128; 2],
    /// The held titles that are not in play, for each part.
    orders: [Order; 2],
    in_play: BTreeSet<u32>,
    recall: Recall<(u32, Nanos)>,
}

fn lasting_name((stream, track): TitleKey) -> u64 {
    mix(stream).wrapping_add(track.into())
}

impl Titles {
    pub(super) fn new(valuation: Valuation) -> Self {
        Self {
            valuation,
            titles: Slab::new(),
            numbers: Map::default(),
            chunks: Chunks::default(),
            doomed: Group::default(),
            bytes: [0; 2],
            orders: Default::default(),
            in_play: BTreeSet::new(),
            recall: Recall::default(),
        }
    }

    pub(super) fn find(&self, key: TitleKey) -> Option<u32> {
        self.numbers.get(&key).copied()
    }

    /// A new title lasts only until the next [`change`](Self::change) that leaves it unused.
    pub(super) fn find_or_add(&mut self, key: TitleKey, now: Nanos) -> u32 {
        *self.numbers.entry(key).or_insert_with(|| {
            let (requests, requested) = self.recall.claim(lasting_name(key)).unwrap_or((0, now));
            self.titles.insert(Title {
                key,
                requests,
                requested,
                ..Title::default()
            }) as u32
        })
    }

    pub(super) fn get(&self, number: u32) -> &Title {
        &self.titles[number as usize]
    }

    /// The title that a chunk belongs to, and its key.
    pub(super) fn owner(&self, slot: Slot) -> Option<(u32, TitleKey)> {
        let number = self
            .chunks
            .get(slot)
            .filter(|held| held.owner != DOOMED)?
            .owner;
        Some((number, self.get(number).key))
    }

    /// A title's last chunk, and its segment.
    pub(super) fn tail(&self, number: u32) -> Option<(Slot, u32)> {
        let mut parts = self.get(number).parts.iter().rev();
        let (slot, held) = parts.find_map(|part| part.last(&self.chunks))?;
        Some((slot, held.tag / 2))
    }

    /// Changes a title and files it anew. With no chunks and no viewers, it is forgotten.
    pub(super) fn change<R>(&mut self, number: u32, change: impl FnOnce(&mut Title) -> R) -> R {
        let result = change(&mut self.titles[number as usize]);
        let segment = self.tail(number).map_or(0, |(_, segment)| segment);
        let title = &mut self.titles[number as usize];
        // A suffix that came back from a restart or a pin without its prefix is listed in A too.
        for (part, held) in [(A, title.is_held()), (B, !title.parts[B].is_empty())] {
            let weight = self.valuation.weight(part, title.requests, segment);
            let place = Place::new(weight, title.requested, number);
            let listed = held && title.viewers == 0;
            self.orders[part].refile(&mut title.places[part], listed.then_some(place));
        }
        if title.is_held() && title.viewers > 0 {
            self.in_play.insert(number);
        } else {
            self.in_play.remove(&number);
        }
        if !title.is_held() && title.viewers == 0 {
            self.numbers
                .remove(&self.titles.remove(number as usize).key);
        }
        result
    }

    /// Adds a chunk in a free slot.
    pub(super) fn insert(&mut self, number: u32, part: usize, slot: Slot, chunk: &ChunkInfo) {
        let held = Held {
            start: chunk.span.start,
            bytes: chunk.bytes,
            owner: number,
            tag: chunk.segment.min(u32::MAX / 2 - 1) * 2 + part as u32,
        };
        self.bytes[part] += u128::from(chunk.bytes);
        self.titles[number as usize].parts[part].insert(&mut self.chunks, slot, held);
        self.change(number, |title| {
            title.held_until = title.held_until.max(chunk.span.end)
        });
    }

    pub(super) fn remove(&mut self, slot: Slot) {
        match self.chunks.get(slot) {
            Some(held) if held.owner == DOOMED => self.doomed.remove(&mut self.chunks, slot),
            Some(held) => {
                self.detach(slot, held);
                self.change(held.owner, |_| ());
            }
            None => {}
        }
    }

    fn detach(&mut self, slot: Slot, held: Held) {
        let was_last = self.tail(held.owner).is_some_and(|(last, _)| last == slot);
        let (title, part) = (&mut self.titles[held.owner as usize], held.tag as usize % 2);
        title.parts[part].remove(&mut self.chunks, slot);
        self.bytes[part] -= u128::from(held.bytes);
        if was_last {
            title.held_until = held.start;
        }
    }

    /// Evicts the least valuable title that is not in play from A, or its last segment from B,
    /// if its value is under `bid`. Says whether there was one.
    pub(super) fn evict(&mut self, part: usize, bid: f64, now: Nanos) -> bool {
        let Some((number, _)) = self.orders[part]
            .least(now)
            .filter(|&(_, value)| value < bid)
        else {
            return false;
        };
        let last_segment = self.get(number).parts[B]
            .last(&self.chunks)
            .map(|(_, held)| held.tag);
        while let Some((slot, _)) = self.tail(number)
            && let Some(held) = self.chunks.get(slot)
            && (part == A || Some(held.tag) == last_segment)
        {
            self.detach(slot, held);
            self.doomed.insert(
                &mut self.chunks,
                slot,
                Held {
                    owner: DOOMED,
                    ..held
                },
            );
        }
        self.change(number, |title| title.granted_until = 0);
        true
    }

    /// Hands over a chunk that was evicted, last chunk first.
    pub(super) fn next_evicted(&mut self) -> Option<Slot> {
        let (slot, _) = self.doomed.last(&self.chunks)?;
        self.doomed.remove(&mut self.chunks, slot);
        Some(slot)
    }

    /// The last resort of a caller that must have room.
    pub(super) fn evict_in_play(&mut self) -> Option<Slot> {
        let (slot, _) = self.tail(*self.in_play.last()?)?;
        self.remove(slot);
        Some(slot)
    }

    pub(super) fn save(&self, now: Nanos) -> Vec<u8> {
        let mut state = Writer::new(FORMAT);
        state.count(self.titles.len());
        for (_, title) in &self.titles {
            state.u64(lasting_name(title.key)).u32(title.requests);
            state.u64(age(title.requested, now));
        }
        state.finish()
    }

    pub(super) fn restore(&mut self, state: &[u8], now: Nanos) -> Result<(), RestoreError> {
        let mut state = Reader::new(state, FORMAT)?;
        let mut titles = Vec::new();
        for _ in 0..state.count()? {
            titles.push((
                state.u64()?,
                Some((state.u32()?, before(now, state.u64()?))),
            ));
        }
        state.finish()?;
        self.recall = Recall::new(titles);
        Ok(())
    }
}
