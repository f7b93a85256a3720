//! The part of the store that threads share: streams in shards, each behind a read-write lock.
//!
//! Shards divide the locks only. The capacity is one number, kept by the store.

use std::hash::{BuildHasher, Hash};
use std::sync::atomic::Ordering;
use std::time::Duration;

use foldhash::fast::FixedState;
use hashbrown::HashTable;

use crate::Chunk;
use crate::described::Described;
use crate::layer::{Entry, Layer};
use crate::sync::{AtomicU64, Mutex, RwLock};

/// One per bit of [`Index::touched`].
const SHARDS: usize = 64;

/// The number of a held chunk. Numbers are dense, and are reused once their chunk is gone.
pub type Slot = u32;

/// One version of a stream in one store. It never comes to mean another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StreamId {
    pub(crate) serial: u64,
    pub(crate) hash: u32,
    pub(crate) number: u32,
}

impl StreamId {
    /// A small number that no other open stream has, for indexing tables.
    pub fn index(self) -> usize {
        self.number as usize
    }

    /// Bits that are spread evenly over the streams, for hash tables.
    #[inline]
    pub fn spread(self) -> u64 {
        Self::long_hash(self.hash)
    }

    #[inline]
    fn long_hash(short: u32) -> u64 {
        u64::from(short.wrapping_mul(0x9e37_79b9)) << 32 | u64::from(short)
    }

    /// What an id keeps of a key's hash.
    pub(crate) fn short_hash(long: u64) -> u32 {
        long as u32
    }

    /// One of the stream's layers.
    pub fn layer(self, track: u16, layer: u8) -> LayerId {
        LayerId {
            stream: self,
            track,
            layer,
        }
    }
}

/// One layer of one track of a stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LayerId {
    /// The stream.
    pub stream: StreamId,
    /// The track within it.
    pub track: u16,
    /// The layer within that; 0 is the base.
    pub layer: u8,
}

pub(crate) struct Stream<K, P> {
    pub(crate) key: K,
    pub(crate) id: StreamId,
    pub(crate) description: Described,
    /// `stride` layers for each track, in one allocation.
    layers: Box<[Layer<P>]>,
    stride: u8,
    active: bool,
}

impl<K, P> Stream<K, P> {
    pub(crate) fn new(key: K, id: StreamId, description: Described) -> Self {
        let mut stream = Self {
            key,
            id,
            description,
            layers: Box::default(),
            stride: 0,
            active: false,
        };
        stream.fit_layers();
        stream
    }

    /// Takes a description that continues the present one.
    pub(crate) fn describe(&mut self, description: Described) {
        let reshaped = description.shapes().ne(self.description.shapes());
        self.description = description;
        if reshaped {
            self.fit_layers();
            self.set_active(self.active);
        }
    }

    fn fit_layers(&mut self) {
        let tracks = self.description.shapes();
        let stride = tracks.clone().map(|track| track.layers).max().unwrap_or(0);
        let places = (0..tracks.count() as u16)
            .flat_map(|track| (0..stride).map(move |layer| (track, layer)));
        self.layers = places
            .map(|(track, layer)| {
                self.layer_mut(track, layer)
                    .map(std::mem::take)
                    .unwrap_or_default()
            })
            .collect();
        self.stride = stride;
    }

    pub(crate) fn set_active(&mut self, active: bool) {
        self.active = active;
        for (track, layers) in self
            .description
            .shapes()
            .zip(self.layers.chunks_mut(self.stride.max(1).into()))
        {
            let real = layers.iter_mut().take(track.layers.into());
            // A bitmap spreads its bits from 0 to the end, and a broadcast is nowhere near either.
            let mapped = active && !track.is_live && track.start == 0;
            real.for_each(|layer| layer.set_active(mapped.then_some(track.length)));
        }
    }

    #[inline]
    fn place(&self, track: u16, layer: u8) -> Option<usize> {
        (layer < self.stride)
            .then(|| usize::from(track) * usize::from(self.stride) + usize::from(layer))
    }

    #[inline]
    pub(crate) fn layer(&self, track: u16, layer: u8) -> Option<&Layer<P>> {
        self.layers.get(self.place(track, layer)?)
    }

    pub(crate) fn layer_mut(&mut self, track: u16, layer: u8) -> Option<&mut Layer<P>> {
        self.layers.get_mut(self.place(track, layer)?)
    }

