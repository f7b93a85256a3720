//! Shares the capacity between the two files, and moves records to make a file shorter.
//!
//! The index grows with the number of records, so the records file has a ceiling that follows it.
//! A smaller capacity at start is only a larger step of the same kind.

use std::collections::BTreeMap;
use std::time::Duration;

use super::format::entry::{self, Entry, MAX_ADDRESS};
use super::format::frame::{Content, Frame, Kind};
use super::format::label::FIRST_FRAME;
use super::format::record::{Record, STATE, Subject};
use super::format::{UNIT, voids};
use super::reader::{Fault, Goal};
use super::request::DiskFile;
use super::space::Space;
use super::stages::{Frames, Step};
use super::{Disk, DiskError, DiskEvent, DiskStream, WriteError};

const LEAST_CAPACITY: u64 = 128 << 10;

/// The index grows by this many entries, a block.
const GROWTH: u32 = 64;

/// The most bytes that are read at once to be moved.
const MOVE_BATCH: u64 = 16 << 20;

/// The least time between two searches of the whole table for records to move.
const SEARCH_EVERY: Duration = Duration::from_millis(50);

#[derive(Debug, Default)]
pub(super) struct Layout {
    /// What the two files' lengths may add up to.
    pub(super) usable: u64,
    /// How many entries are left room for.
    entries: u32,
    /// The files are no longer than this.
    pub(super) lengths: [u64; 2],
    /// What is still to move, last first.
    pub(super) to_move: Vec<Goal>,
    /// The heads of the copies that are being made, by slot.
    pub(super) copies: BTreeMap<u32, u32>,
    pub(super) next_search: Option<Duration>,
}

impl Layout {
    pub(super) fn new(capacity: u64) -> Result<Self, DiskError> {
        let least = LEAST_CAPACITY;
        if capacity < least {
            return Err(DiskError::TooSmall { capacity, least });
        }
        // The file system's share: the folder, each file's last block, and the maps of their blocks.
        let usable = capacity - 5 * 4096 - capacity / 256;
        Ok(Self {
            usable: usable.min(MAX_ADDRESS - UNIT) / UNIT * UNIT,
            ..Self::default()
        })
    }

    /// Spare entries, which give a lower ceiling time to take effect.
    fn headroom(&self) -> u32 {
        (self.usable / 512 / UNIT).clamp(GROWTH.into(), 1 << 20) as u32
    }

    /// What records may cost in all. A fiftieth stays free, so that holes can merge.
    pub(super) fn room(&self) -> u64 {
        self.usable - self.usable / 50 - FIRST_FRAME - entry::offset(2 * self.headroom())
    }

    fn length(&self, file: DiskFile) -> u64 {
        self.lengths[file as usize]
    }
}

impl Disk {
    /// Finds room for a record, and makes its frames and entries.
    pub(super) fn place(
        &mut self,
        record: &Record,
    ) -> Result<(u32, Frames, Vec<Entry>), WriteError> {
        let total = u32::try_from(record.len()).ok();
        let total = total.filter(|total| u64::from(*total) <= self.layout.room());
        let total = total.ok_or(WriteError::TooLarge)?;
        let extents = self
            .space
            .allocate(&record.sections())
            .ok_or_else(|| self.lack_of_room())?;
        let top = extents
            .iter()
            .map(|(extent, _)| extent.end())
            .max()
            .unwrap_or(0);
        let top = top.max(self.layout.length(DiskFile::Records));
        if !self.make_vacancies(extents.len() as u32, top) {
            extents
                .into_iter()
                .for_each(|(extent, _)| self.space.release(extent));
            return Err(self.lack_of_room());
        }
        self.layout.lengths[DiskFile::Records as usize] = top;
        let (number, mut rest, mut offset) = (self.fresh_number(), record.encode(), 0);
        let (mut frames, mut entries) = (Vec::new(), Vec::new());
        for (extent, length) in extents {
            let (kind, subject) = match offset {
                0 => (record.kind, record.subject),
                _ => (Kind::Continuation, Subject::default()),
            };
            let frame = Frame {
                kind,
                record: number,
                offset,
                length,
                total,
            };
            let first = rest[0].split_to(rest[0].len().min(length as usize));
            let second = rest[1].split_to(length as usize - first.len());
            let address = extent.address();
            let (salt, body) = (self.salt, [first, second]);
            frames.push((
                address,
                Content::Frame {
                    frame,
                    salt,
                    address,
                    body,
                },
            ));
            entries.push(Entry {
                address,
                frame,
                subject,
            });
            offset += length;
        }
        Ok((self.table.insert(&entries), frames, entries))
    }

