//! Resource-based caching.

mod bandwidth;

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

use bandwidth::{Bandwidth, Priority, User};

use crate::research::interval::{Followers, Place, Queue};
use crate::research::lanes::{Lane, Lanes, Step, check_window, ordered, pass_to_lanes};
use crate::support::Map;
use crate::{ChunkInfo, InvalidPolicy, Policy, Slot, ViewerEvent, ViewerInfo};

/// The seconds that a viewer may play, beyond one chunk, before it reports again.
const REPORT_SECONDS: f64 = 2.0;
/// A chunk is not fetched for a viewer who is more seconds than this behind it.
const FETCH_SECONDS: f64 = 60.0;
/// A longer run gains hardly more for its bandwidth.
const MAX_RUN: usize = 8;

/// Caches intervals, runs or whole titles within limits on both space and disk bandwidth (after
/// Tewari, Vin, Dan and Sitaram, 1998).
///
/// Space goes to what is read soonest: a whole title if it is requested often, else the intervals
/// between its viewers. Each viewer that reads from the cache or writes to it reserves the peak
/// rate of its stream. When that runs short, writers yield to readers, lone intervals to runs and
/// whole titles, and rare titles to popular ones.
///
/// A policy cannot forbid a hit. What lies just ahead of a viewer without a reservation is
/// therefore [surplus](Policy::surplus), and the viewer is served from the origin.
#[derive(Debug)]
pub struct ResourceBased {
    lanes: Lanes<Followers>,
    bandwidth: Bandwidth,
    writers: Map<User, Writer>,
    /// Chunks that are forgotten, but not yet named to the caller.
    denied: BTreeSet<Slot>,
    /// The lanes that the latest report concerned. Kept only to save allocations.
    touched: Vec<(u32, Option<u64>)>,
}

/// A viewer whose fetches are, or ask to be, stored.
#[derive(Debug, Default)]
struct Writer {
    priority: Priority,
    /// What it stored lately. It has those chunks in memory, and does not read them from disk.
    written: Range<u64>,
    /// The end of the last chunk that it offered.
    offered_to: u64,
}

impl ResourceBased {
    pub(crate) const DEFAULTS: (u64, Duration) = (100_000_000, Duration::from_secs(3600));

    /// For a disk that reads and writes `bytes_per_second` in all. Requests are counted over
    /// about the last `window`. The default is 100 MB/s and an hour.
    ///
    /// # Errors
    ///
    /// If the bandwidth is zero or the window is under a second.
    pub fn new(bytes_per_second: u64, window: Duration) -> Result<Self, InvalidPolicy> {
        InvalidPolicy::check(bytes_per_second > 0, "the bandwidth", "above 0", 0)?;
        Ok(Self::with((bytes_per_second, check_window(window)?)))
    }

    fn with((bytes_per_second, window): (u64, Duration)) -> Self {
        Self {
            lanes: Lanes::new(Followers::with_whole_titles(window.as_secs_f64()), window),
            bandwidth: Bandwidth::new(bytes_per_second),
            writers: Map::default(),
            denied: BTreeSet::new(),
            touched: Vec::new(),
        }
    }

    /// The chunk that is expected to wait longest for its next read, and those seconds.
    fn worst(&self, weight: f64) -> Option<(Slot, f64)> {
        let unclaimed = self.lanes.lowest_unclaimed();
        let gap = |lane| self.lanes.scheme.request_gap(lane, weight);
        let unclaimed = unclaimed.map(|(lane, slot, _)| (slot, gap(lane)));
        let candidates = self.lanes.longest_wait().into_iter().chain(unclaimed);
        candidates.max_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// The seconds for which a newcomer is expected to wait.
    fn wait_for(&self, chunk: &ChunkInfo, weight: f64) -> f64 {
        self.lanes.of(chunk).map_or(0.0, |lane| {
            let (start, gap) = (
                chunk.span.start,
                self.lanes.scheme.request_gap(lane, weight),
            );
            let follower = lane.follower(start);
            follower.map_or(gap, |place| lane.wait(place, start).min(gap))
        })
    }

    /// How many reads one write brings: the viewers in the run behind the writer, or all that a
    /// play's time brings if the title is worth keeping whole. `room` is the longest wait that
    /// space allows.
    fn reads_per_write(&self, lane: &Lane<Queue>, writer: Place, room: f64, weight: f64) -> f64 {
        let behind = lane.state.viewers.range(..writer).rev().take(MAX_RUN);
        let waits = behind.scan(writer.0, |ahead, (&place, _)| {
            Some(lane.wait(place, std::mem::replace(ahead, place.0)))
        });
        let run = waits.take_while(|&wait| wait <= room).count() as f64;
        match self.lanes.scheme.request_gap(lane, weight) {
            gap if gap <= room => run.max(lane.seconds(lane.length) / gap),
            _ => run,
        }
    }

    /// Reserves what a viewer needs until its next report, or takes away what it would read.
    fn reserve(&mut self, number: u32, place: Place) {
        let user = (number, place.1);
        let Some((lane, rate)) = self.lanes.get(number).and_then(|lane| {
            let rate = disk_rate(lane, place)?;
            Some((lane, rate))
        }) else {
            return self.bandwidth.forget(user);
        };
        let (reach, writer) = (reach(lane, place), self.writers.get(&user));
        let ahead = || {
            let near = lane
                .group
                .up_to(&self.lanes.chunks, place.0.saturating_add(reach));
            near.take_while(|(_, held)| held.start.saturating_add(held.tag.into()) > place.0)
                .filter(|(_, held)| writer.is_none_or(|own| !own.written.contains(&held.start)))
                .map(|(slot, _)| slot)
        };
        if ahead().next().is_some() {
            if !self
                .bandwidth
                .request(user, (true, ordered(lane.requests)), rate)
            {
                for slot in ahead().collect::<Vec<_>>() {
                    self.lanes.remove(slot);
                    self.denied.insert(slot);
                }
            }
        } else if let Some(writer) = writer.filter(|own| own.offered_to >= place.0) {
            self.bandwidth.request(user, writer.priority, rate);
        } else {
            self.bandwidth.wind_down(user);
        }
    }

    /// Takes note of a chunk's rate and length, and gives the number of its lane.
    fn measure(&mut self, chunk: &ChunkInfo) -> Option<u32> {
        let lane = self.lanes.of(chunk)?;
        let (number, rate) = (lane.number, lane.rate(chunk.bytes, &chunk.span).ceil());
        self.lanes.change(number, |queue| {
            queue.peak_rate = queue.peak_rate.max(rate as u64);
            queue.longest_chunk = queue.longest_chunk.max(length(chunk));
        });
        Some(number)
    }
}

fn length(chunk: &ChunkInfo) -> u64 {
    chunk.span.end.saturating_sub(chunk.span.start)
}

/// The bytes a second that a viewer takes, unless it is paused or rewinds.
fn disk_rate(lane: &Lane<Queue>, place: Place) -> Option<u64> {
    let speed = lane.state.viewers.get(&place)?.speed;
    (speed > 0.0).then(|| (lane.state.peak_rate as f64 * speed.max(1.0)).ceil() as u64)
}

/// How far a viewer may get before it reports again.
fn reach(lane: &Lane<Queue>, place: Place) -> u64 {
    let speed = lane.state.viewers.get(&place).map(|viewer| viewer.speed);
    let played = lane.units(REPORT_SECONDS * speed.unwrap_or(1.0).max(1.0));
    played.saturating_add(lane.state.longest_chunk)
}

impl Default for ResourceBased {
    fn default() -> Self {
        Self::with(Self::DEFAULTS)
    }
}

impl Policy for ResourceBased {
    fn name(&self) -> &'static str {
        "rbc"
    }

