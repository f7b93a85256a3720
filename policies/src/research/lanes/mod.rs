//! The books of the policies that rank whole layers of tracks, here called lanes.
//!
//! [`Lanes`] knows each lane's chunks, viewers and rate of requests, and keeps the lanes in the
//! order that a [`Scheme`] gives. All rates decay alike, so their logarithms order the lanes
//! without being touched, and no decision scans the cache.

mod lane;
mod saved;
mod viewers;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Debug;
use std::time::Duration;

pub(crate) use lane::{Lane, LaneKey, length_tag, log_add, ordered};
use slab::Slab;
pub(crate) use viewers::Step;

use crate::research::clock::nanos;
use crate::research::groups::{Chunks, Held};
use crate::support::Map;
use crate::{ChunkInfo, InvalidPolicy, Slot, TrackInfo, ViewerInfo};

/// How long requests are remembered, unless a policy is told otherwise.
pub(crate) const WINDOW: Duration = Duration::from_secs(6 * 3600);

/// Checks the time in which a request's weight falls to 1/e.
pub(crate) fn check_window(window: Duration) -> Result<Duration, InvalidPolicy> {
    let valid = window >= Duration::from_secs(1);
    InvalidPolicy::check(
        valid,
        "the window",
        "at least 1 s",
        format_args!("{window:?}"),
    )?;
    Ok(window)
}

/// What one policy adds to the books.
pub(crate) trait Scheme: Debug {
    /// What it keeps about each lane.
    type State: Debug + Default;

    /// The lane's place in the order of eviction, lowest first, after any change to it.
    fn rank(&mut self, lane: &mut Lane<Self::State>, chunks: &Chunks) -> Option<f64>;

    /// A chunk at `start` has come or gone.
    fn changed(&mut self, _lane: &mut Lane<Self::State>, _chunks: &Chunks, _start: u64) {}

    /// A viewer has come, moved or gone.
    fn moved(&mut self, _lane: &mut Lane<Self::State>, _chunks: &Chunks, _step: &Step) {}
}

#[derive(Debug)]
pub(crate) struct Lanes<S: Scheme> {
    pub(crate) scheme: S,
    pub(crate) chunks: Chunks,
    /// The bytes of all chunks.
    pub(crate) bytes: u128,
    lanes: Slab<Lane<S::State>>,
    numbers: BTreeMap<LaneKey, u32>,
    /// Rank, then the highest layer first, then the lane's number.
    order: BTreeSet<(i64, u8, u32)>,
    streams: Map<u64, Box<[TrackInfo]>>,
    viewers: Map<u64, ViewerInfo>,
    /// The saved requests and watched time of lanes that have not come back yet.
    recalled: Map<LaneKey, (f64, f64)>,
    window: f64,
}

impl<S: Scheme> Lanes<S> {
    pub(crate) fn new(scheme: S, window: Duration) -> Self {
        Self {
            scheme,
            chunks: Chunks::default(),
            bytes: 0,
            lanes: Slab::new(),
            numbers: BTreeMap::new(),
            order: BTreeSet::new(),
            streams: Map::default(),
            viewers: Map::default(),
            recalled: Map::default(),
            window: window.as_secs_f64(),
        }
    }

    /// The logarithm of the weight of one request at `now`.
    pub(crate) fn weight(&self, now: Duration) -> f64 {
        nanos(now) as f64 / 1e9 / self.window
    }

    pub(crate) fn get(&self, number: u32) -> Option<&Lane<S::State>> {
        self.lanes.get(number as usize)
    }

    pub(crate) fn of(&self, chunk: &ChunkInfo) -> Option<&Lane<S::State>> {
        self.at(LaneKey::of(chunk))
    }

    pub(crate) fn at(&self, key: LaneKey) -> Option<&Lane<S::State>> {
        self.get(*self.numbers.get(&key)?)
    }

    /// The higher layers of a lane's track, lowest first.
    pub(crate) fn above(&self, lane: &Lane<S::State>) -> impl Iterator<Item = &Lane<S::State>> {
        let top = LaneKey {
            layer: u8::MAX,
            ..lane.key
        };
        let numbers = self.numbers.range(lane.key..=top).skip(1);
        numbers.filter_map(|(_, &number)| self.get(number))
    }

    /// The logarithm of the requests for a chunk's lane. The chunk itself shows that there was one.
    pub(crate) fn requests(&self, chunk: &ChunkInfo, now: Duration) -> f64 {
        let counted = self.of(chunk).map(|lane| lane.requests);
        counted
            .filter(|requests| requests.is_finite())
            .unwrap_or_else(|| self.weight(now))
    }

    pub(crate) fn track(&self, stream: u64, track: u16) -> Option<&TrackInfo> {
        self.streams.get(&stream)?.get(usize::from(track))
    }

    /// The lane of the lowest rank, and that rank.
    pub(crate) fn lowest(&self) -> Option<(&Lane<S::State>, f64)> {
        let lane = self.get(self.order.first()?.2)?;
        Some((lane, lane.rank?))
    }

    /// Drops the last chunk of the lowest lane.
    pub(crate) fn pop_lowest(&mut self) -> Option<Slot> {
        let (slot, _) = self.lowest()?.0.group.last(&self.chunks)?;
        self.remove(slot).then_some(slot)
    }

