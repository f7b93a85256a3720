//! Taking up what an earlier run left on disk, while this one already serves.

use std::sync::Arc;

use super::{Keeper, Ledger, key_hash};
use crate::store::StreamId;
use crate::store::disk::{ChunkPlace, FoundStream};
use crate::{Description, Key};

impl<L: Ledger> Keeper<'_, L> {
    /// Takes the first state that any disk gives, unless chunks came before it.
    pub(super) fn restore_policy(&mut self, state: &[u8]) {
        let state = state.strip_prefix(self.0.policy().name().as_bytes());
        if let Some(state) = state.and_then(|state| state.strip_prefix(&[0]))
            && !std::mem::replace(&mut self.account().has_begun, true)
        {
            let (now, room) = (self.0.now(), self.account().room());
            // A policy that cannot read its state starts afresh, which is all that could be done.
            let _ = self.0.policy().restore(state, now);
            self.0.policy().set_capacity(room);
        }
    }

    pub(super) fn take_up(&mut self, disk: usize, found: &FoundStream) {
        let opened = self.open_found(disk, found);
        let (account, store) = self.0.both();
        account.has_begun = true;
        let Some((id, is_current)) = opened else {
            return account.order(disk, |volume| volume.disk.remove_stream(found.id));
        };
        if !is_current {
            account.shares[disk].described.insert(id);
        }
        let (mut slots, name_bytes) = (Vec::new(), found.key.len() + found.version.len());
        Arc::clone(&account.shared).volumes[disk].change(|volume| {
            volume.records.insert(id, found.id);
            volume.disk.adopt(found.id, |place, bytes| {
                let ChunkPlace {
                    track, layer, span, ..
                } = place;
                let slot = store
                    .insert_unloaded(id.layer(track, layer), span, bytes.try_into().ok()?)
                    .ok()?;
                account.settle_in(slot, disk);
                account.overhead += super::account::overhead(name_bytes, bytes);
                slots.push(slot);
                Some(slot)
            });
        });
        account.refresh(disk);
        if store.chunks_of(id) == 0 {
            account.remove_records(id);
        }
        store.shrink_to_fit(id);
        self.0.adopted(id, &slots);
        self.fit_room();
    }

    /// The open stream to which the found chunks belong, unless it was purged or replaced, and
    /// whether the record has its latest description.
    fn open_found(&mut self, disk: usize, found: &FoundStream) -> Option<(StreamId, bool)> {
        let key = L::Key::from_bytes(&found.key)?;
        let description = Description::from_bytes(&found.version, &found.description)?;
        if self.account().was_purged_early(key_hash(&key)) {
            return None;
        }
        if let Some(id) = self.0.store().reader().id(&key) {
            let (records, open) = (self.account().records(id), self.0.known(id)?.description);
            if records.iter().any(|(home, _)| *home == disk) {
                return None;
            }
            if open.continues(&description) {
                return Some((id, *open == description));
            }
            // Only a crash leaves another disk with an older description.
            if records.is_empty() || !description.continues(&open) {
                return None;
            }
        }
        Some((self.0.open(key, description)?, true))
    }
}
