//! The policy that knows the future.

use std::collections::BTreeSet;
use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::{Context, Result};
use indicatif::ProgressBar;
use mocha_cache::policies::{ChunkInfo, Policy, Slot};

use super::web::bytes_in;
use super::{Measures, ObjectCache, Playback, Simulation, cache};
use crate::Map;
use crate::log::{GRAIN, Visits};
use crate::trace::{ObjectRequest, View};

const NEVER: u32 = u32::MAX;

/// Evicts the chunk whose next request is furthest off, and refuses none.
///
/// That is the fewest misses that such a cache can have if all sizes are equal, and a yardstick
/// otherwise. It works the future out from the requests themselves.
#[derive(Debug)]
pub struct Belady {
    /// For each request, the next one for the same chunk.
    next: Vec<u32>,
    /// The request being served.
    current: Arc<AtomicUsize>,
    /// The held chunks by their next request, as of the last eviction.
    due: BTreeSet<(u32, Slot)>,
    due_of: Map<Slot, u32>,
}

impl Belady {
    /// The name under which it is selected.
    pub const NAME: &str = "belady";

    /// Replays requests for objects.
    pub fn replay_objects(requests: &[ObjectRequest], capacity: u64) -> Result<Measures> {
        let policy = Self::new(requests.iter().map(|request| request.id))?;
        let current = Arc::clone(&policy.current);
        let mut cache = ObjectCache::new(capacity, Box::new(policy));
        for (number, &request) in requests.iter().enumerate() {
            current.store(number, Ordering::Relaxed);
            cache.request(request);
        }
        Ok(cache.measures())
    }

    /// Replays views, from an origin that answers at once.
    pub fn replay_views(
        views: &[View],
        capacity: u64,
        chunk: Duration,
        until: Option<Duration>,
    ) -> Result<Measures> {
        let playback = Playback {
            chunk,
            ..Playback::default()
        };
        playback.validate()?;
        let mut stretches = Vec::new();
        for (number, view) in views.iter().enumerate() {
            let timed = |index| (view.reaches(playback.start_of(index)), number, index);
            stretches.extend(view.chunks(chunk).map(timed));
        }
        // The simulation's own order: by time, then by view, then by layer.
        stretches.sort_unstable();
        let policy = Self::new(stretches.into_iter().flat_map(|(_, number, index)| {
            let view = &views[number];
            (0..view.layers).map(move |layer| (view.title.id, index, layer))
        }))?;
        let current = Arc::clone(&policy.current);
        let mut simulation = Simulation::new(cache(capacity).policy(Box::new(policy)), playback)?;
        simulation.announce_requests(current);
        simulation.run(views.iter().cloned().map(Ok), until)
    }

    /// Replays the viewers of an access log, and fetches nothing ahead of them.
    pub fn replay_visits(
        visits: &Visits,
        capacity: u64,
        progress: &ProgressBar,
    ) -> Result<Measures> {
        let mut future = Future::default();
        each_grain(visits, &ProgressBar::hidden(), |request| {
            future.add(request.id)
        })?;
        let policy = future.into_policy();
        let (current, mut number) = (Arc::clone(&policy.current), 0);
        let mut cache = ObjectCache::new(capacity / visits.sample, Box::new(policy));
        each_grain(visits, progress, |request| {
            current.store(number, Ordering::Relaxed);
            number += 1;
            cache.request(request);
            Ok(())
        })?;
        Ok(cache.measures().scaled(visits.sample, visits.requested))
    }

    fn new<K: Hash + Eq>(mut requests: impl Iterator<Item = K>) -> Result<Self> {
        let mut future = Future::default();
        requests.try_for_each(|key| future.add(key))?;
        Ok(future.into_policy())
    }

    /// Files a chunk that `request` asked for under its next request.
    fn file(&mut self, slot: Slot, request: usize) {
        self.remove(slot);
        let due = self.next.get(request).copied().unwrap_or(NEVER);
        self.due.insert((due, slot));
        self.due_of.insert(slot, due);
    }
}

/// Links each request to the next for the same chunk.
struct Future<K> {
    next: Vec<u32>,
    last: Map<K, u32>,
}

impl<K> Default for Future<K> {
    fn default() -> Self {
        Self {
            next: Vec::new(),
            last: Map::default(),
        }
    }
}

impl<K: Hash + Eq> Future<K> {
    fn add(&mut self, key: K) -> Result<()> {
        let number = u32::try_from(self.next.len())
            .ok()
            .filter(|&number| number < NEVER);
        let number = number.context("belady takes at most 4 billion requests")?;
        if let Some(earlier) = self.last.insert(key, number) {
            self.next[earlier as usize] = number;
        }
        self.next.push(NEVER);
        Ok(())
    }

    fn into_policy(self) -> Belady {
        Belady {
            next: self.next,
            current: Arc::default(),
            due: BTreeSet::new(),
            due_of: Map::default(),
        }
    }
}

/// Visits the segments and the grains of files that a log's viewers read, as requests for objects.
fn each_grain(
    visits: &Visits,
    progress: &ProgressBar,
    mut visit: impl FnMut(ObjectRequest) -> Result<()>,
) -> Result<()> {
    visits.each(progress, |step| {
        let Some(read) = step.visit.filter(|read| !read.span.is_empty()) else {
            return Ok(());
        };
        let object = &visits.objects[read.object as usize];
        let grain = if object.is_segmented() { 1 } else { GRAIN };
        (read.span.start / grain..read.span.end.div_ceil(grain)).try_for_each(|number| {
            let span = number * grain..object.length.min((number + 1) * grain);
            visit(ObjectRequest {
                time: step.time.as_secs().try_into().unwrap_or(u32::MAX),
                id: u64::from(read.object) << 32 | number,
                bytes: bytes_in(object, span).try_into().unwrap_or(u32::MAX),
            })
        })
    })
}

impl Policy for Belady {
    fn name(&self) -> &'static str {
        Self::NAME
    }

    fn insert(&mut self, slot: Slot, _chunk: &ChunkInfo, _now: Duration) {
        self.file(slot, self.current.load(Ordering::Relaxed));
    }

    fn remove(&mut self, slot: Slot) {
        if let Some(due) = self.due_of.remove(&slot) {
            self.due.remove(&(due, slot));
        }
    }

    fn evict(&mut self, _newcomer: Option<&ChunkInfo>, _now: Duration) -> Option<Slot> {
        // The engine reports hits late and in batches; those that are past are known without it.
        while let Some(&(due, slot)) = self.due.first()
            && (due as usize) < self.current.load(Ordering::Relaxed)
        {
            self.file(slot, due as usize);
        }
        let &(_, victim) = self.due.last()?;
        self.remove(victim);
        Some(victim)
    }
}
