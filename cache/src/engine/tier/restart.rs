//! Taking up what an earlier run left on disk, while this one already serves.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};

use crate::engine::Engine;
use crate::store::StreamId;
use crate::store::disk::FoundStream;
use crate::{Description, Key, Payload};

/// With more purges than this during a start, everything that is still to be found is dropped.
const MAX_EARLY_PURGES: usize = 1 << 16;

/// The keys that were purged before it was known whether the disk holds them.
#[derive(Default)]
pub(super) struct EarlyPurges(BTreeSet<u64>);

impl EarlyPurges {
    fn cover(&self, key: u64) -> bool {
        self.0.len() >= MAX_EARLY_PURGES || self.0.contains(&key)
    }
}

/// The same for a key and for its borrowed forms.
pub(crate) fn key_hash(key: &(impl Hash + ?Sized)) -> u64 {
    let mut hasher = DefaultHasher::new();
    key.hash(&mut hasher);
    hasher.finish()
}

impl<K: Key, P: Payload> Engine<K, P> {
    /// Keeps a key from being found later, if the disk is still loading.
    pub(crate) fn purge_unloaded(&mut self, key: impl FnOnce() -> u64) {
        if let Some(tier) = self.tier.as_mut().filter(|tier| tier.disk.stats().loading)
            && tier.early_purges.0.len() < MAX_EARLY_PURGES
        {
            tier.early_purges.0.insert(key());
        }
    }

    pub(super) fn restore_policy(&mut self, state: &[u8]) {
        let state = state.strip_prefix(self.policy.name().as_bytes());
        if let Some(state) = state.and_then(|state| state.strip_prefix(&[0])) {
            // A policy that cannot read its state starts afresh, which is all that could be done.
            let _ = self.policy.restore(state, self.now);
            self.policy.set_capacity(self.room());
        }
    }

    pub(super) fn take_up(&mut self, found: &FoundStream) {
        let id = self.open_found(found);
        let Some(tier) = &mut self.tier else { return };
        let Some(id) = id else {
            return tier.disk.remove_stream(found.id);
        };
        tier.streams.insert(id, found.id);
        if self
            .streams
            .get(id)
            .is_some_and(|stream| stream.description.to_bytes() != found.description)
        {
            tier.described.insert(id);
        }
        let mut adopted = Vec::new();
        tier.disk.adopt(found.id, |place, bytes| {
            let at = id.layer(place.track, place.layer);
            let slot = self
                .store
                .insert_unloaded(at, place.span.clone(), bytes.try_into().ok()?)
                .ok()?;
            adopted.push((slot, place, bytes));
            Some(slot)
        });
        self.store.shrink_to_fit(id);
        for (slot, place, bytes) in adopted {
            self.charge_overhead(id, bytes);
            if let Some(info) =
                self.chunk_info(id.layer(place.track, place.layer), place.span, bytes)
            {
                self.policy.insert(slot, &info, self.now);
            }
        }
        if self.store.chunks_of(id) == 0 {
            self.remove_stream_record(id);
        }
        self.recover_windows(id);
        // Viewers that began meanwhile may be waiting for the origin.
        for index in self
            .streams
            .get(id)
            .map(|stream| stream.viewers.clone())
            .unwrap_or_default()
        {
            self.plan(index);
        }
        self.fit_room();
    }

    /// The open stream to which the found chunks belong, unless it was purged or replaced.
    fn open_found(&mut self, found: &FoundStream) -> Option<StreamId> {
        let key = K::from_bytes(&found.key)?;
        let description = Description::from_bytes(&found.version, &found.description)?;
        if self.tier.as_ref()?.early_purges.cover(key_hash(&key)) {
            return None;
        }
        let Some((id, _)) = self.reader().find(&key) else {
            return self.open(key, description).ok();
        };
        let is_continued = self.streams.get(id)?.description.continues(&description);
        (is_continued && !self.tier.as_ref()?.streams.contains_key(&id)).then_some(id)
    }
}
