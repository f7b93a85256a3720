//! From keys to the titles that may list them.

use std::collections::{BTreeMap, HashMap};
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use parking_lot::RwLock;
use smallvec::SmallVec;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::run::{self, Run};
use super::{Slice, Title};

const SHARDS: usize = 64;
/// The most titles without a stream that claim one key, as when each session has its own playlist.
const MAX_RIVALS: usize = 4;

/// The digest of a run's key without its number.
type Stem = u64;

/// What one run adds to the index.
#[derive(Clone, Debug)]
pub(super) struct Stake {
    stem: Stem,
    numbers: RangeInclusive<u64>,
    span: Range<u64>,
}

/// All the stakes of one track in one stem. It bounds their numbers and times, and the track
/// itself says whether a key within those is one of its own.
#[derive(Clone, Debug)]
pub(super) struct Claim {
    pub(super) title: Arc<Title>,
    pub(super) track: u16,
    pub(super) span: Range<u64>,
    numbers: RangeInclusive<u64>,
    stakes: u32,
}

pub(super) type Claims = SmallVec<[Claim; 2]>;
type Stems = RwLock<HashMap<Stem, SmallVec<[Claim; 1]>>>;
type Names = RwLock<BTreeMap<Arc<str>, Arc<Title>>>;

/// Its locks are the innermost: nothing else is locked while one is held.
#[derive(Debug)]
pub(super) struct Index {
    seed: u64,
    stems: Box<[Stems]>,
    /// Manifests and playlists. Those with one path are neighbours in one shard.
    names: Box<[Names]>,
}

impl Index {
    pub(super) fn new(seed: u64) -> Self {
        Self {
            seed,
            stems: (0..SHARDS).map(|_| RwLock::default()).collect(),
            names: (0..SHARDS).map(|_| RwLock::default()).collect(),
        }
    }

    fn digest(&self, text: &str) -> u64 {
        xxh3_64_with_seed(text.as_bytes(), self.seed)
    }

    fn stem(&self, before: &str, after: &str) -> Stem {
        xxh3_64_with_seed(after.as_bytes(), self.digest(before))
    }

    fn stems_of(&self, stem: Stem) -> &Stems {
        &self.stems[stem as usize % SHARDS]
    }

    fn names_of(&self, name: &str) -> &Names {
        let path = name.split('?').next().unwrap_or(name);
        &self.names[self.digest(path) as usize % SHARDS]
    }

    pub(super) fn stakes(&self, run: &Run) -> impl Iterator<Item = Stake> + use<> {
        let (stem, numbers) = match &run.counter {
            Some(counter) => {
                let (before, after) = run.text.split_at(counter.at);
                let numbers = counter.numbers.get(0)..=counter.numbers.last();
                (self.stem(before, after), numbers)
            }
            None => (self.digest(&run.text), 0..=0),
        };
        let own = Stake {
            stem,
            numbers,
            span: run.extent(),
        };
        let file = Slice::of(&run.text).map(|_| self.file_stake(&run.text));
        file.into_iter().chain([own])
    }

    /// The stake by which a part or a slice is found from its file.
    pub(super) fn file_stake(&self, key: &str) -> Stake {
        Stake {
            stem: !self.digest(Slice::of(key).map_or(key, |slice| slice.file)),
            numbers: 0..=0,
            span: 0..u64::MAX,
        }
    }

    pub(super) fn add(&self, title: &Arc<Title>, track: u16, stake: Stake) {
        let mut shard = self.stems_of(stake.stem).write();
        let claims = shard.entry(stake.stem).or_default();
        let (low, high) = (*stake.numbers.start(), *stake.numbers.end());
        if let Some(own) = claims.iter_mut().find(|claim| claim.is_of(title, track)) {
            own.numbers = low.min(*own.numbers.start())..=high.max(*own.numbers.end());
            own.span = own.span.start.min(stake.span.start)..own.span.end.max(stake.span.end);
            own.stakes += 1;
            return;
        }
        let is_rival = |claim: &Claim| {
            claim.numbers.contains(&low)
                && !claim.title.was_opened()
                && !Arc::ptr_eq(&claim.title, title)
        };
        if claims.iter().filter(|claim| is_rival(claim)).count() >= MAX_RIVALS
            && let Some(latest) = claims.iter().rposition(is_rival)
        {
            claims.remove(latest);
        }
        claims.push(Claim {
            title: title.clone(),
            track,
            span: stake.span,
            numbers: stake.numbers,
            stakes: 1,
        });
    }

    pub(super) fn remove(&self, title: &Title, track: u16, stake: &Stake) {
        let mut shard = self.stems_of(stake.stem).write();
        let Some(claims) = shard.get_mut(&stake.stem) else {
            return;
        };
        claims.retain(|claim| {
            claim.stakes -= u32::from(claim.is_of(title, track));
            claim.stakes > 0
        });
        if claims.is_empty() {
            shard.remove(&stake.stem);
        }
    }

    /// The tracks that may list the segment `key`.
    pub(super) fn claims(&self, key: &str) -> Claims {
        let counted = run::numbers_in(key)
            .map(|(place, number)| (self.stem(&key[..place.start], &key[place.end..]), number));
        self.gather(counted.chain([(self.digest(key), 0)]))
    }

    /// The tracks that may list `file` as a part, or slices of it.
    pub(super) fn slicers(&self, file: &str) -> Claims {
        self.gather([(!self.digest(file), 0)].into_iter())
    }

    fn gather(&self, readings: impl Iterator<Item = (Stem, u64)>) -> Claims {
        let mut found = Claims::new();
        for (stem, number) in readings {
            let shard = self.stems_of(stem).read();
            let claims = shard.get(&stem).into_iter().flatten();
            found.extend(claims.filter(|it| it.numbers.contains(&number)).cloned());
        }
        found
    }

    pub(super) fn title_with(&self, name: &str) -> Option<Arc<Title>> {
        self.names_of(name).read().get(name).cloned()
    }

    /// The names that are `path` with some query.
    pub(super) fn queries_of(&self, path: &str) -> Vec<Arc<str>> {
        let (shard, prefix) = (self.names_of(path).read(), Arc::from(format!("{path}?")));
        let names = shard.range(Arc::clone(&prefix)..).map(|(name, _)| name);
        let names = names.take_while(|name| name.starts_with(&*prefix));
        names.cloned().collect()
    }

    /// Gives `name` to `title`, unless another has it. Returns whether it is that title's now.
    pub(super) fn name(&self, name: &Arc<str>, title: &Arc<Title>) -> bool {
        let mut shard = self.names_of(name).write();
        let owner = shard.entry(name.clone()).or_insert_with(|| title.clone());
        Arc::ptr_eq(owner, title)
    }

    pub(super) fn unname(&self, name: &str, title: &Title) {
        let mut shard = self.names_of(name).write();
        if shard.get(name).is_some_and(|it| std::ptr::eq(&**it, title)) {
            shard.remove(name);
        }
    }
}

impl Claim {
    fn is_of(&self, title: &Title, track: u16) -> bool {
        std::ptr::eq(&*self.title, title) && self.track == track
    }
}
