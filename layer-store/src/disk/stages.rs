//! Changes on their way to being durable, and what is done when a step of one fails.
//!
//! A chunk counts only while the record of its stream exists, so erasing that one record removes a
//! stream for good. For that, every such record must be known at every start: its index entry is
//! synced before it is written, and vacated only after its erasure is synced.

use std::time::Duration;

use bytes::Bytes;

use super::format::entry::Entry;
use super::format::frame::{Content, Frame, zeros};
use super::format::{UNIT, label};
use super::request::{DiskFile, Purpose};
use super::{Disk, DiskEvent};

/// How often an erasure may fail before everything is deleted instead.
const ERASE_ATTEMPTS: u8 = 3;

/// Stands for the head of the labels, which have no entry.
pub(super) const LABELS: u32 = u32::MAX;

/// Frames with their addresses.
pub(super) type Frames = Vec<(u64, Content)>;

#[derive(Debug)]
pub(super) enum Step {
    /// A chunk is being written. It can be read once it is `written`.
    Chunk { slot: u32, written: bool },
    /// A stream's entries are being written.
    Announcing { stream: u64, frames: Frames },
    /// A stream's record, or the labels, are being written.
    Landing { stream: Option<u64>, frames: Frames },
    /// A record is being erased.
    Erasing { failures: u8 },
    /// An erasure failed, and the frame is being read: it may never have been written.
    Checking,
    /// A chunk is being copied to a better place, which the index does not name yet.
    Copying { slot: u32, entries: Vec<Entry> },
    /// A chunk was copied from here, and the entries of the copy are being written.
    Retiring,
    /// Then its old entries are vacated. Until that is synced, a start may pick either place.
    Vacating,
}

#[derive(Debug)]
pub(super) struct Staged {
    /// The round in which the change was asked for.
    pub(super) since: u64,
    /// The round whose sync ends the step.
    round: u64,
    pub(super) step: Step,
}

impl Step {
    fn waits_for(&self) -> Option<DiskFile> {
        match self {
            Self::Announcing { .. } | Self::Retiring | Self::Vacating => Some(DiskFile::Index),
            Self::Checking => None,
            _ => Some(DiskFile::Records),
        }
    }
}

impl Disk {
    /// Starts a step of the record at `head`, for a change asked for in round `since`.
    pub(super) fn stage(&mut self, head: u32, since: u64, step: Step) {
        match &step {
            Step::Landing { frames, .. } => self.queue(head, frames.clone()),
            Step::Erasing { .. } => {
                self.queue(
                    head,
                    vec![(self.table.address(head), Content::Plain(zeros(UNIT)))],
                );
            }
            _ => {}
        }
        if let Some(file) = step.waits_for()
            && !matches!(step, Step::Chunk { .. })
        {
            self.rounds.hurry(file);
        }
        let round = self.rounds.next();
        self.staged.insert(head, Staged { since, round, step });
    }

    pub(super) fn queue(&mut self, head: u32, frames: Frames) {
        for (address, content) in frames {
            self.rounds.queue(address, head, content);
        }
    }

    pub(super) fn write_labels(&mut self) {
        let label = label::encode(self.salt, 0);
        let frames = label::COPIES
            .map(|at| (at, Content::Plain(label.clone())))
            .into();
        let stream = None;
        self.stage(LABELS, 0, Step::Landing { stream, frames });
    }

    /// Removes a record for good.
    pub(super) fn erase(&mut self, head: u32) {
        if let Some(Staged {
            step: Step::Announcing { .. },
            ..
        }) = self.staged.get(&head)
        {
            return self.release(head);
        }
        for (_, extent) in self.table.frames(head) {
            self.rounds.cancel(extent.address());
        }
        self.stage(head, self.rounds.next(), Step::Erasing { failures: 0 });
    }

    /// Frees a record's room and entries. They can be used in the very next round: should the old
    /// entry outlive a power cut, then so does nothing that was synced after it.
    pub(super) fn release(&mut self, head: u32) {
        self.staged.remove(&head);
        for (number, extent) in self.table.remove(head) {
            self.rounds.cancel(extent.address());
            self.index.set(self.salt, number, None);
            self.space.release(extent);
        }
    }

    pub(super) fn publish(&mut self, head: u32, entries: &[Entry]) {
        for ((number, _), entry) in self.table.frames(head).zip(entries) {
            self.index.set(self.salt, number, Some(entry));
        }
    }

