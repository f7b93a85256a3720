//! Reading one layer in order.

use std::fmt;
use std::ops::Range;
use std::time::Duration;

use crate::{Chunk, LayerId, Payload, Reader};

/// What a [`Cursor`] found at a position.
#[derive(Debug)]
#[non_exhaustive]
pub enum Lookup<P> {
    /// The chunk that contains the position.
    Held {
        /// The chunk.
        chunk: Chunk<P>,
        /// False if this read is the one that the chunk was fetched for.
        hit: bool,
    },
    /// A chunk is held there, but its payload is [not in memory](crate::Store::unload).
    Unloaded,
    /// Nothing is held there.
    Missing,
    /// The position is past the track's end, or the stream has no such layer.
    End,
    /// The stream was purged or replaced.
    Gone,
}

/// Reads one layer. The chunk after the last one read costs neither hashing nor searching, and
/// several reads within one chunk count as one.
pub struct Cursor<K, P> {
    reader: Reader<K, P>,
    bookmark: Bookmark,
}

impl<K, P: Payload> Cursor<K, P> {
    pub(crate) fn new(reader: Reader<K, P>, at: LayerId) -> Self {
        let bookmark = Bookmark::new(at);
        Self { reader, bookmark }
    }

    /// Counts hits in the cursor, for [`take_tally`](Self::take_tally), and not in the chunks for
    /// [`Store::take_hits`](crate::Store::take_hits). That is cheaper where no policy needs them.
    #[must_use]
    pub fn tallying(self) -> Self {
        let bookmark = self.bookmark.tallying();
        Self { bookmark, ..self }
    }

    /// The hits since the last call, and the bytes of their chunks.
    pub fn take_tally(&mut self) -> (u64, u64) {
        self.bookmark.take_tally()
    }

    /// The chunk after the last one read, or the first chunk.
    #[inline]
    pub fn read_next(&mut self, now: Duration) -> Lookup<P> {
        self.read(self.last_span().end, now)
    }

    /// The chunk that contains `position`.
    #[inline]
    pub fn read(&mut self, position: u64, now: Duration) -> Lookup<P> {
        self.bookmark.read(&self.reader, position, now)
    }

    /// The span of the last chunk read; empty before the first.
    #[inline]
    pub fn last_span(&self) -> Range<u64> {
        self.bookmark.last_span()
    }

    /// Whether the read of that chunk was a hit.
    pub fn last_was_hit(&self) -> bool {
        self.bookmark.last_was_hit()
    }

    /// Records that the caller has read the [unloaded](Lookup::Unloaded) chunk of `span` by itself.
    pub fn note_read(&mut self, span: Range<u64>, hit: bool) {
        self.bookmark.note_read(span, hit);
    }
}

impl<K, P> fmt::Debug for Cursor<K, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Cursor").field(&self.bookmark).finish()
    }
}

/// A [`Cursor`] that borrows its reader for each read, so that making one touches nothing shared.
#[derive(Clone, Debug)]
pub struct Bookmark {
    at: LayerId,
    next_index: usize,
    last: Range<u64>,
    last_was_hit: bool,
    /// Hits and their bytes, if they are counted here in place of marking chunks.
    tally: Option<(u64, u64)>,
}

impl Bookmark {
    /// At the start of a layer.
    pub fn new(at: LayerId) -> Self {
        Self {
            at,
            next_index: 0,
            last: 0..0,
            last_was_hit: false,
            tally: None,
        }
    }

    /// As [`Cursor::tallying`].
    #[must_use]
    pub fn tallying(self) -> Self {
        Self {
            tally: Some((0, 0)),
            ..self
        }
    }

    /// As [`Cursor::take_tally`].
    #[inline]
    pub fn take_tally(&mut self) -> (u64, u64) {
        self.tally.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// As [`Cursor::read`].
    #[inline]
    pub fn read<K, P: Payload>(
        &mut self,
        reader: &Reader<K, P>,
        position: u64,
        now: Duration,
    ) -> Lookup<P> {
        let LayerId {
            stream: id,
            track,
            layer,
        } = self.at;
        let shard = reader.index.shard(id.spread()).read();
        let Some(stream) = shard.stream(id) else {
            return Lookup::Gone;
        };
        let found = stream.layer(track, layer).and_then(|layer| {
            let next = layer.entry_at(self.next_index, position);
            let (index, entry) = next.or_else(|| layer.find(position))?;
            layer.warm(index + 1);
            Some((index, entry))
        });
        let Some((index, entry)) = found else {
            return if position < stream.length(track, layer) {
                Lookup::Missing
            } else {
                Lookup::End
            };
        };
        let Some(chunk) = &entry.chunk else {
            return Lookup::Unloaded;
        };
        if chunk.take_awaited() {
            self.last_was_hit = false;
        } else if !self.last.contains(&position) {
            self.last_was_hit = true;
            match &mut self.tally {
                Some((hits, bytes)) => {
                    (*hits, *bytes) = (*hits + 1, bytes.saturating_add(entry.size()))
                }
                None => (reader.index).mark_hit(&shard, id.spread(), entry.slot, chunk, now),
            }
        }
        self.next_index = index + 1;
        self.last = entry.start..entry.end;
        Lookup::Held {
            chunk: chunk.clone(),
            hit: self.last_was_hit,
        }
    }

    /// As [`Cursor::last_span`].
    #[inline]
    pub fn last_span(&self) -> Range<u64> {
        self.last.clone()
    }

    /// Whether the read of that chunk was a hit.
    pub fn last_was_hit(&self) -> bool {
        self.last_was_hit
    }

    /// Records that the caller has read the [unloaded](Lookup::Unloaded) chunk of `span` by itself.
    pub fn note_read(&mut self, span: Range<u64>, hit: bool) {
        (self.last, self.last_was_hit) = (span, hit);
    }
}
