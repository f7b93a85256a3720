//! The owner's side of the store: its accounts, streams and pins.

mod chunks;
mod consolidate;
mod hits;
mod unloaded;

use std::collections::VecDeque;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use slab::Slab;

pub use self::chunks::Held;
pub use self::consolidate::{Consolidated, Joined, Neighbours};
pub use self::hits::Hits;
use crate::Shape;
use crate::described::Described;
use crate::index::{Index, Stream};
use crate::pin::Pins;
use crate::{
    Chunk, Description, DescriptionError, Key, LayerId, Payload, Pin, Reader, Slot, StreamId,
};

/// The most slots that are kept out of use for a caller who never [takes](Store::take_freed) them.
const MAX_FREED: usize = 1 << 20;

/// Holds parts of streams within a hard capacity. It evicts nothing by itself: the caller, or the
/// caller's policy, picks the [`Slot`]s to [`remove`](Self::remove).
///
/// Changes need `&mut`; any number of threads read meanwhile through a [`Reader`].
pub struct Store<K, P> {
    reader: Reader<K, P>,
    streams: Slab<Account>,
    places: Slab<Place>,
    /// Slots whose chunks went with an old version. Their places name no stream.
    freed: VecDeque<Slot>,
    capacity: u64,
    stored: u64,
    next_serial: u64,
}

/// What only the owner knows of a stream.
struct Account {
    id: StreamId,
    description: Described,
    chunks: usize,
    bytes: u64,
    pins: Pins,
}

/// Where a slot's chunk is in the index.
#[derive(Clone, Copy)]
struct Place {
    start: u64,
    stream: u32,
    track: u16,
    layer: u8,
    /// Having spare values, this also lets the slab do without a tag of eight bytes.
    loaded: bool,
}

impl<K: Key, P: Payload> Store<K, P> {
    /// An empty store for `capacity` bytes of payload.
    pub fn new(capacity: u64) -> Self {
        Self::with_seed(capacity, 0)
    }

    /// As [`new`](Self::new), with a seed for hashing. Pass a random one where strangers choose keys.
    pub fn with_seed(capacity: u64, seed: u64) -> Self {
        let reader = Reader {
            index: Arc::new(Index::new(seed)),
        };
        Self {
            reader,
            streams: Slab::new(),
            places: Slab::new(),
            freed: VecDeque::new(),
            capacity,
            stored: 0,
            next_serial: 0,
        }
    }

    /// The handle for reading. Clone it for other threads.
    pub fn reader(&self) -> &Reader<K, P> {
        &self.reader
    }

    /// The most bytes that the store holds.
    pub fn capacity(&self) -> u64 {
        self.capacity
    }

    /// The bytes that it holds now.
    pub fn stored_bytes(&self) -> u64 {
        self.stored
    }

    /// The number of chunks held.
    pub fn chunks(&self) -> usize {
        self.places.len() - self.freed.len()
    }

    /// The open streams.
    pub fn streams(&self) -> impl ExactSizeIterator<Item = StreamId> {
        self.streams.iter().map(|(_, account)| account.id)
    }

    /// Whether a stream is neither purged nor replaced.
    pub fn is_open(&self, stream: StreamId) -> bool {
        self.account(stream).is_some()
    }

    /// The number of chunks held of one stream.
    pub fn chunks_of(&self, stream: StreamId) -> usize {
        self.account(stream).map_or(0, |account| account.chunks)
    }

    /// The bytes held of one stream.
    pub fn stored_bytes_of(&self, stream: StreamId) -> u64 {
        self.account(stream).map_or(0, |account| account.bytes)
    }

    /// The number of live pins on one stream.
    pub fn pins_of(&self, stream: StreamId) -> usize {
        self.account(stream)
            .map_or(0, |account| account.pins.count())
    }

    /// The numbers of a track, unless the stream is gone or has no such track.
    #[inline]
    pub fn shape(&self, stream: StreamId, track: u16) -> Option<Shape> {
        self.account(stream)?.description.shape(track)
    }

    fn account(&self, stream: StreamId) -> Option<&Account> {
        self.streams
            .get(stream.index())
            .filter(|account| account.id == stream)
    }

    fn account_mut(&mut self, stream: StreamId) -> Option<&mut Account> {
        self.streams
            .get_mut(stream.index())
            .filter(|account| account.id == stream)
    }