    fn admit(&mut self, chunk: &ChunkInfo, free: u64, now: Duration) -> bool {
        let weight = self.lanes.weight(now);
        let worst = self.worst(weight).filter(|_| chunk.bytes > free);
        let room = worst.map_or(f64::INFINITY, |(_, wait)| wait);
        if worst.is_some() && self.wait_for(chunk, weight) >= room {
            return false;
        }
        let Some(lane) = self
            .measure(chunk)
            .and_then(|number| self.lanes.get(number))
        else {
            return true;
        };
        let earliest = chunk.span.start.saturating_sub(lane.units(FETCH_SECONDS));
        let writer = lane.follower(chunk.span.end).filter(|at| at.0 >= earliest);
        let Some((place, rate)) = writer.and_then(|at| Some((at, disk_rate(lane, at)?))) else {
            return lane.state.peak_rate <= self.bandwidth.free();
        };
        let reads = self.reads_per_write(lane, place, room, weight);
        let user = (lane.number, place.1);
        let writer = self.writers.entry(user).or_default();
        (writer.priority, writer.offered_to) = ((false, ordered(reads)), chunk.span.end);
        let granted = self.bandwidth.request(user, writer.priority, rate);
        if granted {
            let goes_on = writer.written.end == chunk.span.start;
            let start = if goes_on {
                &writer.written
            } else {
                &chunk.span
            }
            .start;
            writer.written = start..chunk.span.end;
        }
        granted
    }

    fn insert(&mut self, slot: Slot, chunk: &ChunkInfo, now: Duration) {
        self.denied.remove(&slot);
        let tag = length(chunk).try_into().unwrap_or(u32::MAX);
        self.lanes.insert(slot, chunk, (chunk.span.start, tag), now);
        let Some(lane) = self
            .measure(chunk)
            .and_then(|number| self.lanes.get(number))
        else {
            return;
        };
        // Those who may reach the chunk before their next report need a reservation now.
        let behind = lane.state.viewers.range(..(chunk.span.end, 0)).rev();
        let near = behind
            .map(|(&place, _)| place)
            .take_while(|&place| place.0.saturating_add(reach(lane, place)) >= chunk.span.start);
        let number = lane.number;
        for place in near.collect::<Vec<_>>() {
            self.reserve(number, place);
        }
    }

    fn remove(&mut self, slot: Slot) {
        self.denied.remove(&slot);
        self.lanes.remove(slot);
    }

    fn evict(&mut self, newcomer: Option<&ChunkInfo>, now: Duration) -> Option<Slot> {
        self.denied.pop_first().or_else(|| {
            let weight = self.lanes.weight(now);
            let (slot, wait) = self.worst(weight)?;
            let yields = newcomer.is_none_or(|chunk| self.wait_for(chunk, weight) < wait);
            (yields && self.lanes.remove(slot)).then_some(slot)
        })
    }

    fn surplus(&mut self, _now: Duration) -> Option<Slot> {
        self.denied.pop_first()
    }

    fn viewer(&mut self, event: ViewerEvent, viewer: &ViewerInfo, now: Duration) {
        let mut touched = std::mem::take(&mut self.touched);
        let visit = |number, step: &Step| touched.push((number, step.to));
        self.lanes.follow_each(event, viewer, now, visit);
        for (number, position) in touched.drain(..) {
            let user = (number, viewer.id);
            if position.is_none() || event == ViewerEvent::Seek {
                self.writers.remove(&user);
            }
            self.bandwidth.moved_on(user);
            match position {
                Some(position) => self.reserve(number, (position, viewer.id)),
                None => self.bandwidth.forget(user),
            }
        }
        self.touched = touched;
    }

    pass_to_lanes!();
}
