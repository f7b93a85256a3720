//! The queue of chunks, descriptions and policy state on their way to disk.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::ledger::Known;
use super::memory::{List, charge};
use super::{Keeper, Ledger};
use crate::store::disk::{ChunkPlace, DiskStream, WriteError};
use crate::store::{Slot, StreamId};
use crate::{Description, Key};

/// A description with more meta than this is encoded outside the lock.
const LARGE_META: usize = 4 << 10;

/// How often the policy's state is saved while the cache is in use.
const SAVE_EVERY: Duration = Duration::from_secs(30);

/// The policy's state may take this fraction of the room.
const STATE_SHARE: u64 = 32;

/// A large description, and its bytes once they were made outside the lock.
pub(crate) type Encoded = Option<(Arc<Description>, Bytes)>;

/// Encodes the policy's state, outside the lock.
pub(crate) type Snapshot = Box<dyn FnOnce() -> Bytes + Send>;

/// Why a record was not given to a disk.
enum Stop {
    /// It waits for a disk, or there is none to give.
    Idle,
    Encode(Arc<Description>),
    Disk(WriteError),
}

impl<L: Ledger> Keeper<'_, L> {
    /// Whether a new chunk may wait in memory to be written. If not, it passes through.
    ///
    /// A burst from a fast origin should not cost the cache its chunks, so while a disk keeps up,
    /// the queue may exceed the memory by `spare` bytes.
    pub(crate) fn may_queue(&mut self, bytes: u64, spare: u64) -> bool {
        if self.make_memory(charge(bytes)) {
            return true;
        }
        let now = self.0.now();
        let account = self.account();
        let spare = if account.is_degraded(now) { 0 } else { spare };
        let limit = account.settings.memory_bytes.saturating_add(spare);
        let unwritten = account.memory.unwritten();
        let may = unwritten == 0 || unwritten.saturating_add(charge(bytes)) <= limit;
        account.skipped_bytes += if may { 0 } else { bytes };
        may
    }

    /// Takes a disk's news, and gives all disks what is to be read and written. Returns what the
    /// caller is to encode outside the lock, before it calls again.
    pub(crate) fn feed(
        &mut self,
        disk: usize,
        encoded: &Encoded,
    ) -> (Option<Snapshot>, Option<Arc<Description>>) {
        self.take_events(disk);
        self.load_popular();
        let chores = (self.snapshot_policy(false), self.submit(encoded));
        self.account().calm(disk);
        chores
    }

    /// The policy's state, if saving it is `forced` or due. [`queue_state`](Self::queue_state)
    /// must follow.
    pub(crate) fn snapshot_policy(&mut self, forced: bool) -> Option<Snapshot> {
        let now = self.0.now();
        let (account, next) = (self.account(), now.saturating_add(SAVE_EVERY));
        // Until the old state has been read, there is nothing better to save.
        if account.is_loading() || (*account.save_at.get_or_insert(next) > now && !forced) {
            return None;
        }
        account.save_at = Some(next);
        self.0.collect_hits();
        let activity = self.0.activity();
        if std::mem::replace(&mut self.account().saved_after, activity) == activity {
            return None;
        }
        self.account().saving += 1;
        // The name keeps one policy from reading another's state.
        let (name, encode) = (
            self.0.policy().name().to_owned(),
            self.0.policy().snapshot(now),
        );
        Some(Box::new(move || {
            [name.as_bytes(), &[0], &encode()].concat().into()
        }))
    }

    /// Has the state written to every disk, so that it outlasts the loss of any.
    pub(crate) fn queue_state(&mut self, state: &Bytes) {
        let now = self.0.now();
        let account = self.account();
        account.saving -= 1;
        for share in account.shares.iter_mut().filter(|share| !share.is_absent) {
            let fits = state.len() as u64 <= share.gauge.room / STATE_SHARE;
            share.state = fits.then(|| state.clone());
        }
        account.stir(now);
    }

    /// Whether all that a flush with this `stamp` covers is with `disk`, or with another.
    pub(crate) fn is_submitted(&mut self, disk: usize, stamp: u64) -> bool {
        let account = self.account();
        let (share, queued) = (
            &account.shares[disk],
            account.memory.list(List::Queued).next(),
        );
        !share.gauge.stats.loading
            && account.saving == 0
            && share.state.is_none()
            && share.described.is_empty()
            && queued.is_none_or(|(queued, _)| queued > stamp)
    }

    /// Gives the disks what they can take now. It stops at a description that the caller has to
    /// encode, and pass to the next call.
    fn submit(&mut self, encoded: &Encoded) -> Option<Arc<Description>> {
        let disks = self.account().shares.len();
        // Each disk's descriptions and state, and then the chunks.
        for queue in 0..=disks {
            loop {
                let outcome = match queue < disks {
                    true => self.submit_record(queue, encoded),
                    false => self.submit_chunk(encoded),
                };
                match outcome {
                    Ok(()) => self.fit_room(),
                    // Free space can be in crumbs too small to use.
                    Err(Stop::Disk(WriteError::NoRoom)) if self.0.evict() => {}
                    Err(Stop::Encode(description)) => return Some(description),
                    Err(_) => break,
                }
            }
        }
        None
    }

    fn known(&self, id: StreamId) -> Result<Known<L::Key>, Stop> {
        self.0.known(id).ok_or(Stop::Idle)
    }

    fn submit_record(&mut self, disk: usize, encoded: &Encoded) -> Result<(), Stop> {
        let share = &self.account().shares[disk];
        if !share.gauge.takes_writes {
            return Err(Stop::Idle);
        }
        let Some(&id) = share.described.first() else {
            let state = share.state.clone().ok_or(Stop::Idle)?;
            let account = self.account();
            let outcome = account.order(disk, |volume| volume.disk.save_state(state));
            (account.shares[disk].state)
                .take_if(|_| matches!(outcome, Ok(()) | Err(WriteError::TooLarge)));
            return outcome.map_err(Stop::Disk);
        };
        let description = bytes_of(&self.known(id)?.description, encoded)?;
        let account = self.account();
        let record = account.record(disk, id).ok_or(Stop::Idle)?;
        match account.order(disk, |volume| volume.disk.describe(record, description)) {
            Ok(()) => _ = account.shares[disk].described.remove(&id),
            Err(WriteError::TooLarge) => self.0.purge(id),
            Err(error) => return Err(Stop::Disk(error)),
        }
        Ok(())
    }

    fn submit_chunk(&mut self, encoded: &Encoded) -> Result<(), Stop> {
        let (_, slot) = (self.account().memory.list(List::Queued).next()).ok_or(Stop::Idle)?;
        match self.write_chunk(slot, encoded) {
            Err(Stop::Disk(WriteError::TooLarge)) => {
                self.0.drop_chunk(slot);
                Ok(())
            }
            outcome => outcome,
        }
    }

    fn write_chunk(&mut self, slot: Slot, encoded: &Encoded) -> Result<(), Stop> {
        let (now, held) = (self.0.now(), self.0.store().held(slot).ok_or(Stop::Idle)?);
        let (id, stream) = (held.at.stream, self.known(held.at.stream)?);
        let account = self.account();
        let disk = account.choose(stream.name, &held, now).ok_or(Stop::Idle)?;
        let record = match account.record(disk, id) {
            Some(record) => record,
            None => self.add_record(disk, id, &stream, encoded)?,
        };
        let account = self.account();
        let payload = (account.settings.to_bytes)(held.chunk.ok_or(Stop::Idle)?.payload());
        let place = ChunkPlace::new(held.at.track, held.at.layer, held.span);
        (account.write((disk, record), slot, &place, payload, now)).map_err(Stop::Disk)
    }

    fn add_record(
        &mut self,
        disk: usize,
        id: StreamId,
        stream: &Known<L::Key>,
        encoded: &Encoded,
    ) -> Result<DiskStream, Stop> {
        let description = bytes_of(&stream.description, encoded)?;
        let (key, version) = (stream.key.to_bytes(), &stream.description.version);
        let added = self.account().order(disk, |volume| {
            let record = volume.disk.add_stream(&key, version, description)?;
            volume.records.insert(id, record);
            Ok(record)
        });
        added.map_err(Stop::Disk)
    }
}

fn bytes_of(description: &Arc<Description>, encoded: &Encoded) -> Result<Bytes, Stop> {
    match encoded {
        Some((known, bytes)) if Arc::ptr_eq(known, description) => Ok(bytes.clone()),
        _ if description.meta.len() > LARGE_META => Err(Stop::Encode(Arc::clone(description))),
        _ => Ok(description.to_bytes()),
    }
}
