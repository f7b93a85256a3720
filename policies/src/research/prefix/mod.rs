//! Prefixes and hotspots, kept in front of another policy.

mod builder;
mod delay;

use std::ops::Range;
use std::time::Duration;

pub use builder::PrefixesBuilder;
use builder::Settings;
use delay::LongestDelay;

use crate::research::clock::nanos;
use crate::research::groups::Chunks;
use crate::research::lanes::{Lane, Lanes, Scheme};
use crate::support::{Map, Reader, Writer};
use crate::{ChunkInfo, Policy, RestoreError, Slot, TrackInfo, ViewerEvent, ViewerInfo};

const FORMAT: u8 = 1;
const MAX_PREFIX: Duration = Duration::from_secs(60);

/// Set in the sort key of a chunk that is in a hotspot but past its prefix.
const BODY: u64 = 1 << 63;
/// Puts such chunks below every prefix, however popular their title is.
const BODY_HANDICAP: f64 = 1e10;

/// Keeps the first max(dmax − s, 0) of each track, so that play starts within s although the
/// origin takes up to dmax to answer (Sen, Rexford and Towsley, 1999). Another policy runs the
/// rest of the cache.
///
/// dmax is the longest [`ChunkInfo::last_latency`] seen lately, for any stream. A prefix is at
/// most a minute long. When prefixes outgrow their share, those of the least requested titles go.
///
/// ```
/// use std::time::Duration;
///
/// let policy = mocha_policies::Prefixes::builder().start_up(Duration::from_millis(200)).build()?;
/// # Ok::<(), mocha_policies::InvalidPolicy>(())
/// ```
#[derive(Debug)]
pub struct Prefixes {
    settings: Settings,
    kept: Lanes<Requests>,
    rest: Box<dyn Policy>,
    /// The chunks that are kept, or would be with the longest prefix. They change sides with dmax.
    near: Map<Slot, ChunkInfo>,
    delay: LongestDelay,
    room: u128,
}

#[derive(Debug)]
struct Requests;

fn rank(requests: f64, key: u64) -> f64 {
    requests - if key >= BODY { BODY_HANDICAP } else { 0.0 }
}

impl Scheme for Requests {
    /// The longest prefix under which any of the lane's chunks was kept.
    type State = Duration;

    fn rank(&mut self, lane: &mut Lane<Duration>, chunks: &Chunks) -> Option<f64> {
        Some(rank(lane.requests, lane.group.last(chunks)?.1.start))
    }
}

impl Prefixes {
    /// Keeps the prefix of each track.
    pub fn builder() -> PrefixesBuilder {
        PrefixesBuilder::new(false)
    }

    /// Keeps each of the [`TrackInfo::hotspots`] as well. Each has a prefix, which outlasts the
    /// remainder of any hotspot.
    pub fn with_hotspots() -> PrefixesBuilder {
        PrefixesBuilder::new(true)
    }

    pub(crate) fn with(builder: PrefixesBuilder) -> Self {
        Self {
            settings: builder.settings,
            kept: Lanes::new(Requests, builder.settings.window),
            rest: builder.rest,
            near: Map::default(),
            delay: LongestDelay::default(),
            room: u128::MAX,
        }
    }

    /// How long a prefix now plays.
    pub fn prefix(&self) -> Duration {
        let delay = self.delay.get().max(self.settings.least_delay);
        delay.saturating_sub(self.settings.start_up).min(MAX_PREFIX)
    }

    /// The chunk's sort key, if it is to be kept when prefixes are this long.
    fn key(&self, chunk: &ChunkInfo, prefix: Duration) -> Option<u64> {
        let track = self.kept.track(chunk.stream, chunk.track)?;
        let length = (prefix.as_secs_f64() * track.units_per_second as f64).ceil() as u64;
        let (start, position) = (chunk.span.start, chunk.span.start.min(BODY - 1));
        if start < length {
            return Some(position);
        }
        let hotspots = Some(&track.hotspots).filter(|_| self.settings.hotspots)?;
        let before_end = hotspots.partition_point(|spot| spot.start < chunk.span.end);
        let spot = hotspots.get(before_end.checked_sub(1)?)?;
        if length > 0 && start < spot.start.saturating_add(length) {
            return Some(position);
        }
        (start < spot.end).then_some(BODY | position)
    }

    /// The sort key of a chunk that is to be kept and that has or can win a place in the share.
    fn claim(&self, chunk: &ChunkInfo, now: Duration) -> Option<u64> {
        let key = self.key(chunk, self.prefix())?;
        let bid = rank(self.kept.requests(chunk, now), key);
        let fits = self.kept.bytes + u128::from(chunk.bytes) <= self.room;
        (fits || self.kept.lowest().is_some_and(|(_, lowest)| lowest < bid)).then_some(key)
    }

    fn keep(&mut self, slot: Slot, chunk: &ChunkInfo, key: u64, now: Duration) {
        self.kept.insert(slot, chunk, (key, 0), now);
        if let Some(lane) = self.kept.of(chunk) {
            let (number, prefix) = (lane.number, self.prefix());
            self.kept.change(number, |old| *old = prefix.max(*old));
        }
    }

    /// Hands what exceeds the share to the other policy.
    fn trim(&mut self, now: Duration) {
        while self.kept.bytes > self.room
            && let Some(slot) = self.kept.pop_lowest()
        {
            self.hand_over(slot, now);
        }
    }

    fn hand_over(&mut self, slot: Slot, now: Duration) {
        if let Some(chunk) = self.near.get(&slot) {
            self.rest.insert(slot, chunk, now);
        }
    }

