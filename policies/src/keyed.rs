//! A small cache around a policy, for a program that has keys and values and no engine.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use foldhash::quality::FixedState;
use hashbrown::HashTable;
use slab::Slab;

use crate::support::{Map, mix};
use crate::{ChunkInfo, Policy, Slot, TrackInfo, ViewerEvent, ViewerInfo, default_policy};

/// The axis units of one chunk, so that a chunk of any duration has a whole rate.
const UNITS: u64 = 1000;
/// A viewer is forgotten after between one and two of these without a read.
const MEMORY: Duration = Duration::from_secs(120);
/// With this many viewers in a generation, the next one begins early.
const MAX_VIEWERS: usize = 1 << 18;

struct Entry<K, V> {
    title: K,
    stream: u64,
    number: u32,
    value: V,
    bytes: u64,
}

/// Holds numbered chunks of titles within a capacity, and tells the policy all that it needs.
///
/// ```
/// use std::time::Duration;
/// use mocha_policies::Keyed;
///
/// let (mut cache, now) = (Keyed::<String, Vec<u8>>::new(1 << 20), Duration::ZERO);
/// // Optional: the film has 900 segments of 4 s.
/// cache.describe("film/720p", 900, Duration::from_secs(4), now);
/// if cache.get_for("alice", "film/720p", 0, now).is_none() {
///     let segment = vec![0; 1000];
///     cache.insert("film/720p".into(), 0, segment, 1000, now);
/// }
/// assert!(cache.get_for("bob", "film/720p", 0, now).is_some());
/// ```
pub struct Keyed<K, V> {
    policy: Box<dyn Policy>,
    capacity: u64,
    used: u64,
    hasher: FixedState,
    entries: Slab<Entry<K, V>>,
    index: HashTable<Slot>,
    /// The chunks and viewers of each stream. Without any it is closed.
    users: Map<u64, u32>,
    /// Those who have read since `turned`, and those who last read in the period before.
    viewers: [Map<u64, ViewerInfo>; 2],
    turned: Duration,
}

fn place(stream: u64, number: u32) -> u64 {
    mix(stream ^ u64::from(number))
}

impl<K: Hash + Eq, V> Keyed<K, V> {
    /// A cache of `capacity` bytes with the default policy.
    pub fn new(capacity: u64) -> Self {
        Self::with_policy(capacity, default_policy(), 0)
    }

    /// A cache with another policy. Where clients choose the keys, give a secret `seed` for hashing.
    pub fn with_policy(capacity: u64, mut policy: Box<dyn Policy>, seed: u64) -> Self {
        policy.set_capacity(capacity);
        Self {
            policy,
            capacity,
            used: 0,
            hasher: FixedState::with_seed(seed),
            entries: Slab::new(),
            index: HashTable::new(),
            users: Map::default(),
            viewers: Default::default(),
            turned: Duration::ZERO,
        }
    }

    /// The bytes that are held.
    pub fn bytes(&self) -> u64 {
        self.used
    }

    /// Says how many chunks a title has and how long each plays, as when its manifest is served.
    pub fn describe<Q>(&mut self, title: &Q, chunks: u32, chunk: Duration, now: Duration)
    where
        K: Borrow<Q>,
        Q: Hash + ?Sized,
    {
        let rate = (UNITS as f64 / chunk.as_secs_f64()).round().clamp(1.0, 1e9);
        let track = TrackInfo::new(u64::from(chunks) * UNITS, rate as u64, 1);
        self.policy.open(self.hasher.hash_one(title), &[track], now);
    }

