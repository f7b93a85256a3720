//! Adding and removing chunks within the capacity.

use std::ops::Range;

use super::Place;
use crate::layer::Entry;
use crate::{Chunk, InsertError, Key, LayerId, Payload, RemoveError, Shape, Slot, Store};

/// A chunk that is or was held.
#[derive(Debug)]
#[non_exhaustive]
pub struct Held<P> {
    /// Its layer.
    pub at: LayerId,
    /// What it covers.
    pub span: Range<u64>,
    /// The size of its payload.
    pub bytes: u64,
    /// The chunk itself, unless it is [unloaded](Store::unload).
    pub chunk: Option<Chunk<P>>,
}

impl<K: Key, P: Payload> Store<K, P> {
    /// Checks that `chunk` could be part of a layer, whatever is held now.
    ///
    /// # Errors
    ///
    /// If the stream is gone, or the chunk does not fit its description.
    pub fn validate(&self, at: LayerId, chunk: &Chunk<P>) -> Result<(), InsertError> {
        self.check(at, chunk.span(), chunk.size())
    }

    fn check(&self, at: LayerId, span: Range<u64>, bytes: u64) -> Result<(), InsertError> {
        let account = self.account(at.stream).ok_or(InsertError::Gone)?;
        Shape::check(
            account.description.shape(at.track),
            (at.track, at.layer),
            span,
            bytes,
        )
    }

    /// Adds a chunk to a layer.
    ///
    /// # Errors
    ///
    /// If it is [invalid](Self::validate), does not fit the free room, or overlaps a held chunk.
    pub fn insert(&mut self, at: LayerId, chunk: Chunk<P>) -> Result<Slot, InsertError> {
        let span = chunk.span();
        self.check_room(at, span.clone(), chunk.size())?;
        self.replace(at, &[], Entry::loaded(chunk))
            .ok_or(InsertError::Overlap { span })
    }

    pub(crate) fn check_room(
        &self,
        at: LayerId,
        span: Range<u64>,
        bytes: u64,
    ) -> Result<(), InsertError> {
        self.check(at, span, bytes)?;
        let free = self.capacity - self.stored;
        if bytes > free || self.places.len() >= Slot::MAX as usize {
            return Err(InsertError::Full { bytes, free });
        }
        Ok(())
    }

    /// Swaps the loaded chunks in `old` for `entry` under one lock, so that no reader sees a gap.
    pub(crate) fn replace(
        &mut self,
        at: LayerId,
        old: &[Slot],
        mut entry: Entry<P>,
    ) -> Option<Slot> {
        let account = self.streams.get_mut(at.stream.index())?;
        let mut shard = self.reader.index.shard(at.stream.spread()).write();
        let layer = shard.stream_mut(at.stream)?.layer_mut(at.track, at.layer)?;
        let mut freed = 0;
        for slot in old {
            freed += layer
                .remove(self.places.remove(*slot as usize).start)
                .map_or(0, |entry| entry.size());
        }
        let (slot, start, bytes) = (self.places.vacant_key() as Slot, entry.start, entry.size());
        let loaded = entry.chunk.is_some();
        entry.slot = slot;
        if !layer.insert(entry) {
            return None;
        }
        shard.chunks -= old.len();
        if loaded {
            shard.count_new_chunk();
        }
        if self.places.len() == self.places.capacity() {
            // Doubling would leave up to half of a large table unused.
            self.places.reserve_exact(64 + self.places.len() / 16);
        }
        self.places.insert(Place {
            start,
            stream: at.stream.number,
            track: at.track,
            layer: at.layer,
            loaded,
        });
        account.chunks = account.chunks + 1 - old.len();
        account.bytes = account.bytes - freed + bytes;
        self.stored = self.stored - freed + bytes;
        Some(slot)
    }

    /// Lets `change` load or unload the entry of `slot`.
    pub(crate) fn change_entry<T>(
        &mut self,
        slot: Slot,
        change: impl FnOnce(&mut Entry<P>) -> T,
    ) -> Option<T> {
        let (at, start) = self.place(slot)?;
        let mut shard = self.reader.index.shard(at.stream.spread()).write();
        let entry = shard
            .stream_mut(at.stream)?
            .layer_mut(at.track, at.layer)?
            .find_mut(start)?;
        let result = change(entry);
        let loaded = entry.chunk.is_some();
        match (
            std::mem::replace(&mut self.places[slot as usize].loaded, loaded),
            loaded,
        ) {
            (false, true) => shard.count_new_chunk(),
            (true, false) => shard.chunks -= 1,
            _ => {}
        }
        Some(result)
    }

    /// Takes a chunk out, and says where it was.
    ///
    /// # Errors
    ///
    /// If the slot is empty, or its chunk is pinned.
    pub fn remove(&mut self, slot: Slot) -> Result<Held<P>, RemoveError> {
        self.take(slot, true)
    }

    /// Takes a chunk out even if it is pinned, as when it is found to be wrong.
    pub fn force_remove(&mut self, slot: Slot) -> Option<Held<P>> {
        self.take(slot, false).ok()
    }

    fn take(&mut self, slot: Slot, heed_pins: bool) -> Result<Held<P>, RemoveError> {
        let (at, start) = self.place(slot).ok_or(RemoveError::Empty(slot))?;
        let account = &mut self.streams[at.stream.index()];
        let mut shard = self.reader.index.shard(at.stream.spread()).write();
        let layer = shard
            .stream_mut(at.stream)
            .and_then(|stream| stream.layer_mut(at.track, at.layer));
        let layer = layer.ok_or(RemoveError::Empty(slot))?;
        if heed_pins
            && account.pins.count() > 0
            && layer.find(start).is_some_and(|(_, entry)| {
                account.pins.cover(at.track, at.layer, &(start..entry.end))
            })
        {
            return Err(RemoveError::Pinned(slot));
        }
        let entry = layer.remove(start).ok_or(RemoveError::Empty(slot))?;
        let bytes = entry.size();
        shard.chunks -= usize::from(entry.chunk.is_some());
        self.places.remove(slot as usize);
        account.chunks -= 1;
        account.bytes -= bytes;
        self.stored -= bytes;
        Ok(Held {
            at,
            span: start..entry.end,
            bytes,
            chunk: entry.chunk,
        })
    }

    pub(super) fn place(&self, slot: Slot) -> Option<(LayerId, u64)> {
        let place = self.places.get(slot as usize)?;
        Some((
            self.streams
                .get(place.stream as usize)?
                .id
                .layer(place.track, place.layer),
            place.start,
        ))
    }

    /// The chunk in `slot` and where it is. This does not count as a read.
    pub fn held(&self, slot: Slot) -> Option<Held<P>> {
        let (at, start) = self.place(slot)?;
        self.reader.with_layer(at, |layer, _| {
            let (_, entry) = layer.find(start)?;
            Some(Held {
                at,
                span: start..entry.end,
                bytes: entry.size(),
                chunk: entry.chunk.clone(),
            })
        })?
    }

    /// The slots and spans of the chunks that overlap `span`, in order.
    pub fn overlapping(&self, at: LayerId, span: Range<u64>) -> Vec<(Slot, Range<u64>)> {
        let found = self.reader.with_layer(at, |layer, _| {
            layer
                .overlapping(span)
                .map(|entry| (entry.slot, entry.start..entry.end))
                .collect()
        });
        found.unwrap_or_default()
    }
}
