//! The calls that put streams, and the caller's saved state, on disk.

use bytes::Bytes;

use super::format::frame::{self, Kind};
use super::format::record::{Name, Record, STATE, Subject};
use super::format::{UNIT, voids};
use super::reader::Goal;
use super::stages::{Staged, Step};
use super::{Disk, DiskEvent, DiskStream, WriteError};

#[derive(Debug)]
pub(super) struct Stream {
    pub(super) name: Name,
    /// Its records, oldest first. An old one stays until a newer one is synced.
    pub(super) heads: Vec<u32>,
    revision: u64,
    pub(super) cost: u64,
}

impl Stream {
    pub(super) fn found(head: u32, record: &Record) -> Self {
        Self {
            name: record.name.detached(),
            heads: vec![head],
            revision: record.subject.end,
            cost: cost(record),
        }
    }
}

fn cost(record: &Record) -> u64 {
    // The state may be large, and is on disk twice each time that it is saved.
    let copies = if record.subject.stream == STATE { 2 } else { 1 };
    (frame::size(record.len()) + UNIT) * copies
}

impl Disk {
    /// Stores a stream, to which chunks can then be added. All three values are opaque.
    ///
    /// A key has one stream at a time: remove the old one first, or a restart will drop both.
    ///
    /// # Errors
    ///
    /// If the disk cannot take the record now.
    pub fn add_stream(
        &mut self,
        key: &[u8],
        version: &[u8],
        description: Bytes,
    ) -> Result<DiskStream, WriteError> {
        let id = self.fresh_number().max(STATE + 1);
        let name = Name::new(key, version).ok_or(WriteError::TooLarge)?;
        self.add(id, name, description).map(|()| DiskStream(id))
    }

    /// Replaces a stream's description. After a crash it has the old one or the new.
    ///
    /// # Errors
    ///
    /// If the disk cannot take the record now. The old description then stays.
    pub fn describe(&mut self, stream: DiskStream, description: Bytes) -> Result<(), WriteError> {
        self.revise(stream.0, description)
    }

    /// Stores bytes that the next start reports first, such as a policy's state.
    ///
    /// # Errors
    ///
    /// If the disk cannot take the record now. The old state then stays.
    pub fn save_state(&mut self, state: Bytes) -> Result<(), WriteError> {
        if self.streams.contains_key(&STATE) {
            return self.revise(STATE, state);
        }
        self.add(
            STATE,
            Name::new(&[], &[]).ok_or(WriteError::TooLarge)?,
            state,
        )
    }

    /// Removes a stream for good, as [`is_erased`](Self::is_erased) confirms.
    ///
    /// Its chunks can no longer be read. Their room is free once each is [`remove`](Self::remove)d.
    pub fn remove_stream(&mut self, stream: DiskStream) {
        for found in self.found.take(stream.0) {
            self.release(found.head);
        }
        let Some(removed) = self.streams.remove(&stream.0) else {
            return;
        };
        self.stream_bytes -= removed.cost;
        self.voids.forget(stream.0);
        self.reader.cancel(Goal::MoveStream(stream.0));
        removed.heads.into_iter().for_each(|head| self.erase(head));
        (self.events)
            .retain(|event| !matches!(event, DiskEvent::Found(found) if found.id == stream));
    }

    fn add(&mut self, id: u64, name: Name, description: Bytes) -> Result<(), WriteError> {
        let stream = Stream {
            name,
            heads: Vec::with_capacity(1),
            revision: 0,
            cost: 0,
        };
        self.check_writable()?;
        self.streams.insert(id, stream);
        self.revise(id, description)
            .inspect_err(|_| drop(self.streams.remove(&id)))
    }

    /// Writes the next revision of a stream's record.
    pub(super) fn revise(&mut self, id: u64, description: Bytes) -> Result<(), WriteError> {
        self.check_writable()?;
        let stream = self.streams.get(&id).ok_or(WriteError::UnknownStream)?;
        let revision = stream.revision.saturating_add(1);
        let (revision, description) = match self.voids.of(id) {
            Some(places) => (
                revision | voids::LISTED,
                voids::append(&description, places),
            ),
            None => (revision, description),
        };
        let record = Record {
            kind: Kind::Stream,
            subject: Subject::stream(self.salt, id, &stream.name, revision),
            name: stream.name.clone(),
            payload: description,
        };
        let (head, frames, entries) = self.place(&record)?;
        self.publish(head, &entries);
        self.reader.cancel(Goal::MoveStream(id));
        let stream = self.streams.get_mut(&id).ok_or(WriteError::UnknownStream)?;
        self.stream_bytes = self.stream_bytes - stream.cost + cost(&record);
        (stream.revision, stream.cost) = (revision, cost(&record));
        // Of the revisions that wait to be written, the first and the last are enough. Dropping
        // the first too would let a stream that changes all the time never reach the disk.
        let is_waiting = |head: &u32| {
            let staged = self.staged.get(head);
            matches!(
                staged,
                Some(Staged {
                    step: Step::Announcing { .. },
                    ..
                })
            )
        };
        let waiting = stream.heads.iter().filter(|head| is_waiting(head)).count();
        let skipped = stream.heads.pop_if(|last| waiting > 1 && is_waiting(last));
        stream.heads.push(head);
        let mut since = self.voids.revised(id).unwrap_or(self.rounds.next());
        if let Some(skipped) = skipped {
            since = self
                .staged
                .get(&skipped)
                .map_or(since, |staged| staged.since.min(since));
            self.release(skipped);
        }
        self.stage(head, since, Step::Announcing { stream: id, frames });
        Ok(())
    }
}
