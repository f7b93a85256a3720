//! The handle through which any thread reads.

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use crate::index::{Index, Shard, Stream};
use crate::layer::{Entry, Layer};
use crate::{Chunk, Cursor, Description, LayerId, Payload, Slot, StreamId};

/// Reads a [`Store`](crate::Store) from any thread, while its owner changes it.
///
/// A hit takes one of 64 locks in shared mode, copies no payload and allocates nothing.
pub struct Reader<K, P> {
    pub(crate) index: Arc<Index<K, P>>,
}

/// What the index says of a held chunk.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Listing {
    /// Its slot, which the store's owner may give to another chunk at any time.
    pub slot: Slot,
    /// What it covers.
    pub span: Range<u64>,
    /// The size of its payload.
    pub bytes: u64,
    /// Whether the payload is in memory.
    pub is_loaded: bool,
}

impl Listing {
    fn of<P: Payload>(entry: &Entry<P>) -> Self {
        Self {
            slot: entry.slot,
            span: entry.start..entry.end,
            bytes: entry.size(),
            is_loaded: entry.chunk.is_some(),
        }
    }
}

impl<K, P: Payload> Reader<K, P> {
    /// The chunk that contains `position`, loaded or not.
    pub fn listing(&self, at: LayerId, position: u64) -> Option<Listing> {
        self.with_layer(at, |layer, _| Some(Listing::of(layer.find(position)?.1)))?
    }

    /// The bytes held of a stream, counted chunk by chunk.
    pub fn stored_bytes(&self, stream: StreamId) -> u64 {
        let shard = self.index.shard(stream.spread()).read();
        let entries = shard.stream(stream).into_iter().flat_map(Stream::entries);
        entries.map(Entry::size).sum()
    }

    /// The chunks that overlap `span`, from its start or its end, until they pass `max_bytes`.
    pub fn listings(
        &self,
        at: LayerId,
        span: Range<u64>,
        backwards: bool,
        max_bytes: u64,
    ) -> Vec<Listing> {
        let list = |layer: &Layer<P>, _| {
            let (mut entries, mut found, mut bytes) = (layer.within(span), Vec::new(), 0u64);
            while bytes <= max_bytes
                && let Some(entry) = match backwards {
                    true => entries.next_back(),
                    false => entries.next(),
                }
            {
                bytes = bytes.saturating_add(entry.size().max(1));
                found.push(Listing::of(entry));
            }
            found
        };
        self.with_layer(at, list).unwrap_or_default()
    }
}

impl<K, P> Reader<K, P> {
    /// Every open stream. Each of the 64 locks is held only for its own streams.
    pub fn streams(&self) -> Vec<StreamId> {
        let mut ids = Vec::new();
        for shard in self.index.shards() {
            ids.extend(shard.read().streams.iter().map(|stream| stream.id));
        }
        ids
    }

