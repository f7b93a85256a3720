//! The handle on the whole cache.

mod polling;

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use crate::active::{Active, Use};
use crate::ledger::Ledger;
use crate::shared::{Links, Shared};
use crate::store::StreamId;
use crate::tier::key_hash;
use crate::{
    Builder, Chunk, Description, DescriptionError, DiskPort, Key, Payload, Stats, Stream,
    StreamSnapshot,
};

/// A video cache. Clones are handles on the same cache, for any thread.
///
/// Wherever a method takes `now`, that is the time since any fixed instant. A time earlier than
/// one given before counts as that one. If it is over a minute earlier or a year later, time is
/// taken to count from another instant, so a wrong `now` neither fires nor stops the timers.
pub struct Cache<K, P = Bytes> {
    links: Arc<Links<K, P>>,
}

impl<K: Key, P: Payload> Cache<K, P> {
    /// Starts to configure a cache that stores at most `capacity` bytes.
    pub fn builder(capacity: u64) -> Builder<K, P> {
        Builder::new(capacity)
    }

    pub(crate) fn new(links: Links<K, P>) -> Self {
        Self {
            links: Arc::new(links),
        }
    }

    #[inline]
    pub(crate) fn shared(&self) -> &Shared<K, P> {
        &self.links.shared
    }

    #[inline]
    fn handle(&self, active: Arc<Active<K, P>>) -> Stream<K, P> {
        Stream::new(Use::new(self.links.link(), active))
    }

    pub(crate) fn stream_by_id(&self, id: StreamId) -> Option<Stream<K, P>> {
        let shared = self.shared();
        shared
            .registry
            .obtain(shared, id)
            .map(|active| self.handle(active))
    }

    /// Opens the stream `key` as the origin now describes it.
    ///
    /// If `description` [continues](Description::continues) what is held, chunks and viewers stay
    /// and the description is updated. Otherwise the old version is purged first.
    ///
    /// A stream without chunks is forgotten after some thousands more are opened, unless a handle on
    /// it, a viewer, a writer or a pin is alive.
    ///
    /// # Errors
    ///
    /// If the description is impossible or past a limit. Nothing changes then.
    pub fn open(
        &self,
        key: K,
        description: Description,
        now: Duration,
    ) -> Result<Stream<K, P>, DescriptionError> {
        let active = self
            .shared()
            .at(now, |ledger| ledger.open_for_use(key, description))?;
        Ok(self.handle(active))
    }

    /// The stream that is open under `key`.
    pub fn stream<Q>(&self, key: &Q) -> Option<Stream<K, P>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let shared = self.shared();
        shared
            .registry
            .find(shared, key)
            .map(|active| self.handle(active))
    }

    /// The held chunk that contains `position`, counted as a hit. A miss fetches nothing, and a
    /// chunk that is only on disk is a miss.
    #[inline]
    pub fn get<Q>(
        &self,
        key: &Q,
        track: u16,
        layer: u8,
        position: u64,
        now: Duration,
    ) -> Option<Chunk<P>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.shared()
            .reader
            .get_by_key(key, track, layer, position, now)
    }

    /// Drops everything held under `key`, pinned or not, and says whether there was a stream.
    ///
    /// Its fetches are cancelled, and its viewers read [`Read::Gone`](crate::Read::Gone). On disk it is
    /// gone for good once [`DiskPort::is_purged`] says so, even if it had not been found yet.
    pub fn purge<Q>(&self, key: &Q, now: Duration) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.shared().at(now, |ledger| {
            ledger.purge_unloaded(|| key_hash(key));
            self.shared()
                .reader
                .id(key)
                .is_some_and(|id| ledger.purge(id))
        })
    }

    /// Evicts at least `bytes` in the policy's order, as far as pins allow. Returns the bytes freed.
    pub fn evict(&self, bytes: u64, now: Duration) -> u64 {
        self.shared().at(now, |ledger| ledger.evict_bytes(bytes))
    }

    /// Where the host does the disk's I/O, if the cache was [built with one](Builder::disk). Of
    /// several, this is the first.
    pub fn disk(&self) -> Option<DiskPort<K, P>> {
        self.disks().next()
    }

    /// A port for each of the [disks](Builder::disks).
    pub fn disks(&self) -> impl Iterator<Item = DiskPort<K, P>> {
        self.shared().tier.iter().flat_map(|tier| {
            (0..tier.volumes.len()).map(|number| DiskPort {
                shared: Arc::clone(&self.links.shared),
                tier: Arc::clone(tier),
                number,
            })
        })
    }

    /// Totals for the whole cache. Its own policy, segmenter and prefetcher may ask too.
    pub fn stats(&self) -> Stats {
        let shared = self.shared();
        if !shared.is_inside() {
            shared.with(Ledger::collect);
        }
        shared.totals.read(shared.limits.capacity)
    }

    /// A handle on each open stream.
    pub fn streams(&self) -> Vec<Stream<K, P>> {
        let mut ids = self.shared().reader.streams();
        ids.sort_unstable_by_key(|id| id.index());
        ids.into_iter()
            .filter_map(|id| self.stream_by_id(id))
            .collect()
    }

    /// Hints that those who finish the stream `key` tend to start `next`. Neither need be open.
    pub fn leads_to(&self, key: &K, next: &K, now: Duration) {
        self.shared().at(now, |ledger| ledger.leads_to([key, next]));
    }

    /// What is held of each stream, and where its viewers are.
    pub fn snapshots(&self) -> impl Iterator<Item = StreamSnapshot<K>> + use<K, P> {
        let (cache, mut ids) = (self.clone(), self.shared().reader.streams());
        ids.sort_unstable_by_key(|id| id.index());
        ids.into_iter()
            .filter_map(move |id| StreamSnapshot::of(cache.shared(), id))
    }
}

impl<K, P> Clone for Cache<K, P> {
    fn clone(&self) -> Self {
        Self {
            links: Arc::clone(&self.links),
        }
    }
}

impl<K, P> fmt::Debug for Cache<K, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cache").finish_non_exhaustive()
    }
}
