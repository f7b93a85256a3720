//! Joining small neighbours into one chunk.

use std::ops::Range;

use crate::layer::Entry;
use crate::{Chunk, Held, Key, LayerId, Payload, Slot, Store};

/// The outcome of [`Store::consolidate`].
#[derive(Debug)]
#[non_exhaustive]
pub struct Consolidated<P> {
    /// The slots of the chunks that were joined. They are free, but for one that `slot` reuses.
    pub absorbed: Vec<Slot>,
    /// The slot of the joined chunk.
    pub slot: Slot,
    /// The joined chunk.
    pub chunk: Chunk<P>,
}

/// Chunks that may be joined, from [`Store::neighbours`].
#[derive(Debug)]
pub struct Neighbours<P> {
    at: LayerId,
    slots: Vec<Slot>,
    parts: Vec<Chunk<P>>,
}

/// Neighbours and the chunk that was made of them, for [`Store::commit`].
#[derive(Debug)]
pub struct Joined<P> {
    neighbours: Neighbours<P>,
    chunk: Chunk<P>,
}

impl<P: Payload> Neighbours<P> {
    /// Copies the payloads into one, if they can be joined.
    pub fn join(self) -> Option<Joined<P>> {
        let parts = &self.parts;
        let payload = P::concat(&parts.iter().map(Chunk::payload).collect::<Vec<_>>())
            .filter(|joined| joined.size() <= parts.iter().map(Chunk::size).sum())?;
        let span = parts.first()?.span().start..parts.last()?.span().end;
        Some(Joined {
            chunk: Chunk::new(span, payload),
            neighbours: self,
        })
    }
}

impl<K: Key, P: Payload> Store<K, P> {
    /// Joins the chunk in `slot` with the chunks that touch it, as far as the result has at most
    /// `max_bytes` and lies `within` a span, such as a segment. Pinned and unloaded chunks stay.
    pub fn consolidate(
        &mut self,
        slot: Slot,
        max_bytes: u64,
        within: Range<u64>,
    ) -> Option<Consolidated<P>> {
        self.commit(&self.neighbours(slot, max_bytes, within)?.join()?)
    }

    /// The first step of [`consolidate`](Self::consolidate), for a caller who copies elsewhere.
    pub fn neighbours(
        &self,
        slot: Slot,
        max_bytes: u64,
        within: Range<u64>,
    ) -> Option<Neighbours<P>> {
        let Held { at, chunk, .. } = self.held(slot)?;
        let chunk = chunk?;
        self.shape(at.stream, at.track)
            .filter(|track| track.consolidates)?;
        let mut room = max_bytes
            .checked_sub(chunk.size())
            .filter(|_| !self.is_pinned(at, chunk.span()))?;
        let mut neighbour = |position: Option<u64>| {
            let found = self.reader().with_layer(at, |layer, _| {
                layer
                    .find(position?)
                    .and_then(|(_, entry)| Some((entry.slot, entry.chunk.clone()?)))
            });
            let (slot, chunk) = found??;
            let span = chunk.span();
            let allowed =
                within.start <= span.start && span.end <= within.end && !self.is_pinned(at, span);
            room = room.checked_sub(chunk.size()).filter(|_| allowed)?;
            Some((slot, chunk))
        };
        let (before, after) = (
            neighbour(chunk.span().start.checked_sub(1)),
            neighbour(Some(chunk.span().end)),
        );
        before.as_ref().or(after.as_ref())?;

        let all = [before, Some((slot, chunk)), after].into_iter().flatten();
        let (slots, parts) = all.unzip();
        Some(Neighbours { at, slots, parts })
    }

    /// The last step. It does nothing if one of the chunks was removed or pinned meanwhile.
    pub fn commit(&mut self, joined: &Joined<P>) -> Option<Consolidated<P>> {
        let (Neighbours { at, slots, parts }, chunk) = (&joined.neighbours, joined.chunk.clone());
        let is_there = |(slot, part): (&Slot, &Chunk<P>)| {
            let held = self.held(*slot).filter(|held| held.at == *at);
            held.and_then(|held| held.chunk)
                .is_some_and(|held| held.ptr_eq(part))
        };
        if !slots.iter().zip(parts).all(is_there) || self.is_pinned(*at, chunk.span()) {
            return None;
        }
        chunk.set_awaited(parts.iter().any(Chunk::is_awaited));
        let slot = self.replace(*at, slots, Entry::loaded(chunk.clone()))?;
        Some(Consolidated {
            absorbed: slots.clone(),
            slot,
            chunk,
        })
    }
}
