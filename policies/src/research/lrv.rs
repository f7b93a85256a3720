//! Lowest relative value.

use std::time::Duration;

use crate::research::clock::{Nanos, age, before, nanos};
use crate::support::{Queues, Reader, Recall, SlotTable, Writer, chunk_name};
use crate::{ChunkInfo, Policy, RestoreError, Slot};

const FORMAT: u8 = 1;
/// Chunks requested once are classed by size, the rest by their 2, 3, … 9 or more requests.
const SIZE_CLASSES: usize = 7;
const CLASSES: usize = SIZE_CLASSES + 8;
/// Gaps between requests are counted by their power of two in milliseconds, up to 17 years.
const OCTAVES: usize = 40;

/// Evicts the chunk least likely to be requested again: `P × (1 − D(t))`.
///
/// `P` is the share of the chunk's class that was requested again, where a class is a number of
/// requests or, after the first, a range of sizes. `D(t)` is the share of gaps between requests
/// that were shorter than the chunk's idle time `t`. Both are learnt. Within a class the longest
/// idle is worth least, so a decision compares 15 chunks.
#[derive(Debug)]
pub struct Lrv {
    classes: Queues<CLASSES>,
    last_read: SlotTable<Nanos>,
    entered: [u64; CLASSES],
    requested_again: [u64; CLASSES],
    /// How many gaps were in each octave or a longer one.
    gaps_from: [u64; OCTAVES + 1],
    recall: Recall<Nanos>,
}

/// The octave of a gap, and how far into it the gap lies.
fn octave(nanos: u64) -> (usize, f64) {
    let millis = (nanos / 1_000_000 + 1).min((1 << OCTAVES) - 1);
    let octave = millis.ilog2();
    (
        octave as usize,
        millis as f64 / (1u64 << octave) as f64 - 1.0,
    )
}

impl Lrv {
    /// A policy that has learnt nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Up to a common factor. Each count starts at one, so that no chance is ever zero.
    fn value(&self, class: usize, idle: u64) -> f64 {
        let again = (self.requested_again[class] as f64 + 1.0) / (self.entered[class] as f64 + 2.0);
        let (octave, part) = octave(idle);
        let longer = |octave: usize| self.gaps_from[octave] as f64 + (OCTAVES - octave) as f64;
        again * (longer(octave) * (1.0 - part) + longer(octave + 1) * part)
    }
}

impl Default for Lrv {
    fn default() -> Self {
        Self {
            classes: Queues::default(),
            last_read: SlotTable::default(),
            entered: [0; CLASSES],
            requested_again: [0; CLASSES],
            gaps_from: [0; OCTAVES + 1],
            recall: Recall::default(),
        }
    }
}

fn count(counter: &mut u64) {
    *counter = counter.saturating_add(1);
}

impl Policy for Lrv {
    fn name(&self) -> &'static str {
        "lrv"
    }

    fn needs_viewers_at_once(&self) -> bool {
        false
    }

    fn insert(&mut self, slot: Slot, chunk: &ChunkInfo, now: Duration) {
        // Under 4 KiB, under 16 KiB, … 4 MiB or more.
        let class = ((chunk.bytes >> 10).max(1).ilog2() as usize / 2).min(SIZE_CLASSES - 1);
        let name = chunk_name(chunk);
        self.classes.insert(slot, name, class);
        self.last_read[slot] = self.recall.claim(name).unwrap_or_else(|| {
            count(&mut self.entered[class]);
            nanos(now)
        });
    }

    fn remove(&mut self, slot: Slot) {
        self.classes.remove(slot);
    }

    fn evict(&mut self, _newcomer: Option<&ChunkInfo>, now: Duration) -> Option<Slot> {
        let candidates = (0..CLASSES).filter_map(|class| {
            let idle = age(self.last_read[self.classes.oldest(class)?], nanos(now));
            Some((self.value(class, idle), class))
        });
        let (_, class) = candidates.min_by(|a, b| a.0.total_cmp(&b.0))?;
        self.classes.pop(class)
    }

    fn hit(&mut self, slot: Slot, reads: u32, now: Duration) {
        let Some(member) = self.classes.get(slot) else {
            return;
        };
        let last = std::mem::replace(&mut self.last_read[slot], nanos(now));
        let (octave, _) = octave(age(last, nanos(now)) / u64::from(reads.max(1)));
        let mut class = member.queue;
        for _ in 0..reads.min(CLASSES as u32) {
            self.gaps_from[..=octave].iter_mut().for_each(count);
            count(&mut self.requested_again[class]);
            class = (class + 1).clamp(SIZE_CLASSES, CLASSES - 1);
            count(&mut self.entered[class]);
        }
        self.classes.requeue(slot, class);
    }

    fn save(&self, now: Duration) -> Vec<u8> {
        let mut state = Writer::new(FORMAT);
        for &counter in self
            .entered
            .iter()
            .chain(&self.requested_again)
            .chain(&self.gaps_from)
        {
            state.u64(counter);
        }
        self.classes.save(&mut state);
        state.count(self.classes.slots().count());
        for slot in self.classes.slots() {
            state.u64(self.classes.get(slot).map_or(0, |member| member.name));
            state.u64(age(self.last_read[slot], nanos(now)));
        }
        state.finish()
    }

    fn restore(&mut self, state: &[u8], now: Duration) -> Result<(), RestoreError> {
        let mut state = Reader::new(state, FORMAT)?;
        let Self {
            mut entered,
            mut requested_again,
            mut gaps_from,
            ..
        } = Self::new();
        for counter in entered
            .iter_mut()
            .chain(&mut requested_again)
            .chain(&mut gaps_from)
        {
            *counter = state.u64()?;
        }
        let order = Queues::<CLASSES>::read(&mut state)?;
        let mut times = Vec::new();
        for _ in 0..state.count()? {
            times.push((state.u64()?, Some(before(nanos(now), state.u64()?))));
        }
        state.finish()?;
        (self.entered, self.requested_again, self.gaps_from) =
            (entered, requested_again, gaps_from);
        self.classes.expect(order);
        self.recall = Recall::new(times);
        Ok(())
    }
}