    /// Opens a stream. One that is open under `key` keeps its id and chunks if `description`
    /// [continues](Description::continues) its own, and is purged otherwise.
    ///
    /// The slots of a purged version stay empty until [`take_freed`](Self::take_freed) names them,
    /// so removing one of them later harms no other chunk.
    ///
    /// # Errors
    ///
    /// If the description is [invalid](Description::validate). Nothing changes then.
    pub fn open(
        &mut self,
        key: K,
        description: impl Into<Arc<Description>>,
    ) -> Result<StreamId, DescriptionError> {
        let description = description.into();
        description.validate()?;
        let (hash, described) = (
            self.reader.index.hash(&key),
            Described::new(Arc::clone(&description)),
        );
        if let Some(id) = self.reader.id(&key) {
            let account = &mut self.streams[id.index()];
            if description.continues(&account.description.get()) {
                account.description = described.clone();
                if let Some(stream) = self.reader.index.shard(hash).write().stream_mut(id) {
                    stream.describe(described);
                }
                return Ok(id);
            }
            let surplus = self.freed.len().saturating_sub(MAX_FREED);
            for slot in self.freed.drain(..surplus) {
                self.places.remove(slot as usize);
            }
            let slots = self.detach(id, |_, _, _| {});
            for slot in &slots {
                self.places[*slot as usize].stream = u32::MAX;
            }
            self.freed.extend(slots);
        }
        self.next_serial += 1;
        let id = StreamId {
            serial: self.next_serial,
            hash: StreamId::short_hash(hash),
            number: self.streams.vacant_key() as u32,
        };
        let stream = Stream::new(key, id, described.clone());
        if self.streams.len() == self.streams.capacity() {
            // Doubling would leave up to half of a large table unused.
            self.streams.reserve_exact(16 + self.streams.len() / 16);
        }
        self.streams.insert(Account {
            id,
            description: described,
            chunks: 0,
            bytes: 0,
            pins: Pins::default(),
        });
        self.reader
            .index
            .shard(hash)
            .write()
            .streams
            .insert_unique(hash, stream, |stream| stream.id.spread());
        Ok(id)
    }

    /// The slots that [`open`](Self::open) has emptied by replacing a version, which new chunks may
    /// take from now on. Beyond a million that nobody took, the oldest are used again untold.
    pub fn take_freed(&mut self) -> Vec<Slot> {
        let slots = std::mem::take(&mut self.freed).into();
        self.vacate(slots)
    }

    /// Drops a stream with all its chunks, pinned or not, and returns the slots that this frees.
    pub fn purge(&mut self, id: StreamId) -> Vec<Slot> {
        self.purge_with(id, |_, _, _| {})
    }

    /// As [`purge`](Self::purge), and shows each chunk's slot, size and payload to `visit`, which
    /// can keep the payloads in order to free them later.
    pub fn purge_with(
        &mut self,
        id: StreamId,
        visit: impl FnMut(Slot, u64, Option<&Chunk<P>>),
    ) -> Vec<Slot> {
        let slots = self.detach(id, visit);
        self.vacate(slots)
    }

    fn vacate(&mut self, slots: Vec<Slot>) -> Vec<Slot> {
        for slot in &slots {
            self.places.remove(*slot as usize);
        }
        slots
    }

    /// Takes a stream out of the index, and returns its slots, which are still taken.
    fn detach(
        &mut self,
        id: StreamId,
        mut visit: impl FnMut(Slot, u64, Option<&Chunk<P>>),
    ) -> Vec<Slot> {
        if self.account(id).is_none() {
            return Vec::new();
        }
        self.stored -= self.streams.remove(id.index()).bytes;
        let shard = self.reader.index.shard(id.spread());
        let stream = {
            shard
                .write()
                .streams
                .find_entry(id.spread(), |stream| stream.id == id)
                .ok()
                .map(|entry| entry.remove().0)
        };
        let slots: Vec<_> = stream
            .iter()
            .flat_map(Stream::entries)
            .inspect(|entry| visit(entry.slot, entry.size(), entry.chunk.as_ref()))
            .map(|entry| entry.slot)
            .collect();
        let places = slots.iter().map(|slot| self.places[*slot as usize]);
        let loaded = places.filter(|place| place.loaded).count();
        shard.write().chunks -= loaded;
        slots
    }

    /// Builds or drops a stream's bitmaps, which speed up [`Reader::missing`] for 512 bytes a layer.
    pub fn set_active(&mut self, id: StreamId, active: bool) {
        self.reader.set_active(id, active);
    }

    /// Pins a span of a layer, unless the stream is gone.
    pub fn pin(&mut self, at: LayerId, span: Range<u64>) -> Option<Pin> {
        Some(
            self.account_mut(at.stream)?
                .pins
                .add(at.track, at.layer, span),
        )
    }

    /// Whether a pin overlaps `span`.
    pub fn is_pinned(&self, at: LayerId, span: Range<u64>) -> bool {
        self.account(at.stream)
            .is_some_and(|account| account.pins.cover(at.track, at.layer, &span))
    }
}

impl<K, P> fmt::Debug for Store<K, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store")
            .field("capacity", &self.capacity)
            .field("stored", &self.stored)
            .finish_non_exhaustive()
    }
}
