//! Chunks on their way to a stream's viewers.
//!
//! A fetched chunk stays here for as long as it is in a viewer's window, whether the policy keeps
//! it or not. So prefetching never depends on the policy, and viewers never pin the store.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::later::Later;
use crate::{Chunk, Payload};

/// Why a chunk is here, and who accounts for its bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    /// The store holds it too.
    Stored,
    /// Only viewers need it.
    Unstored,
    /// It is a piece of a chunk that a writer has yet to close.
    Piece,
}

struct Passing<P> {
    chunk: Chunk<P>,
    standing: Standing,
}

impl<P: Payload> Passing<P> {
    fn unstored_bytes(&self) -> u64 {
        if self.standing == Standing::Stored {
            0
        } else {
            charge(&self.chunk)
        }
    }
}

/// What a chunk costs the pass-through budget: never nothing, so the budget bounds their number.
pub(super) fn charge<P: Payload>(chunk: &Chunk<P>) -> u64 {
    chunk.size().clamp(128, 1 << 40)
}

/// A track and a layer.
pub(super) type Lane = (u16, u8);

/// No chunk lies within another, so the later one starts, the later it ends.
pub(super) struct Handoff<P> {
    chunks: BTreeMap<(Lane, u64), Passing<P>>,
    unstored_bytes: u64,
}

impl<P> Default for Handoff<P> {
    fn default() -> Self {
        Self {
            chunks: BTreeMap::new(),
            unstored_bytes: 0,
        }
    }
}

impl<P> Handoff<P> {
    pub(super) fn is_empty(&self) -> bool {
        self.chunks.is_empty()
    }
}

impl<P: Payload> Handoff<P> {
    pub(super) fn into_chunks(self) -> impl Iterator<Item = Chunk<P>> {
        self.chunks.into_values().map(|passing| passing.chunk)
    }

    pub(super) fn unstored_bytes(&self) -> u64 {
        self.unstored_bytes
    }

    /// The chunks that overlap `span`, last first.
    fn overlapping(&self, lane: Lane, span: Range<u64>) -> impl Iterator<Item = &Passing<P>> {
        let earlier = self
            .chunks
            .range((lane, 0)..(lane, span.end))
            .rev()
            .map(|(_, passing)| passing);
        earlier.take_while(move |passing| passing.chunk.span().end > span.start)
    }

    pub(super) fn find(&self, lane: Lane, position: u64) -> Option<&Chunk<P>> {
        self.overlapping(lane, position..position.saturating_add(1))
            .next()
            .map(|passing| &passing.chunk)
    }

    /// Visits the stretches of `span` that no chunk here covers, in order.
    pub(super) fn gaps(&self, lane: Lane, span: Range<u64>, mut visit: impl FnMut(Range<u64>)) {
        let mut position = self
            .find(lane, span.start)
            .map_or(span.start, |chunk| chunk.span().end);
        for (_, passing) in self
            .chunks
            .range((lane, span.start)..(lane, span.end.max(span.start)))
        {
            let covered = passing.chunk.span();
            if covered.start > position {
                visit(position..covered.start);
            }
            position = position.max(covered.end);
        }
        if position < span.end {
            visit(position..span.end);
        }
    }

    /// Adds a chunk in place of those within it, unless it lies within one that does as well.
    pub(super) fn add(
        &mut self,
        lane: Lane,
        chunk: &Chunk<P>,
        standing: Standing,
        later: &mut Later<P>,
    ) {
        let span = chunk.span();
        let outer = self
            .find(lane, span.start)
            .map(Chunk::span)
            .filter(|outer| outer.end >= span.end);
        if outer.is_some_and(|outer| outer != span || standing == Standing::Piece) {
            return;
        }
        self.remove_where(lane, span.clone(), later, |inner, _| {
            span.start <= inner.span().start && inner.span().end <= span.end
        });
        let passing = Passing {
            chunk: chunk.clone(),
            standing,
        };
        self.unstored_bytes += passing.unstored_bytes();
        self.chunks.insert((lane, span.start), passing);
    }

    /// Drops the chunks that overlap `span` and for which `unneeded` holds.
    pub(super) fn remove_where(
        &mut self,
        lane: Lane,
        mut span: Range<u64>,
        later: &mut Later<P>,
        mut unneeded: impl FnMut(&Chunk<P>, Standing) -> bool,
    ) {
        while !self.is_empty() {
            let found = self
                .overlapping(lane, span.clone())
                .find(|passing| unneeded(&passing.chunk, passing.standing));
            let Some(start) = found.map(|passing| passing.chunk.span().start) else {
                return;
            };
            if let Some(passing) = self.chunks.remove(&(lane, start)) {
                self.unstored_bytes -= passing.unstored_bytes();
                later.chunks.push(passing.chunk);
            }
            span.end = start;
        }
    }

    /// Marks the pieces that end in `span` as no longer their writer's. One that reaches further
    /// has its tail in the next chunk, and would be fetched again if it were dropped now.
    pub(super) fn close_pieces(&mut self, lane: Lane, span: Range<u64>) {
        let earlier = self
            .chunks
            .range_mut((lane, 0)..(lane, span.end))
            .rev()
            .map(|(_, passing)| passing);
        for passing in earlier.take_while(|passing| passing.chunk.span().end > span.start) {
            if passing.standing == Standing::Piece && passing.chunk.span().end <= span.end {
                passing.standing = Standing::Unstored;
            }
        }
    }
}