    /// Reads a chunk for nobody in particular. A whole object is chunk 0.
    pub fn get<Q>(&mut self, title: &Q, number: u32, now: Duration) -> Option<&V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let slot = self.find(title, number)?;
        self.policy.hit(slot, 1, now);
        Some(&self.entries[slot as usize].value)
    }

    /// Reads a chunk for `viewer`, which is anything that tells clients apart, such as a session.
    /// A viewer never has to say that it has left.
    pub fn get_for<Q>(
        &mut self,
        viewer: impl Hash,
        title: &Q,
        number: u32,
        now: Duration,
    ) -> Option<&V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        if now.saturating_sub(self.turned) >= MEMORY || self.viewers[0].len() >= MAX_VIEWERS {
            self.turn(now);
        }
        let stream = self.hasher.hash_one(title);
        let id = self.hasher.hash_one((viewer, stream));
        let info = ViewerInfo::new(id, stream, u64::from(number) * UNITS, 1);
        let last = self.viewers[0].insert(id, info);
        let event = match last.or_else(|| self.viewers[1].remove(&id)) {
            Some(last) if matches!(info.position.checked_sub(last.position), Some(0 | UNITS)) => {
                ViewerEvent::Play
            }
            Some(_) => ViewerEvent::Seek,
            None => {
                *self.users.entry(stream).or_default() += 1;
                ViewerEvent::Join
            }
        };
        self.policy.viewer(event, &info, now);
        self.drop_surplus(now);
        self.get(title, number, now)
    }

    /// Offers a chunk that takes `bytes` of room, in place of any under the same key. Returns
    /// whether it was kept.
    pub fn insert(&mut self, title: K, number: u32, value: V, bytes: u64, now: Duration) -> bool {
        let (stream, start) = (self.hasher.hash_one(&title), u64::from(number) * UNITS);
        *self.users.entry(stream).or_default() += 1;
        self.remove(&title, number, now);
        let span = start..start + UNITS;
        let chunk = ChunkInfo::new(stream, span.clone(), bytes).in_segment(number, span);
        if !self.make_room(&chunk, now) {
            self.release(stream, now);
            return false;
        }
        let slot = self.entries.insert(Entry {
            title,
            stream,
            number,
            value,
            bytes,
        }) as Slot;
        self.index
            .insert_unique(place(stream, number), slot, |&slot| {
                let entry = &self.entries[slot as usize];
                place(entry.stream, entry.number)
            });
        self.used += bytes;
        self.policy.insert(slot, &chunk, now);
        self.drop_surplus(now);
        self.entries.contains(slot as usize)
    }

    /// Takes a chunk out.
    pub fn remove<Q>(&mut self, title: &Q, number: u32, now: Duration) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let slot = self.find(title, number)?;
        self.policy.remove(slot);
        self.discard(slot, now)
    }

    fn find<Q>(&self, title: &Q, number: u32) -> Option<Slot>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let hash = place(self.hasher.hash_one(title), number);
        let found = self.index.find(hash, |&slot| {
            let entry = &self.entries[slot as usize];
            entry.number == number && entry.title.borrow() == title
        });
        found.copied()
    }

    fn make_room(&mut self, chunk: &ChunkInfo, now: Duration) -> bool {
        let is_admitted = chunk.bytes <= self.capacity
            && self.policy.admit(chunk, self.capacity - self.used, now);
        self.drop_surplus(now);
        while is_admitted && self.capacity - self.used < chunk.bytes {
            let victim = self.policy.evict(Some(chunk), now);
            if victim.and_then(|slot| self.discard(slot, now)).is_none() {
                return false;
            }
        }
        is_admitted
    }

    fn drop_surplus(&mut self, now: Duration) {
        while let Some(slot) = self.policy.surplus(now)
            && self.discard(slot, now).is_some()
        {}
    }

    fn discard(&mut self, slot: Slot, now: Duration) -> Option<V> {
        let entry = self.entries.try_remove(slot as usize)?;
        let hash = place(entry.stream, entry.number);
        if let Ok(found) = self.index.find_entry(hash, |&other| other == slot) {
            found.remove();
        }
        self.used -= entry.bytes;
        self.release(entry.stream, now);
        Some(entry.value)
    }

    fn release(&mut self, stream: u64, now: Duration) {
        let users = self.users.entry(stream).or_insert(1);
        *users -= 1;
        if *users == 0 {
            self.users.remove(&stream);
            self.policy.close(stream, now);
        }
    }

    /// Says to the policy that the viewers of the older generation have left.
    fn turn(&mut self, now: Duration) {
        self.turned = now;
        self.viewers.swap(0, 1);
        for (_, mut viewer) in std::mem::take(&mut self.viewers[0]) {
            viewer.position += UNITS;
            self.policy.viewer(ViewerEvent::Leave, &viewer, now);
            self.release(viewer.stream, now);
        }
    }
}

impl<K, V> fmt::Debug for Keyed<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Keyed")
            .field("policy", &self.policy.name())
            .field("chunks", &self.entries.len())
            .field("bytes", &self.used)
            .finish_non_exhaustive()
    }
}
