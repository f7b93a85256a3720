//! Batches of viewers, and the running window in which each holds its stream for its late members.

use std::time::Duration;

use slab::Slab;

use crate::research::groups::Held;
use crate::research::interval::{Followers, Place, Queue};
use crate::research::lanes::{Lane, LaneKey, Lanes, WINDOW};
use crate::support::Map;
use crate::{ChunkInfo, Slot, ViewerEvent, ViewerInfo};

/// How many viewers within one chunk are passed over in search of one behind it.
const MOST_ABREAST: usize = 64;

/// The viewers of one lane who share one stream from the origin.
#[derive(Debug)]
struct Batch {
    /// How far the stream has come.
    head: u64,
    members: u32,
}

#[derive(Clone, Copy, Debug)]
struct Member {
    batch: u32,
    /// Where the stream was when the viewer joined. What lies before is its prefix and its patch.
    from: u64,
}

impl Member {
    fn shares(self, batch: u32, start: u64) -> bool {
        self.batch == batch && self.from <= start
    }
}

#[derive(Debug)]
pub(super) struct Windows {
    /// Each chunk's tag is the number of its batch.
    pub(super) lanes: Lanes<Followers>,
    batches: Slab<Batch>,
    /// By the lane's number and the viewer's id.
    members: Map<(u32, u64), Member>,
}

impl Windows {
    pub(super) fn new() -> Self {
        Self {
            lanes: Lanes::new(Followers::default(), WINDOW),
            batches: Slab::new(),
            members: Map::default(),
        }
    }

    fn member(&self, lane: &Lane<Queue>, (_, viewer): Place) -> Option<Member> {
        self.members.get(&(lane.number, viewer)).copied()
    }

    /// The seconds until a newly fetched chunk is read by a viewer who shares it with its fetcher.
    pub(super) fn wait_for(&self, chunk: &ChunkInfo) -> Option<f64> {
        let (lane, start) = (self.lanes.of(chunk)?, chunk.span.start);
        let behind = lane.state.viewers.range(..(chunk.span.end, 0));
        let mut behind = behind.rev().map(|(&place, _)| place).take(MOST_ABREAST);
        let fetcher = self.member(lane, behind.next()?)?;
        let follower = behind.find(|place| place.0 < start)?;
        let shares = self.member(lane, follower)?.shares(fetcher.batch, start);
        shares.then(|| lane.wait(follower, start))
    }

    /// Holds a chunk for the next viewer behind it, and says whether there is one to share it.
    pub(super) fn hold(&mut self, slot: Slot, chunk: &ChunkInfo, now: Duration) -> bool {
        let start = chunk.span.start;
        let lane = self.lanes.of(chunk);
        let next = lane.and_then(|lane| self.member(lane, lane.follower(start)?));
        let Some(next) = next.filter(|next| next.from <= start) else {
            return false;
        };
        self.lanes.insert(slot, chunk, (start, next.batch), now);
        true
    }

    /// Takes a viewer's report, and gives the chunks that it leaves in no window to `spent`.
    pub(super) fn follow(
        &mut self,
        (event, viewer, now): (ViewerEvent, &ViewerInfo, Duration),
        threshold: impl Fn(LaneKey) -> u64,
        spent: &mut impl Extend<Slot>,
    ) {
        let mut steps = Vec::new();
        self.lanes
            .follow_each(event, viewer, now, |lane, step| steps.push((lane, *step)));
        for (number, step) in steps {
            let key = (number, step.viewer);
            if step.to.is_none() || event == ViewerEvent::Seek {
                self.leave(key);
            }
            if let Some(to) = step.to {
                if !self.members.contains_key(&key) {
                    self.join(number, (to, step.viewer), &threshold);
                }
                if let Some(member) = self.members.get(&key) {
                    let batch = &mut self.batches[member.batch as usize];
                    batch.head = batch.head.max(to);
                }
            }
            for position in step.from.into_iter().chain(step.to) {
                while let Some(slot) = self.passed(number, (position, step.viewer)) {
                    self.lanes.remove(slot);
                    spent.extend([slot]);
                }
            }
        }
    }

    fn leave(&mut self, key: (u32, u64)) {
        let Some(member) = self.members.remove(&key) else {
            return;
        };
        let batch = &mut self.batches[member.batch as usize];
        batch.members -= 1;
        if batch.members == 0 {
            self.batches.remove(member.batch as usize);
        }
    }

    /// Puts a viewer in the batch of the one ahead, or else opens a batch for it.
    fn join(&mut self, number: u32, place: Place, threshold: impl Fn(LaneKey) -> u64) {
        let joined = self.lanes.get(number).and_then(|lane| {
            let mut level_or_ahead = lane.state.viewers.range((place.0, 0)..);
            let (&ahead, _) = level_or_ahead.find(|(other, _)| **other != place)?;
            let batch = self.member(lane, ahead)?.batch;
            let behind = lane.follower(place.0);
            // One who lands inside a window must not cut it in two.
            let inside = behind.and_then(|behind| self.member(lane, behind));
            let head = self.batches[batch as usize].head;
            inside.filter(|behind| behind.batch == batch).or_else(|| {
                let in_time = head.saturating_sub(place.0) < threshold(lane.key);
                in_time.then_some(Member { batch, from: head })
            })
        });
        let member = joined.unwrap_or_else(|| {
            let (head, members) = (place.0, 0);
            let batch = self.batches.insert(Batch { head, members }) as u32;
            Member { batch, from: 0 }
        });
        self.batches[member.batch as usize].members += 1;
        self.members.insert((number, place.1), member);
    }

    /// The last chunk in the interval of the viewer behind `place`, unless that viewer shares it.
    fn passed(&self, number: u32, place: Place) -> Option<Slot> {
        let lane = self.lanes.get(number)?;
        let (&behind, _) = lane.state.viewers.range(..place).next_back()?;
        let (slot, Held { start, tag, .. }) = lane.last_of_interval(&self.lanes.chunks, behind)?;
        (!self.member(lane, behind)?.shares(tag, start)).then_some(slot)
    }
}
