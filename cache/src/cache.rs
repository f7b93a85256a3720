//! The handle on the whole cache.

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use bytes::Bytes;

use crate::engine::Engine;
use crate::prefetch::Order;
use crate::shared::Shared;
use crate::tier::key_hash;
use crate::{
    Action, Builder, Chunk, Derive, Description, DescriptionError, DiskPort, Fetch, FetchId, Key,
    Payload, Stats, Stream, StreamSnapshot,
};

/// A video cache. Clones are handles on the same cache, for any thread.
///
/// Wherever a method takes `now`, that is the time since any fixed instant. A time earlier than
/// one given before counts as that one.
pub struct Cache<K, P = Bytes> {
    shared: Arc<Shared<K, P>>,
}

impl<K: Key, P: Payload> Cache<K, P> {
    /// Starts to configure a cache that stores at most `capacity` bytes.
    pub fn builder(capacity: u64) -> Builder<K, P> {
        Builder::new(capacity)
    }

    pub(crate) fn from_engine(engine: Engine<K, P>) -> Self {
        Self {
            shared: Arc::new(Shared::new(engine)),
        }
    }

    /// Opens the stream `key` as the origin now describes it.
    ///
    /// If `description` [continues](Description::continues) what is held, chunks and viewers stay
    /// and the description is updated. Otherwise the old version is purged first.
    ///
    /// A stream without chunks, viewers or pins is forgotten after some thousands more are opened.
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
        let id = self
            .shared
            .at(now, |engine| engine.open(key.clone(), description))?;
        Ok(Stream::new(Arc::clone(&self.shared), id, key))
    }

    /// The stream that is open under `key`.
    pub fn stream<Q>(&self, key: &Q) -> Option<Stream<K, P>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.shared
            .reader
            .find(key)
            .map(|(id, key)| Stream::new(Arc::clone(&self.shared), id, key))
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
        self.shared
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
        self.shared.at(now, |engine| {
            engine.purge_unloaded(|| key_hash(key));
            engine
                .reader()
                .find(key)
                .is_some_and(|(id, _)| engine.purge(id))
        })
    }

    /// Evicts at least `bytes` in the policy's order, as far as pins allow. Returns the bytes freed.
    pub fn evict(&self, bytes: u64, now: Duration) -> u64 {
        self.shared.at(now, |engine| engine.evict_bytes(bytes))
    }

    /// The next piece of work for the host. Call it until it gives `None`, after other calls or
    /// when the [waker](Self::set_waker) fires, and at [`poll_timeout`](Self::poll_timeout).
    pub fn poll_action(&self, now: Duration) -> Option<Action<K, P>> {
        self.shared.at(now, |engine| {
            Some(match engine.poll_order()? {
                Order::Cancel(id) => Action::Cancel(id),
                Order::Fetch {
                    id,
                    key: (stream, track),
                    parts,
                    replaces,
                    ..
                } => {
                    let key = engine
                        .key(stream)
                        .expect("a purge cancels its stream's fetches")
                        .clone();
                    let stream = Stream::new(Arc::clone(&self.shared), stream, key);
                    match stream
                        .description()
                        .and_then(|all| all.track(track)?.source)
                    {
                        None => Action::Fetch(Fetch {
                            id,
                            stream,
                            track,
                            parts,
                            replaces,
                        }),
                        Some(source) => Action::Derive(Derive {
                            id,
                            stream,
                            track,
                            source,
                            parts,
                            replaces,
                        }),
                    }
                }
            })
        })
    }

    /// When [`poll_action`](Self::poll_action) is next due if nothing else happens.
    pub fn poll_timeout(&self) -> Option<Duration> {
        self.shared.with(|engine| engine.poll_timeout())
    }

    /// Sets what is woken when there is an action to poll or an earlier time-out.
    pub fn set_waker(&self, waker: &Waker) {
        self.shared
            .with(|engine| engine.set_host_waker(waker.clone()));
    }

    /// Says that the host has stopped work on a fetch. A late or repeated call is harmless.
    ///
    /// If only some parts came, the rest is asked for again. If none came, the viewers who wait for
    /// them read [`Read::Failed`](crate::Read::Failed).
    pub fn finish(&self, fetch: FetchId, now: Duration) {
        self.shared.at(now, |engine| engine.finish(fetch));
    }

    /// Whether a fetch is still needed: neither complete, finished nor cancelled.
    pub fn is_pending(&self, fetch: FetchId) -> bool {
        self.shared.with(|engine| engine.is_pending(fetch))
    }

    /// Where the host does the disk's I/O, if the cache was [built with one](Builder::disk). Of
    /// several, this is the first.
    pub fn disk(&self) -> Option<DiskPort<K, P>> {
        self.disks().next()
    }

    /// A port for each of the [disks](Builder::disks).
    pub fn disks(&self) -> impl Iterator<Item = DiskPort<K, P>> {
        self.shared.tier.iter().flat_map(|tier| {
            (0..tier.volumes.len()).map(|number| DiskPort {
                shared: Arc::clone(&self.shared),
                tier: Arc::clone(tier),
                number,
            })
        })
    }

    /// Totals for the whole cache.
    pub fn stats(&self) -> Stats {
        self.shared.with(Engine::stats)
    }

    /// A handle on each open stream.
    pub fn streams(&self) -> Vec<Stream<K, P>> {
        let handle = |(id, key): (_, &K)| Stream::new(Arc::clone(&self.shared), id, key.clone());
        self.shared
            .with(|engine| engine.streams().map(handle).collect())
    }

    /// What is held of each stream, and where its viewers are.
    pub fn snapshots(&self) -> impl Iterator<Item = StreamSnapshot<K>> + use<K, P> {
        self.streams()
            .into_iter()
            .filter_map(|stream| stream.snapshot())
    }
}

impl<K, P> Clone for Cache<K, P> {
    fn clone(&self) -> Self {
        Self {
            shared: Arc::clone(&self.shared),
        }
    }
}

impl<K, P> fmt::Debug for Cache<K, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cache").finish_non_exhaustive()
    }
}
