//! Batching and patching behind the best prefix of each title.

mod cost;
mod threshold;
mod windows;

use std::collections::BTreeSet;
use std::time::Duration;

use cost::Savings;
use windows::Windows;

use crate::research::clock::nanos;
use crate::research::lanes::{Lanes, WINDOW, check_window, length_tag};
use crate::support::{Reader, Writer};
use crate::{
    ChunkInfo, InvalidPolicy, Policy, RestoreError, Slot, TrackInfo, ViewerEvent, ViewerInfo,
};

const FORMAT: u8 = 1;

/// Keeps the prefix of each title that saves most, and lets viewers who start close together share
/// one fetch of the rest (after Wang, Sen, Adler and Towsley, 2002).
///
/// Prefixes and thresholds follow each title's measured rate of requests. In the paper a late
/// viewer buffers the shared stream itself. Here the cache does so for it, in a running window, so
/// that any player will do. Windows have the room that prefixes leave, and the longest yield first.
#[derive(Debug)]
pub struct SharedStreams {
    /// Each chunk's tag is its length.
    prefixes: Lanes<Savings>,
    windows: Windows,
    /// Held, but neither in a prefix nor in a window.
    spent: BTreeSet<Slot>,
    share: f64,
    /// The bytes that prefixes may take.
    room: u128,
    window: Duration,
    /// For how long requests have been counted, and when that was last brought up to date.
    counted: (Duration, Option<Duration>),
}

impl SharedStreams {
    pub(crate) const SHARE: f64 = 0.5;

    /// Viewers who come while the first still plays the prefix share its fetch of the suffix.
    ///
    /// Prefixes take at most `share` of the capacity, and requests are counted over about the last
    /// `window`. Selected by name, it has a half and 6 hours.
    ///
    /// # Errors
    ///
    /// Unless the share is above 0 and at most 1, and the window is at least a second.
    pub fn batching(share: f64, window: Duration) -> Result<Self, InvalidPolicy> {
        Self::checked(false, share, window)
    }

    /// As [`batching`](Self::batching), and later viewers share the fetch too, for as long as that
    /// is cheaper than a new one. Each gets what it has missed from the origin, as a patch.
    ///
    /// # Errors
    ///
    /// As for `batching`.
    pub fn patching(share: f64, window: Duration) -> Result<Self, InvalidPolicy> {
        Self::checked(true, share, window)
    }

    fn checked(patches: bool, share: f64, window: Duration) -> Result<Self, InvalidPolicy> {
        let valid = share > 0.0 && share <= 1.0;
        InvalidPolicy::check(valid, "the share", "above 0 and at most 1", share)?;
        Ok(Self::with(patches, share, check_window(window)?))
    }

    pub(crate) fn with_defaults(patches: bool) -> Self {
        Self::with(patches, Self::SHARE, WINDOW)
    }

    fn with(patches: bool, share: f64, window: Duration) -> Self {
        Self {
            prefixes: Lanes::new(Savings::new(patches), window),
            windows: Windows::new(),
            spent: BTreeSet::new(),
            share,
            room: u128::MAX,
            window,
            counted: (Duration::ZERO, None),
        }
    }

    fn advance(&mut self, now: Duration) {
        let (counted, then) = self.counted;
        let counted = counted.saturating_add(now.saturating_sub(then.unwrap_or(now)));
        self.counted = (counted, then.max(Some(now)));
        let weight = self.prefixes.weight(now);
        self.prefixes.scheme.advance(weight, self.window, counted);
    }

    fn fits(&self, chunk: &ChunkInfo) -> bool {
        self.prefixes.bytes + u128::from(chunk.bytes) <= self.room
    }

    /// Whether a chunk has or can win a place among the prefixes.
    fn is_prefix(&self, chunk: &ChunkInfo, now: Duration) -> bool {
        let (length, start) = self.prefixes.of(chunk).map_or((0.0, 0.0), |lane| {
            (lane.seconds(lane.length), lane.seconds(chunk.span.start))
        });
        let requests = self.prefixes.requests(chunk, now);
        let bid = self.prefixes.scheme.worth(requests, length, start);
        let outbids = self.prefixes.lowest().is_some_and(|low| low.1 < bid);
        self.fits(chunk) || outbids && u128::from(chunk.bytes) <= self.room
    }

    /// Takes off the prefix chunk that saves least.
    fn shorten(&mut self) -> Option<(Slot, ChunkInfo)> {
        let (lane, _) = self.prefixes.lowest()?;
        let (key, (slot, held)) = (lane.key, lane.group.last(&self.prefixes.chunks)?);
        self.remove(slot);
        let span = held.start..held.start.saturating_add(held.tag.into());
        let chunk = ChunkInfo::new(key.stream, span, held.bytes);
        Some((slot, chunk.in_layer(key.track, key.layer)))
    }

