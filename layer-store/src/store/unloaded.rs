//! Chunks that are held while their payloads are elsewhere, as on a disk.

use std::ops::Range;

use crate::layer::Entry;
use crate::{Chunk, InsertError, Key, LayerId, Payload, Slot, Store, StreamId};

impl<K: Key, P: Payload> Store<K, P> {
    /// Adds a chunk of `bytes` bytes without its payload. It counts as held and takes its room, but
    /// cannot be read until it is [loaded](Self::load).
    ///
    /// # Errors
    ///
    /// As for [`insert`](Self::insert).
    pub fn insert_unloaded(
        &mut self,
        at: LayerId,
        span: Range<u64>,
        bytes: u32,
    ) -> Result<Slot, InsertError> {
        self.check_room(at, span.clone(), bytes.into())?;
        let entry = Entry::unloaded(span.clone(), bytes);
        self.replace(at, &[], entry)
            .ok_or(InsertError::Overlap { span })
    }

    /// Takes a chunk's payload out of memory, unless it is out already or has 4 GiB or more.
    ///
    /// The chunk's hits go with it, so [take](Self::take_hits) them first.
    pub fn unload(&mut self, slot: Slot) -> Option<Chunk<P>> {
        self.change_entry(slot, |entry| {
            u32::try_from(entry.size()).ok()?;
            entry.chunk.take()
        })?
    }

    /// Gives an unloaded chunk its payload back, if that has the right size.
    pub fn load(&mut self, slot: Slot, payload: P) -> Option<Chunk<P>> {
        self.change_entry(slot, |entry| {
            let fits = entry.chunk.is_none() && payload.size() == entry.size();
            let chunk = fits.then(|| Chunk::new(entry.start..entry.end, payload))?;
            Some(entry.chunk.insert(chunk).clone())
        })?
    }

    /// Frees the spare room in a stream's index, as after many chunks were added at once.
    pub fn shrink_to_fit(&mut self, id: StreamId) {
        if let Some(stream) = self
            .reader()
            .index
            .shard(id.spread())
            .write()
            .stream_mut(id)
        {
            stream.shrink_to_fit();
        }
    }
}
