//! Taking in what happened on a disk, and the hits that tickets gave.

use super::hits::DiskHit;
use super::{Keeper, Ledger};
use crate::store::disk::{DiskEvent, DiskStream};
use crate::store::{Hits, StreamId};

/// The most chunks that wait to come into memory for their popularity.
const MAX_POPULAR: usize = 1024;

impl<L: Ledger> Keeper<'_, L> {
    /// Deals with a disk's events. Its host polls next, and so needs no wake-up.
    pub(crate) fn take_events(&mut self, disk: usize) {
        let (now, mut may_trim) = (self.0.now(), false);
        while let Some(event) = self.account().next_event(disk) {
            match event {
                DiskEvent::State(state) => self.restore_policy(&state),
                DiskEvent::Found(found) => self.take_up(disk, &found),
                DiskEvent::Loaded => self.fit_room(),
                DiskEvent::Refused(error) => self.account().shares[disk].refused = Some(error),
                DiskEvent::Written(slot) => {
                    self.account().written(disk, slot, now);
                    may_trim = true;
                }
                DiskEvent::Read(slot, bytes) => self.loaded(slot, bytes),
                DiskEvent::Lost(slot) => {
                    self.lose(slot);
                    may_trim = true;
                }
                DiskEvent::StreamLost(lost) => self.lose_streams(disk, Some(lost)),
                DiskEvent::Cleared => self.lose_streams(disk, None),
                _ => {}
            }
        }
        if may_trim {
            self.trim_memory();
        }
        self.account().calm(disk);
    }

    /// Goes on without a disk that the host cannot open.
    pub(crate) fn give_up(&mut self, disk: usize) {
        let account = self.account();
        account.shares[disk].is_absent |= account.shares[disk].is_loading();
        account.refresh(disk);
        self.fit_room();
    }

    /// Follows the loss of one record on a disk, or of all.
    fn lose_streams(&mut self, disk: usize, lost: Option<DiskStream>) {
        let streams: Vec<_> = self.account().shared.volumes[disk].inspect(|state| {
            let records = state.records.iter();
            let records = records.filter(|(_, record)| lost.is_none_or(|lost| lost == **record));
            records.map(|(id, _)| *id).collect()
        });
        (streams.into_iter()).for_each(|id| self.lose_stream(disk, id));
    }

    /// Follows the loss of a stream's record, without which its chunks' records mean nothing.
    fn lose_stream(&mut self, disk: usize, id: StreamId) {
        self.account().remove_record(disk, id);
        let Some(description) = self.0.store().reader().description(id) else {
            return;
        };
        for (track, shape) in (0..).zip(&description.tracks) {
            for layer in 0..shape.layers() {
                for (slot, _) in self
                    .0
                    .store()
                    .overlapping(id.layer(track, layer), 0..u64::MAX)
                {
                    if self.account().home(slot) == Some(disk) {
                        self.account().order(disk, |state| state.disk.remove(slot));
                        self.lose(slot);
                    }
                }
            }
        }
    }

    /// Tells the memory's lists of the hits that the store gave, and the policy of those that
    /// tickets gave. Returns the number and bytes of the latter.
    pub(crate) fn take_hits(&mut self, in_memory: &[Hits]) -> (u64, u64) {
        let (now, mut on_disk) = (self.0.now(), Vec::new());
        let account = self.account();
        let is_cache = !in_memory.is_empty() && account.is_degraded(now);
        for hits in in_memory {
            account.memory.touch(hits.slot, hits.count, is_cache);
        }
        let tally = account.shared.hits.drain(&mut on_disk);
        for hit in on_disk {
            if hit.is_new && self.0.policy().needs_hits_of_viewers() && self.is_still_held(&hit) {
                self.0.policy().hit(hit.slot, 1, hit.time.min(now));
            }
            if hit.is_popular && self.account().popular.len() < MAX_POPULAR {
                self.account().popular.push(hit);
            }
        }
        tally
    }

    pub(super) fn is_still_held(&self, hit: &DiskHit) -> bool {
        let held = self.0.store().held(hit.slot);
        held.is_some_and(|held| (held.at, held.span.start) == (hit.at, hit.start))
    }
}
