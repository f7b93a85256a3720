//! The streams that are in use, and a few that were lately.

use std::borrow::Borrow;
use std::hash::Hash;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use hashbrown::HashTable;

use super::Active;
use crate::common::Common;
use crate::probe::LockKind;
use crate::shared::Link;
use crate::store::StreamId;
use crate::sync::{Lock, Padded};
use crate::{Key, Payload};

const SHARDS: usize = 64;

/// A shard keeps about this many streams that nobody uses, for the next to ask.
const SPARE: usize = 16;

/// In a shard with more streams than this, each leaves with its last user.
const CROWDED: usize = 256;

type Entry<K, P> = Arc<Active<K, P>>;

struct Table<K, P> {
    streams: HashTable<Entry<K, P>>,
    /// The size at which the unused are next swept out.
    sweep_at: usize,
}

struct Shard<K, P> {
    table: Lock<Table<K, P>>,
    is_crowded: AtomicBool,
}

/// References are cloned only under a shard's lock, or from another that the registry does not own.
/// So under that lock, a count of one means that nobody uses the stream.
pub(crate) struct Registry<K, P>([Padded<Shard<K, P>>; SHARDS]);

impl<K, P> Default for Registry<K, P> {
    fn default() -> Self {
        Self(std::array::from_fn(|_| {
            let table = Table {
                streams: HashTable::new(),
                sweep_at: SPARE,
            };
            Padded(Shard {
                table: Lock::new(LockKind::Registry, table),
                is_crowded: AtomicBool::new(false),
            })
        }))
    }
}

impl<K, P> Active<K, P> {
    /// Whether it knows nothing that its description does not say.
    fn is_blank(&self) -> bool {
        (self.audience).with(|state| state.handoff.is_empty() && state.broadcasts.is_empty())
    }

    fn retire(&self, common: &Common<K, P>) {
        if self.audience.with(|state| state.is_mapped) {
            common.reader.set_active(self.id, false);
        }
    }
}

impl<K, P> Registry<K, P> {
    /// The streams that somebody has a handle on, as every viewer has.
    pub(crate) fn in_use(&self) -> Vec<StreamId> {
        let mut ids = Vec::new();
        for shard in &self.0 {
            shard.0.table.with(|table| {
                let used = table
                    .streams
                    .iter()
                    .filter(|one| Arc::strong_count(one) > 1);
                ids.extend(used.map(|one| one.id));
            });
        }
        ids
    }

    /// The table takes its bucket from the low bits and its tag from the top seven.
    #[inline]
    fn shard(&self, hash: u64) -> &Shard<K, P> {
        &self.0[(hash >> 40) as usize % SHARDS].0
    }

    /// The stream, if it is in use or was lately.
    #[inline]
    pub(crate) fn get(&self, id: StreamId) -> Option<Entry<K, P>> {
        (self.shard(id.spread()).table)
            .with(|table| table.streams.find(id.spread(), |one| one.id == id).cloned())
    }

    /// Takes out a stream that the store no longer has.
    pub(crate) fn remove(&self, id: StreamId) -> Option<Entry<K, P>> {
        self.shard(id.spread()).table.with(|table| {
            let entry = table.streams.find_entry(id.spread(), |one| one.id == id);
            Some(entry.ok()?.remove().0)
        })
    }

    /// Runs `forget` unless the stream is in use, while nobody can begin to use it.
    pub(crate) fn unless_used<T>(
        &self,
        id: StreamId,
        forget: impl FnOnce() -> T,
    ) -> Option<(T, Option<Entry<K, P>>)> {
        self.shard(id.spread()).table.with(|table| {
            let entry = match table.streams.find_entry(id.spread(), |one| one.id == id) {
                Ok(entry) if Arc::strong_count(entry.get()) > 1 => return None,
                entry => entry.ok().map(|entry| entry.remove().0),
            };
            Some((forget(), entry))
        })
    }

    #[cold]
    fn release(&self, common: &Common<K, P>, active: &Entry<K, P>) {
        let (shard, id) = (self.shard(active.id.spread()), active.id);
        let removed = shard.table.with(|table| {
            let entry = table
                .streams
                .find_entry(id.spread(), |one| one.id == id)
                .ok();
            let entry = entry.filter(|_| Arc::strong_count(active) == 2 && active.is_blank())?;
            let removed = entry.remove().0;
            let count = table.streams.len();
            table.sweep_at = table.sweep_at.min(2 * count + SPARE);
            if count < table.streams.capacity() / 4 {
                table.streams.shrink_to(2 * count, |one| one.id.spread());
            }
            shard.is_crowded.store(count > CROWDED, Relaxed);
            Some(removed)
        });
        removed.inspect(|active| active.retire(common));
    }
}

impl<K: Key, P: Payload> Registry<K, P> {
    /// The stream that is open under `key`, put to use.
    #[inline]
    pub(crate) fn find<Q>(&self, common: &Common<K, P>, key: &Q) -> Option<Entry<K, P>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let hash = common.reader.spread(key);
        let find = |table: &mut Table<K, P>| {
            table
                .streams
                .find(hash, |one| one.key.borrow() == key)
                .cloned()
        };
        let found = self.shard(hash).table.with(find);
        found.or_else(|| self.obtain(common, common.reader.id(key)?))
    }

    /// The stream, put to use, unless it is gone.
    pub(crate) fn obtain(&self, common: &Common<K, P>, id: StreamId) -> Option<Entry<K, P>> {
        let (shard, mut swept) = (self.shard(id.spread()), Vec::new());
        let active = shard.table.with(|table| {
            if let Some(active) = table.streams.find(id.spread(), |one| one.id == id) {
                return Some(Arc::clone(active));
            }
            // A purge or a new description reaches the store first, and then looks here.
            let (key, description) = (common.reader.key(id)?, common.reader.description(id)?);
            if table.streams.len() >= table.sweep_at {
                let is_unused =
                    |one: &mut Entry<K, P>| Arc::strong_count(one) == 1 && one.is_blank();
                swept.extend(table.streams.extract_if(is_unused));
                table.sweep_at = 2 * table.streams.len() + SPARE;
            }
            let active = Arc::new(Active::new(id, key, description));
            (table.streams).insert_unique(id.spread(), Arc::clone(&active), |one| one.id.spread());
            shard
                .is_crowded
                .store(table.streams.len() > CROWDED, Relaxed);
            Some(active)
        });
        swept.iter().for_each(|active| active.retire(common));
        active
    }
}

/// Keeps a stream in use, and its cache alive.
pub(crate) struct Use<K, P> {
    pub(crate) shared: Link<K, P>,
    active: Entry<K, P>,
}

impl<K, P> Use<K, P> {
    #[inline]
    pub(crate) fn new(shared: Link<K, P>, active: Entry<K, P>) -> Self {
        Self { shared, active }
    }
}

impl<K, P> Deref for Use<K, P> {
    type Target = Active<K, P>;

    #[inline]
    fn deref(&self) -> &Active<K, P> {
        &self.active
    }
}

impl<K, P> Clone for Use<K, P> {
    #[inline]
    fn clone(&self) -> Self {
        Self::new(self.shared.clone(), Arc::clone(&self.active))
    }
}

impl<K, P> Drop for Use<K, P> {
    #[inline]
    fn drop(&mut self) {
        let registry = &self.shared.registry;
        if Arc::strong_count(&self.active) == 2
            && registry.shard(self.id.spread()).is_crowded.load(Relaxed)
        {
            registry.release(&self.shared, &self.active);
        }
    }
}