    /// The stream now open under `key`.
    #[inline]
    pub fn id<Q>(&self, key: &Q) -> Option<StreamId>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let hash = self.index.hash(key);
        let shard = self.index.shard(hash).read();
        let stream = (shard.streams).find(hash, |stream| stream.key.borrow() == key)?;
        Some(stream.id)
    }

    /// The [`StreamId::spread`] that a stream under `key` has.
    #[inline]
    pub fn spread<Q>(&self, key: &Q) -> u64
    where
        K: Borrow<Q>,
        Q: Hash + ?Sized,
    {
        self.index.hash(key)
    }

    /// Whether a layer has gaps among enough chunks for a [bitmap](Self::set_active) to pay.
    pub fn is_fragmented(&self, at: LayerId) -> bool {
        self.with_layer(at, |layer, _| layer.is_fragmented()) == Some(true)
    }

    /// Whether a chunk that overlaps `span` is held but not loaded.
    pub fn has_unloaded(&self, at: LayerId, span: Range<u64>) -> bool {
        let look = |layer: &Layer<P>, _| layer.overlapping(span).any(|entry| entry.chunk.is_none());
        self.with_layer(at, look) == Some(true)
    }

    /// Whether a stream is neither purged nor replaced.
    pub fn is_open(&self, stream: StreamId) -> bool {
        self.index
            .shard(stream.spread())
            .read()
            .stream(stream)
            .is_some()
    }

    /// The stream's key, unless it is gone.
    pub fn key(&self, stream: StreamId) -> Option<K>
    where
        K: Clone,
    {
        let shard = self.index.shard(stream.spread()).read();
        Some(shard.stream(stream)?.key.clone())
    }

    /// As [`Store::set_active`](crate::Store::set_active), which changes only how fast reads are.
    pub fn set_active(&self, id: StreamId, active: bool) {
        if let Some(stream) = self.index.shard(id.spread()).write().stream_mut(id) {
            stream.set_active(active);
        }
    }

    /// Whether all of `span` that lies within the track is held, and loaded. Nothing is of a
    /// stream that is gone.
    pub fn is_loaded(&self, at: LayerId, span: Range<u64>) -> bool {
        let shard = self.index.shard(at.stream.spread()).read();
        let Some(stream) = shard.stream(at.stream) else {
            return false;
        };
        let (layer, mut reached) = (stream.layer(at.track, at.layer), span.start);
        for entry in layer
            .iter()
            .flat_map(|layer| layer.overlapping(span.clone()))
        {
            if entry.start > reached || entry.chunk.is_none() {
                return false;
            }
            reached = entry.end;
        }
        reached >= span.end.min(stream.length(at.track, at.layer))
    }

    /// The stream now open under `key`, and the store's own copy of the key.
    pub fn find<Q>(&self, key: &Q) -> Option<(StreamId, K)>
    where
        K: Borrow<Q> + Clone,
        Q: Hash + Eq + ?Sized,
    {
        let hash = self.index.hash(key);
        let shard = self.index.shard(hash).read();
        let stream = shard
            .streams
            .find(hash, |stream| stream.key.borrow() == key)?;
        Some((stream.id, stream.key.clone()))
    }

    /// The stream's description, unless it is gone.
    pub fn description(&self, stream: StreamId) -> Option<Arc<Description>> {
        let described = self
            .index
            .shard(stream.spread())
            .read()
            .stream(stream)?
            .description
            .clone();
        Some(described.get())
    }

    /// The chunk that contains `position`, if it is loaded. This counts as a read of it.
    #[inline]
    pub fn get(&self, at: LayerId, position: u64, now: Duration) -> Option<Chunk<P>> {
        let shard = self.index.shard(at.stream.spread()).read();
        self.read(
            &shard,
            shard.stream(at.stream)?,
            at.track,
            at.layer,
            position,
            now,
        )
    }

    /// As [`get`](Self::get), from whichever version is now open under `key`.
    #[inline]
    pub fn get_by_key<Q>(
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
        let hash = self.index.hash(key);
        let shard = self.index.shard(hash).read();
        let stream = shard
            .streams
            .find(hash, |stream| stream.key.borrow() == key)?;
        self.read(&shard, stream, track, layer, position, now)
    }

    #[inline]
    fn read(
        &self,
        shard: &Shard<K, P>,
        stream: &Stream<K, P>,
        track: u16,
        layer: u8,
        position: u64,
        now: Duration,
    ) -> Option<Chunk<P>> {
        let (_, entry) = stream.layer(track, layer)?.find(position)?;
        let chunk = entry.chunk.as_ref()?;
        if !chunk.take_awaited() {
            self.index
                .mark_hit(shard, stream.id.spread(), entry.slot, chunk, now);
        }
        Some(chunk.clone())
    }

    /// As [`get`](Self::get), without counting as a read.
    pub fn peek(&self, at: LayerId, position: u64) -> Option<Chunk<P>> {
        self.with_layer(at, |layer, _| layer.find(position)?.1.chunk.clone())?
    }

    /// A cursor for reading one layer in order.
    pub fn cursor(&self, at: LayerId) -> Cursor<K, P>
    where
        P: Payload,
    {
        Cursor::new(self.clone(), at)
    }

    /// The first stretch of `window` that the layer lacks. A stream that is gone lacks nothing.
    pub fn first_missing(&self, at: LayerId, window: Range<u64>) -> Option<Range<u64>> {
        self.with_layer(at, |layer, length| {
            layer.first_gap(window.start..window.end.min(length))
        })?
    }

    /// Every stretch of `window` that the layer lacks, in order.
    pub fn missing(&self, at: LayerId, mut window: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        std::iter::from_fn(move || {
            self.first_missing(at, window.clone())
                .inspect(|gap| window.start = gap.end)
        })
    }

    /// The unbroken runs that the layer holds, in order.
    pub fn held(&self, at: LayerId) -> Vec<Range<u64>> {
        let mut runs = Vec::new();
        self.with_layer(at, |layer, length| {
            layer.runs(0..length, |run| runs.push(run))
        });
        runs
    }

    pub(crate) fn with_layer<T>(
        &self,
        at: LayerId,
        look: impl FnOnce(&Layer<P>, u64) -> T,
    ) -> Option<T> {
        let shard = self.index.shard(at.stream.spread()).read();
        let stream = shard.stream(at.stream)?;
        Some(look(
            stream.layer(at.track, at.layer)?,
            stream.length(at.track, at.layer),
        ))
    }
}

impl<K, P> Clone for Reader<K, P> {
    fn clone(&self) -> Self {
        Self {
            index: Arc::clone(&self.index),
        }
    }
}

impl<K, P> fmt::Debug for Reader<K, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").finish_non_exhaustive()
    }
}