    /// Where a layer ends; 0 for one that the stream does not have.
    pub(crate) fn length(&self, track: u16, layer: u8) -> u64 {
        self.description
            .shape(track)
            .filter(|track| layer < track.layers)
            .map_or(0, |track| track.length)
    }

    pub(crate) fn shrink_to_fit(&mut self) {
        self.layers.iter_mut().for_each(Layer::shrink_to_fit);
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = &Entry<P>> {
        self.layers.iter().flat_map(Layer::entries)
    }
}

pub(crate) struct Shard<K, P> {
    pub(crate) streams: HashTable<Stream<K, P>>,
    /// Chunks with hits that nobody has collected. It has room for every loaded chunk of the
    /// shard, so a hit never allocates.
    pub(crate) touched: Mutex<Vec<Slot>>,
    /// How many chunks are loaded.
    pub(crate) chunks: usize,
}

impl<K, P> Shard<K, P> {
    #[inline]
    pub(crate) fn stream(&self, id: StreamId) -> Option<&Stream<K, P>> {
        self.streams
            .find(id.spread(), |stream| stream.id.serial == id.serial)
    }

    pub(crate) fn stream_mut(&mut self, id: StreamId) -> Option<&mut Stream<K, P>> {
        self.streams
            .find_mut(id.spread(), |stream| stream.id.serial == id.serial)
    }

    pub(crate) fn count_new_chunk(&mut self) {
        self.chunks += 1;
        let touched = self.touched.get_mut();
        touched.reserve(self.chunks.saturating_sub(touched.len()));
    }
}

/// Keeps each shard's lock in cache lines of its own.
#[repr(align(128))]
struct Padded<T>(T);

pub(crate) struct Index<K, P> {
    shards: [Padded<RwLock<Shard<K, P>>>; SHARDS],
    /// A bit for each shard whose list of touched chunks is not empty.
    touched: Padded<AtomicU64>,
    hasher: FixedState,
}

impl<K, P> Index<K, P> {
    pub(crate) fn new(seed: u64) -> Self {
        let shard = |_| {
            Padded(RwLock::new(Shard {
                streams: HashTable::new(),
                touched: Mutex::default(),
                chunks: 0,
            }))
        };
        Self {
            shards: std::array::from_fn(shard),
            touched: Padded(AtomicU64::new(0)),
            hasher: FixedState::with_seed(seed),
        }
    }

    #[inline]
    pub(crate) fn hash(&self, key: &(impl Hash + ?Sized)) -> u64 {
        StreamId::long_hash(self.hasher.hash_one(key) as u32)
    }

    /// The table takes its bucket from the low bits and its tag from the top seven.
    #[inline]
    fn shard_number(hash: u64) -> usize {
        (hash >> 40) as usize % SHARDS
    }

    #[inline]
    pub(crate) fn shard(&self, hash: u64) -> &RwLock<Shard<K, P>> {
        &self.shards[Self::shard_number(hash)].0
    }

    pub(crate) fn shards(&self) -> impl Iterator<Item = &RwLock<Shard<K, P>>> {
        self.shards.iter().map(|shard| &shard.0)
    }

    /// Marks a chunk as hit, under its shard's read lock.
    #[inline]
    pub(crate) fn mark_hit(
        &self,
        shard: &Shard<K, P>,
        hash: u64,
        slot: Slot,
        chunk: &Chunk<P>,
        now: Duration,
    ) {
        if chunk.has_hits() || self.list_as_touched(shard, hash, slot) {
            chunk.add_hit(now);
        }
    }

    #[cold]
    fn list_as_touched(&self, shard: &Shard<K, P>, hash: u64, slot: Slot) -> bool {
        let mut touched = shard.touched.lock();
        // Only chunks that were removed with their hits uncollected can fill the list.
        if touched.len() == touched.capacity() {
            return false;
        }
        if touched.is_empty() {
            self.touched
                .0
                .fetch_or(1 << Self::shard_number(hash), Ordering::Release);
        }
        touched.push(slot);
        true
    }

    /// The shards with touched chunks. The caller must empty their lists.
    pub(crate) fn take_touched(&self) -> impl Iterator<Item = &RwLock<Shard<K, P>>> {
        let touched = &self.touched.0;
        let mut bits = if touched.load(Ordering::Acquire) == 0 {
            0
        } else {
            touched.swap(0, Ordering::AcqRel)
        };
        std::iter::from_fn(move || {
            let shard = self.shards.get(bits.trailing_zeros() as usize)?;
            bits &= bits - 1;
            Some(&shard.0)
        })
    }
}