    fn hold_for_viewers(&mut self, slot: Slot, chunk: &ChunkInfo, now: Duration) {
        if !self.windows.hold(slot, chunk, now) {
            self.spent.insert(slot);
        }
    }

    /// Takes off the far end of the longest window, if its viewer waits longer than `wait`.
    fn narrow(&mut self, wait: f64) -> Option<Slot> {
        let (slot, longest) = self.windows.lanes.longest_wait()?;
        (wait < longest && self.windows.lanes.remove(slot)).then_some(slot)
    }
}

impl Policy for SharedStreams {
    fn name(&self) -> &'static str {
        if self.prefixes.scheme.patches {
            "patching"
        } else {
            "batching"
        }
    }

    fn admit(&mut self, chunk: &ChunkInfo, _free: u64, now: Duration) -> bool {
        self.advance(now);
        self.is_prefix(chunk, now) || self.windows.wait_for(chunk).is_some()
    }

    fn insert(&mut self, slot: Slot, chunk: &ChunkInfo, now: Duration) {
        self.advance(now);
        self.remove(slot);
        if !self.is_prefix(chunk, now) {
            return self.hold_for_viewers(slot, chunk, now);
        }
        let length = length_tag(chunk);
        self.prefixes
            .insert(slot, chunk, (chunk.span.start, length), now);
        if let Some(held) = self.prefixes.chunks.get(slot) {
            self.prefixes
                .change(held.owner, |units| *units += u64::from(length));
        }
        while self.prefixes.bytes > self.room
            && let Some((slot, chunk)) = self.shorten()
        {
            self.hold_for_viewers(slot, &chunk, now);
        }
    }

    fn remove(&mut self, slot: Slot) {
        if let Some(held) = self.prefixes.chunks.get(slot) {
            self.prefixes
                .change(held.owner, |units| *units -= u64::from(held.tag));
            self.prefixes.remove(slot);
        } else if !self.windows.lanes.remove(slot) {
            self.spent.remove(&slot);
        }
    }

    fn evict(&mut self, newcomer: Option<&ChunkInfo>, now: Duration) -> Option<Slot> {
        if let Some(slot) = self.surplus(now) {
            return Some(slot);
        }
        match newcomer {
            Some(chunk) if !self.is_prefix(chunk, now) => {
                self.narrow(self.windows.wait_for(chunk)?)
            }
            Some(chunk) if !self.fits(chunk) => Some(self.shorten()?.0),
            _ => (self.narrow(f64::NEG_INFINITY)).or_else(|| Some(self.shorten()?.0)),
        }
    }

    fn surplus(&mut self, _now: Duration) -> Option<Slot> {
        self.spent.pop_first().or_else(|| {
            let (_, slot, _) = self.windows.lanes.lowest_unclaimed()?;
            self.windows.lanes.remove(slot).then_some(slot)
        })
    }

    fn hit(&mut self, slot: Slot, count: u32, now: Duration) {
        self.advance(now);
        self.prefixes.hit(slot, count, now);
    }

    fn needs_hits_of_viewers(&self) -> bool {
        false
    }

    fn set_capacity(&mut self, bytes: u64) {
        self.room = (bytes as f64 * self.share).round() as u128;
    }

    fn open(&mut self, stream: u64, tracks: &[TrackInfo], now: Duration) {
        self.advance(now);
        self.prefixes.open(stream, tracks);
        self.windows.lanes.open(stream, tracks);
    }

    fn close(&mut self, stream: u64, _now: Duration) {
        self.prefixes.close(stream);
        self.windows.lanes.close(stream);
    }

    fn viewer(&mut self, event: ViewerEvent, viewer: &ViewerInfo, now: Duration) {
        self.advance(now);
        self.prefixes.follow(event, viewer, now);
        let prefixes = &self.prefixes;
        let threshold = |key| {
            let lane = prefixes.at(key);
            lane.map_or(0, |lane| prefixes.scheme.threshold(lane))
        };
        self.windows
            .follow((event, viewer, now), threshold, &mut self.spent);
    }

    fn save(&self, now: Duration) -> Vec<u8> {
        let mut state = Writer::new(FORMAT);
        state.u64(nanos(self.counted.0) as u64);
        self.prefixes.save(&mut state, now);
        state.finish()
    }

    fn restore(&mut self, state: &[u8], now: Duration) -> Result<(), RestoreError> {
        let mut state = Reader::new(state, FORMAT)?;
        let counted = Duration::from_nanos(state.u64()?);
        let recalled = self.prefixes.read(&mut state, now)?;
        state.finish()?;
        self.prefixes.expect(recalled);
        self.counted = (counted, Some(now));
        Ok(())
    }
}
