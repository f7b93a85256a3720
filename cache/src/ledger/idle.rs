//! Forgetting streams of which nothing is held, and that nobody uses.

use super::Ledger;
use crate::store::StreamId;
use crate::{Key, Payload};

/// How many streams without chunks stay open, beside those that are in use.
const MAX_IDLE_STREAMS: usize = 4096;

/// How many streams that turn out to be in use are passed over in one search.
const MAX_TRIES: usize = 32;

impl<K: Key, P: Payload> Ledger<K, P> {
    pub(super) fn note_if_idle(&mut self, id: StreamId) {
        if self.store.chunks_of(id) == 0
            && let Some(record) = self.record_mut(id)
            && !std::mem::replace(&mut record.is_listed_as_idle, true)
        {
            self.idle.push_back(id);
        }
    }

    /// Forgets idle streams, and evicts chunks to make more of them, until another stream fits.
    pub(super) fn make_room_for_stream(&mut self, metadata_bytes: u64) {
        // Two for one shrinks a list that grew while its streams were in use.
        for _ in 0..2 {
            if self.idle.len() >= MAX_IDLE_STREAMS {
                self.shorten_idle_list();
            }
        }
        while self.metadata_bytes + metadata_bytes > self.common.limits.metadata_bytes {
            self.collect();
            if !self.shorten_idle_list() && self.evict_one(None).is_none() {
                break;
            }
        }
    }

    /// Takes one stream off the list, and says whether it could.
    fn shorten_idle_list(&mut self) -> bool {
        let mut tries = self.idle.len().min(MAX_TRIES);
        while tries > 0
            && let Some(id) = self.idle.pop_front()
        {
            let has_chunks = self.store.chunks_of(id) > 0;
            let Some(record) = self.record_mut(id) else {
                return true;
            };
            let is_reopened = std::mem::take(&mut record.is_reopened);
            record.is_listed_as_idle = !has_chunks;
            if has_chunks || (!is_reopened && self.forget(id)) {
                return true;
            }
            self.idle.push_back(id);
            tries -= usize::from(!is_reopened);
        }
        false
    }

    /// Purges a stream without chunks, unless a handle, viewer, writer or pin keeps it in use.
    fn forget(&mut self, id: StreamId) -> bool {
        self.collect();
        let Some(known) = self.last_words(id) else {
            return true;
        };
        let unused = self
            .common
            .registry
            .unless_used(id, || self.store.purge(id));
        unused
            .map(|(_, active)| self.bury(id, &known, &[], active))
            .is_some()
    }
}