    fn lack_of_room(&self) -> WriteError {
        let settled = self
            .staged
            .values()
            .all(|staged| matches!(staged.step, Step::Chunk { .. }))
            && !self.rounds.is_cutting()
            && !self.is_too_long()
            && self.plan() == (self.layout.entries, self.space.ceiling());
        if settled {
            WriteError::NoRoom
        } else {
            WriteError::Busy
        }
    }

    /// Grows the index until `count` entries are vacant, if it fits beside records up to `top`.
    fn make_vacancies(&mut self, count: u32, top: u64) -> bool {
        let (len, missing) = (
            self.table.len(),
            count.saturating_sub(self.table.vacancies()),
        );
        if missing == 0 {
            return true;
        }
        let fit = (self.layout.usable.saturating_sub(top) / UNIT).saturating_sub(1);
        let grown = (u64::from(len) + u64::from(missing.next_multiple_of(GROWTH))).min(fit);
        let grown = grown.min(u64::from(u32::MAX / 2)) as u32;
        if grown < len + missing || self.index_is_being_cut() {
            return false;
        }
        self.table.resize(grown);
        (len..grown).for_each(|number| self.index.set(self.salt, number, None));
        self.layout.lengths[DiskFile::Index as usize] = entry::offset(grown);
        // The records file must not grow into what the index has just taken.
        let ceiling = top.max(self.layout.usable - entry::offset(grown));
        self.space.lower(ceiling.min(self.space.ceiling()));
        true
    }

    fn index_is_being_cut(&self) -> bool {
        self.layout.length(DiskFile::Index) > entry::offset(self.table.len())
    }

    /// How many entries to leave room for, and the ceiling that follows.
    fn plan(&self) -> (u32, u64) {
        let layout = &self.layout;
        let (live, headroom) = (self.table.live(), layout.headroom());
        let mut entries = layout.entries;
        if !(live + headroom / 2..=live + 2 * headroom).contains(&entries) {
            entries = live + headroom;
        }
        let entries = entries.min((layout.usable / 2 / UNIT).min(u32::MAX.into()) as u32);
        let beside_index = layout.usable.saturating_sub(layout.length(DiskFile::Index));
        let reach = beside_index.max(layout.length(DiskFile::Records));
        (entries, reach.min(layout.usable - entry::offset(entries)))
    }

    /// The entries past this number have to move. A little more than planned is left alone.
    fn entry_limit(&self) -> u32 {
        self.layout.entries.saturating_add(GROWTH)
    }

    fn is_too_long(&self) -> bool {
        let [records, index] = self.layout.lengths;
        // A long index does no harm until the records need its room.
        let crowded = records + index + self.layout.usable / 8 > self.layout.usable;
        records > self.space.ceiling() || (crowded && self.table.len() > self.entry_limit())
    }

    pub(super) fn set_ceiling(&mut self) {
        let (entries, ceiling) = self.plan();
        self.layout.entries = entries;
        if ceiling < self.space.ceiling() {
            self.space.lower(ceiling);
        } else if self.layout.length(DiskFile::Records) <= self.space.ceiling() {
            self.space.raise(ceiling);
        } else if ceiling > self.space.ceiling() {
            self.space = Space::around(self.table.used(), ceiling);
        }
    }