    /// Takes victims from the other policy until one is not in a prefix that has since grown.
    fn victim_of_rest(
        &mut self,
        now: Duration,
        mut next: impl FnMut(&mut dyn Policy) -> Option<Slot>,
    ) -> Option<Slot> {
        loop {
            let slot = next(&mut *self.rest)?;
            let Some(chunk) = self.near.remove(&slot) else {
                return Some(slot);
            };
            let fits = self.kept.bytes + u128::from(chunk.bytes) <= self.room;
            let Some(key) = self.key(&chunk, self.prefix()).filter(|_| fits) else {
                return Some(slot);
            };
            self.keep(slot, &chunk, key, now);
            self.near.insert(slot, chunk);
        }
    }

    /// Sorts a lane's kept chunks anew if prefixes have become shorter.
    fn review(&mut self, number: u32, now: Duration) {
        let prefix = self.prefix();
        let Some(lane) = self.kept.get(number).filter(|lane| lane.state > prefix) else {
            return;
        };
        let held = lane.group.up_to(&self.kept.chunks, u64::MAX);
        let slots: Vec<_> = held.map(|(slot, _)| slot).collect();
        self.kept.change(number, |old| *old = prefix);
        for slot in slots {
            if let Some(chunk) = self.near.get(&slot) {
                match self.key(chunk, prefix) {
                    Some(key) => self.kept.insert(slot, chunk, (key, 0), now),
                    None if self.kept.remove(slot) => self.hand_over(slot, now),
                    None => {}
                }
            }
        }
    }
}

impl Policy for Prefixes {
    fn uses_segments(&self) -> bool {
        self.rest.uses_segments()
    }

    fn name(&self) -> &'static str {
        if self.settings.hotspots {
            "hotspots"
        } else {
            "prefix"
        }
    }

    fn admit(&mut self, chunk: &ChunkInfo, free: u64, now: Duration) -> bool {
        self.delay
            .measured(chunk.last_latency, self.settings.window, now);
        self.claim(chunk, now).is_some() || self.rest.admit(chunk, free, now)
    }

    fn insert(&mut self, slot: Slot, chunk: &ChunkInfo, now: Duration) {
        self.remove(slot);
        if self.key(chunk, MAX_PREFIX).is_some() {
            self.near.insert(slot, chunk.clone());
        }
        match self.claim(chunk, now) {
            Some(key) => self.keep(slot, chunk, key, now),
            None => self.rest.insert(slot, chunk, now),
        }
        self.trim(now);
    }

    fn remove(&mut self, slot: Slot) {
        self.near.remove(&slot);
        if !self.kept.remove(slot) {
            self.rest.remove(slot);
        }
    }

    fn evict(&mut self, newcomer: Option<&ChunkInfo>, now: Duration) -> Option<Slot> {
        let rival = newcomer.filter(|chunk| self.claim(chunk, now).is_none());
        let victim = self.victim_of_rest(now, |rest| rest.evict(rival, now));
        if victim.is_some() || rival.is_some() {
            return victim;
        }
        let slot = self.kept.pop_lowest()?;
        self.near.remove(&slot);
        Some(slot)
    }

    fn hit(&mut self, slot: Slot, count: u32, now: Duration) {
        if self.kept.chunks.get(slot).is_some() {
            return self.kept.hit(slot, count, now);
        }
        // Its title may have become popular enough to win a place in the share.
        let claims = |chunk: &&ChunkInfo| self.claim(chunk, now).is_some();
        match self.near.get(&slot).filter(claims).cloned() {
            Some(chunk) => self.insert(slot, &chunk, now),
            None => self.rest.hit(slot, count, now),
        }
    }

    fn surplus(&mut self, now: Duration) -> Option<Slot> {
        self.victim_of_rest(now, |rest| rest.surplus(now))
    }

    fn set_capacity(&mut self, bytes: u64) {
        self.room = (bytes as f64 * self.settings.share) as u128;
        self.rest.set_capacity(bytes);
    }

    fn open(&mut self, stream: u64, tracks: &[TrackInfo], now: Duration) {
        self.kept.open(stream, tracks);
        self.rest.open(stream, tracks, now);
    }

    fn live(&mut self, stream: u64, track: u16, window: Range<u64>, now: Duration) {
        self.rest.live(stream, track, window, now);
    }

    fn end_live(&mut self, stream: u64, track: u16, now: Duration) {
        self.rest.end_live(stream, track, now);
    }

    fn close(&mut self, stream: u64, now: Duration) {
        self.kept.close(stream);
        self.rest.close(stream, now);
    }

    fn viewer(&mut self, event: ViewerEvent, viewer: &ViewerInfo, now: Duration) {
        self.kept.follow(event, viewer, now);
        self.rest.viewer(event, viewer, now);
        if event == ViewerEvent::Join {
            for number in self.kept.numbers_of(viewer.stream) {
                self.review(number, now);
            }
        }
    }

    fn save(&self, now: Duration) -> Vec<u8> {
        let (mut state, rest) = (Writer::new(FORMAT), self.rest.save(now));
        state.u64(nanos(self.delay.get()) as u64);
        self.kept.save(&mut state, now);
        state.count(rest.len());
        [state.finish(), rest].concat()
    }

    fn restore(&mut self, state: &[u8], now: Duration) -> Result<(), RestoreError> {
        let mut state = Reader::new(state, FORMAT)?;
        let delay = Duration::from_nanos(state.u64()?);
        let recalled = self.kept.read(&mut state, now)?;
        let rest = (0..state.count()?).map(|_| state.u8());
        let rest = rest.collect::<Result<Vec<_>, _>>()?;
        state.finish()?;
        self.rest.restore(&rest, now)?;
        self.kept.expect(recalled);
        self.delay.measured(delay, self.settings.window, now);
        Ok(())
    }
}
