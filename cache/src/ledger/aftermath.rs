//! What streams must hear of the ledger's decisions. They hear it once its lock is released, so
//! that no stream's viewers are looked through under it.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use smallvec::SmallVec;

use crate::active::Active;
use crate::common::Common;
use crate::later::Later;
use crate::live::News;
use crate::store::{LayerId, StreamId};
use crate::{Chunk, Key, Payload};

pub(super) enum Change<P> {
    /// The chunk of this span has left the store, from memory or not.
    Left(LayerId, Range<u64>, Option<Chunk<P>>),
    Loaded(LayerId, Chunk<P>),
    Unloaded(LayerId, Chunk<P>),
    /// Neighbours were joined into this chunk.
    Joined(LayerId, Chunk<P>),
    /// The host has removed this span.
    Removed(LayerId, Range<u64>),
    Described(StreamId),
    /// A start has found chunks on disk.
    Found(StreamId),
    Told(StreamId, u16, News),
}

impl<P> Change<P> {
    fn stream(&self) -> StreamId {
        match self {
            Self::Left(at, ..)
            | Self::Loaded(at, _)
            | Self::Unloaded(at, _)
            | Self::Joined(at, _)
            | Self::Removed(at, _) => at.stream,
            Self::Described(id) | Self::Found(id) | Self::Told(id, ..) => *id,
        }
    }
}

pub(crate) struct Aftermath<K, P> {
    pub(super) changes: SmallVec<[Change<P>; 2]>,
    pub(super) later: Later<P>,
    /// Streams that were purged, to be freed.
    pub(super) closed: Vec<Arc<Active<K, P>>>,
    now: Duration,
    removals: u64,
}

impl<K, P> Default for Aftermath<K, P> {
    #[inline]
    fn default() -> Self {
        Self {
            changes: SmallVec::new(),
            later: Later::default(),
            closed: Vec::new(),
            now: Duration::ZERO,
            removals: 0,
        }
    }
}

impl<K: Key, P: Payload> Aftermath<K, P> {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.changes.is_empty() && self.closed.is_empty() && self.later.is_empty()
    }

    pub(super) fn stamp(&mut self, common: &Common<K, P>, now: Duration) {
        (self.now, self.removals) = (now, common.removals.load(SeqCst));
    }

    pub(crate) fn follow(&mut self, common: &Common<K, P>) {
        for run in self
            .changes
            .chunk_by(|one, next| one.stream() == next.stream())
        {
            let Some(active) = common.registry.get(run[0].stream()) else {
                continue;
            };
            active.within(common, self.now, &mut self.later, |stream| {
                for change in run {
                    match change {
                        Change::Left(at, span, chunk) => {
                            stream.left_store(*at, span.clone(), chunk.as_ref(), self.removals);
                        }
                        Change::Loaded(at, chunk) => {
                            if chunk.is_awaited() {
                                stream.hand_over(*at, chunk);
                            }
                            stream.wake(*at, &chunk.span());
                        }
                        Change::Unloaded(at, chunk) => stream.unloaded(*at, chunk),
                        Change::Joined(at, chunk) => _ = stream.hand_over(*at, chunk),
                        Change::Removed(at, span) => stream.withdraw(*at, span.clone()),
                        Change::Described(_) => stream.redescribe(),
                        Change::Found(_) => stream.rouse(None, &(0..u64::MAX)),
                        Change::Told(_, track, news) => stream.tell(*track, news.clone()),
                    }
                }
            });
        }
    }
}