    /// Follows the plan: sets the ceiling, moves what lies past the limits, and cuts the files.
    pub(super) fn rearrange(&mut self, now: Duration) {
        self.set_ceiling();
        self.layout.next_search.take_if(|due| *due <= now);
        let busy =
            self.reader.is_moving() || !self.layout.copies.is_empty() || self.rounds.is_cutting();
        if busy || self.rounds.is_paused() || !self.found.is_empty() {
            return;
        }
        if self.layout.to_move.is_empty() && self.layout.next_search.is_none() && self.is_too_long()
        {
            self.layout.next_search = Some(now.saturating_add(SEARCH_EVERY));
            self.search();
        }
        // Copies that only change their entry take their room from the free fiftieth.
        let mut budget = (self.layout.usable / 100).min(MOVE_BATCH);
        while budget > 0
            && let Some(goal) = self.layout.to_move.pop()
        {
            if let Some(head) = self.misplaced(goal) {
                let size = self
                    .table
                    .frames(head)
                    .map(|(_, extent)| extent.size())
                    .sum();
                budget = budget.saturating_sub(size);
                self.start_read(goal, head, Subject::default());
            }
        }
    }

    /// Takes note that `file` is now no longer than `length`.
    pub(super) fn was_cut(&mut self, file: DiskFile, length: u64) {
        // Writes that were queued meanwhile may reach further.
        self.layout.lengths[file as usize] = length.max(match file {
            DiskFile::Records => self.table.top().max(FIRST_FRAME),
            DiskFile::Index => entry::offset(self.table.len()),
        });
    }

    fn search(&mut self) {
        let chunks = (0..self.slots.len() as u32).map(Goal::MoveChunk);
        let goals = chunks.chain(self.streams.keys().copied().map(Goal::MoveStream));
        self.layout.to_move = goals
            .filter(|goal| self.misplaced(*goal).is_some())
            .collect();
        let ceiling = self.space.ceiling();
        if self.layout.length(DiskFile::Records) > ceiling && self.table.top() <= ceiling {
            self.rounds.cut(DiskFile::Records, ceiling);
        }
        let entries = self.layout.entries.max(self.table.needed());
        if self.table.len() > self.entry_limit() && entries <= self.entry_limit() {
            self.table.resize(entries);
            self.index.cut(entries);
            self.rounds.spoil(DiskFile::Index);
            self.rounds.cut(DiskFile::Index, entry::offset(entries));
        }
    }

    /// The head of the record that `goal` would move, if it is at rest and past a limit.
    fn misplaced(&self, goal: Goal) -> Option<u32> {
        let head = match goal {
            Goal::MoveChunk(slot) => self.head(slot)?,
            Goal::MoveStream(stream) => *self.streams.get(&stream)?.heads.last()?,
            Goal::Deliver(_) | Goal::Load(_) => return None,
        };
        let (ceiling, limit) = (self.space.ceiling(), self.entry_limit());
        let mut frames = self.table.frames(head);
        let is_past = frames.any(|(number, extent)| extent.end() > ceiling || number >= limit);
        (is_past && !self.staged.contains_key(&head)).then_some(head)
    }

    pub(super) fn move_chunk(&mut self, slot: u32, record: Result<Record, Fault>) {
        let record = record.inspect_err(|fault| self.count(*fault)).ok();
        let record = record.filter(|record| record.kind == Kind::Chunk);
        let Some((head, frames, entries)) = record.and_then(|record| self.place(&record).ok())
        else {
            return self.lose(slot);
        };
        self.queue(head, frames);
        self.layout.copies.insert(slot, head);
        self.stage(head, u64::MAX, Step::Copying { slot, entries });
    }

    pub(super) fn move_stream(&mut self, stream: u64, record: Result<Record, Fault>) {
        let record = record.inspect_err(|fault| self.count(*fault)).ok();
        let record =
            record.filter(|record| (record.kind, record.subject.stream) == (Kind::Stream, stream));
        let description = record.map(|mut record| {
            voids::split(record.subject.end, &mut record.payload);
            record.payload
        });
        if description.is_none_or(|description| self.revise(stream, description).is_err()) {
            self.remove_stream(DiskStream(stream));
            if stream != STATE {
                self.events
                    .push_back(DiskEvent::StreamLost(DiskStream(stream)));
            }
        }
    }
}