    /// Tells of the chunks that `round` wrote.
    pub(super) fn round_ended(&mut self, round: u64) {
        for head in std::mem::take(&mut self.landed) {
            if let Some(staged) = self.staged.get_mut(&head)
                && let Step::Chunk { slot, written } = &mut staged.step
                && staged.round == round
                && !std::mem::replace(written, true)
            {
                let slot = *slot;
                self.stats.failing &= self.rounds.is_paused();
                self.events.push_back(DiskEvent::Written(slot));
                self.resume_read(slot);
            }
        }
    }

    /// Takes every change that waited for the last sync of `file` a step further.
    pub(super) fn advance(&mut self, file: DiskFile) {
        let synced = self.rounds.synced(file);
        if file == DiskFile::Index {
            self.index.synced(synced);
        }
        for head in self.waiting(file, synced) {
            // An earlier turn of this loop may have erased it.
            let Some(Staged { since, step, .. }) = self.take_staged(head, synced) else {
                continue;
            };
            match step {
                Step::Announcing { stream, frames } => {
                    let vouched = |(number, _)| self.index.vouches_for(number);
                    let step = if self.table.frames(head).all(vouched) {
                        let stream = Some(stream);
                        Step::Landing { stream, frames }
                    } else {
                        Step::Announcing { stream, frames }
                    };
                    self.stage(head, since, step);
                }
                Step::Landing { stream, .. } => self.erase_earlier_revisions(stream, head),
                Step::Retiring => {
                    for (number, _) in self.table.frames(head) {
                        self.index.set(self.salt, number, None);
                    }
                    self.stage(head, since, Step::Vacating);
                }
                Step::Erasing { .. } | Step::Vacating => self.release(head),
                Step::Copying { slot, entries } => {
                    self.layout.copies.remove(&slot);
                    self.publish(head, &entries);
                    let old = std::mem::replace(&mut self.slots[slot as usize], head);
                    self.stage(old, since, Step::Retiring);
                }
                Step::Chunk { .. } | Step::Checking => {}
            }
        }
    }

    /// The records whose step waits for `file` and went out in `round` or before.
    fn waiting(&self, file: DiskFile, round: u64) -> Vec<u32> {
        let waits =
            |staged: &Staged| staged.round <= round && staged.step.waits_for() == Some(file);
        let waiting = self.staged.iter().filter(|(_, staged)| waits(staged));
        waiting.map(|(head, _)| *head).collect()
    }

    fn take_staged(&mut self, head: u32, round: u64) -> Option<Staged> {
        (self.staged.get(&head)?.round <= round).then(|| self.staged.remove(&head))?
    }

    fn erase_earlier_revisions(&mut self, stream: Option<u64>, head: u32) {
        let Some(stream) = stream.and_then(|stream| self.streams.get_mut(&stream)) else {
            return;
        };
        let earlier = stream.heads.iter().position(|other| *other == head);
        let earlier: Vec<_> = stream.heads.drain(..earlier.unwrap_or(0)).collect();
        earlier.into_iter().for_each(|head| self.erase(head));
    }

    /// Gives up or repeats all that the records file has not synced.
    pub(super) fn redo_records(&mut self) {
        for head in self.waiting(DiskFile::Records, self.rounds.next() - 1) {
            self.redo(head, false);
        }
    }

    /// Gives up or repeats a step that went out and failed.
    pub(super) fn redo(&mut self, head: u32, is_full: bool) {
        let Some(Staged { since, step, .. }) = self.take_staged(head, self.rounds.next() - 1)
        else {
            return;
        };
        match step {
            Step::Chunk { slot, .. } => self.lose(slot),
            Step::Copying { slot, .. } => {
                self.layout.copies.remove(&slot);
                self.release(head);
                self.lose(slot);
            }
            // On a full disk the write of the record fails, and then so does that of the zeros.
            Step::Erasing { failures: 0 } if is_full => {
                let address = self.table.address(head);
                (self.outbox).read(DiskFile::Records, address, UNIT, Purpose::Check { head });
                self.stage(head, since, Step::Checking);
            }
            Step::Erasing { failures } => {
                let failures = failures.saturating_add(1);
                self.must_clear |= failures >= ERASE_ATTEMPTS;
                self.stage(head, since, Step::Erasing { failures });
            }
            step => self.stage(head, since, step),
        }
    }

    /// Takes what lies where an erasure failed.
    pub(super) fn checked(&mut self, head: u32, bytes: Option<Bytes>, now: Duration) {
        let Some(&Staged {
            since,
            step: Step::Checking,
            ..
        }) = self.staged.get(&head)
        else {
            return;
        };
        let address = self.table.address(head);
        self.stage(head, since, Step::Erasing { failures: 1 });
        if bytes.is_some_and(|bytes| Frame::header(self.salt, address, &bytes).is_none()) {
            self.rounds.cancel(address);
            self.rounds.soil(DiskFile::Records, now);
        }
    }
}