    /// Adds a chunk. Within its lane it is sorted by `start`, which need not be its position.
    pub(crate) fn insert(
        &mut self,
        slot: Slot,
        chunk: &ChunkInfo,
        (start, tag): (u64, u32),
        now: Duration,
    ) {
        self.remove(slot);
        let (owner, weight) = (self.find_or_add(LaneKey::of(chunk)), self.weight(now));
        let held = Held {
            start,
            bytes: chunk.bytes,
            owner,
            tag: tag.min(u32::MAX - 1),
        };
        self.bytes += u128::from(chunk.bytes);
        let lane = &mut self.lanes[owner as usize];
        lane.group.insert(&mut self.chunks, slot, held);
        lane.bytes += u128::from(chunk.bytes);
        if lane.requests == f64::NEG_INFINITY {
            lane.request(1, weight, now);
        }
        self.scheme.changed(lane, &self.chunks, start);
        self.settle(owner);
    }

    /// Says whether the slot was held.
    pub(crate) fn remove(&mut self, slot: Slot) -> bool {
        let Some(held) = self.chunks.get(slot) else {
            return false;
        };
        self.bytes -= u128::from(held.bytes);
        let lane = &mut self.lanes[held.owner as usize];
        lane.group.remove(&mut self.chunks, slot);
        lane.bytes -= u128::from(held.bytes);
        self.scheme.changed(lane, &self.chunks, held.start);
        self.settle(held.owner);
        true
    }

    /// Where there are no viewers to count, a read of a lane's first chunk is a request.
    pub(crate) fn hit(&mut self, slot: Slot, count: u32, now: Duration) {
        let Some(Held { owner, .. }) = self.chunks.get(slot) else {
            return;
        };
        let lane = &self.lanes[owner as usize];
        if lane.viewers == 0 && count > 0 && lane.group.first() == Some(slot) {
            let weight = self.weight(now);
            self.lanes[owner as usize].request(count, weight, now);
            self.settle(owner);
        }
    }

    pub(crate) fn open(&mut self, stream: u64, tracks: &[TrackInfo]) {
        self.streams.insert(stream, tracks.into());
        for number in self.numbers_of(stream) {
            let lane = &mut self.lanes[number as usize];
            lane.reshape(tracks.get(usize::from(lane.key.track)));
            self.settle(number);
        }
    }

    pub(crate) fn close(&mut self, stream: u64) {
        self.streams.remove(&stream);
        for number in self.numbers_of(stream) {
            self.settle(number);
        }
    }

    /// Changes what the scheme keeps about a lane, and ranks the lane anew.
    pub(crate) fn change(&mut self, number: u32, change: impl FnOnce(&mut S::State)) {
        if let Some(lane) = self.lanes.get_mut(number as usize) {
            change(&mut lane.state);
            self.settle(number);
        }
    }

    pub(crate) fn numbers_of(&self, stream: u64) -> Vec<u32> {
        let lanes = self.numbers.range(LaneKey::new(stream, 0, 0)..);
        let own = lanes.take_while(|(key, _)| key.stream == stream);
        own.map(|(_, &number)| number).collect()
    }

    fn find_or_add(&mut self, key: LaneKey) -> u32 {
        if let Some(&number) = self.numbers.get(&key) {
            return number;
        }
        let number = self.lanes.vacant_key() as u32;
        let mut lane = Lane::new(key, number);
        lane.reshape(self.track(key.stream, key.track));
        if let Some(recalled) = self.recalled.remove(&key) {
            (lane.requests, lane.watched) = recalled;
        }
        self.lanes.insert(lane);
        self.numbers.insert(key, number);
        number
    }

    /// Puts a changed lane in its place, or forgets it if nothing refers to it any more.
    fn settle(&mut self, number: u32) {
        let lane = &mut self.lanes[number as usize];
        let rank = self.scheme.rank(lane, &self.chunks);
        let layer = !lane.key.layer;
        let place = |rank: Option<f64>| rank.map(|rank| (ordered(rank), layer, number));
        let (old, new) = (place(lane.rank), place(rank));
        lane.rank = rank;
        if old != new {
            old.map(|old| self.order.remove(&old));
            self.order.extend(new);
        }
        let unused = lane.viewers == 0 && lane.group.is_empty();
        if unused && !self.streams.contains_key(&lane.key.stream) {
            self.numbers.remove(&self.lanes.remove(number as usize).key);
        }
    }
}

/// The methods of [`Policy`](crate::Policy) that only pass a call on to `self.lanes`.
macro_rules! pass_to_lanes {
    () => {
        fn hit(&mut self, slot: $crate::Slot, count: u32, now: Duration) {
            self.lanes.hit(slot, count, now);
        }

        fn needs_hits_of_viewers(&self) -> bool {
            false
        }

        fn open(&mut self, stream: u64, tracks: &[$crate::TrackInfo], _now: Duration) {
            self.lanes.open(stream, tracks);
        }

        fn close(&mut self, stream: u64, _now: Duration) {
            self.lanes.close(stream);
        }

        fn save(&self, now: Duration) -> Vec<u8> {
            self.lanes.save_alone(now)
        }

        fn restore(&mut self, state: &[u8], now: Duration) -> Result<(), $crate::RestoreError> {
            self.lanes.restore_alone(state, now)
        }
    };
}
pub(crate) use pass_to_lanes;
