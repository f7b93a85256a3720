//! Chunks on disk, through crashes and damage, without I/O.
//!
//! [`Disk`] owns the stored format, the free space and recovery. It hands out [`Request`]s, and the
//! host answers them: in any order, late, twice or with a failure. Whatever happens, a read gives
//! the bytes that were written or none, and the files stay within the capacity.
//!
//! ```
//! use std::time::Duration;
//! use mocha_layer_store::disk::{ChunkPlace, Disk, DiskEvent, MemoryFiles};
//!
//! let (mut files, now) = (MemoryFiles::default(), Duration::ZERO);
//! let mut run = |disk: &mut Disk| {
//!     while let Some(request) = disk.poll_request(now) {
//!         disk.complete(request.id, Ok(files.perform(&request)), now);
//!     }
//!     std::iter::from_fn(|| disk.poll_event()).collect::<Vec<_>>()
//! };
//!
//! let mut disk = Disk::new(1 << 20, 0x5eed)?;
//! assert_eq!(run(&mut disk), [DiskEvent::Loaded]);
//! let film = disk.add_stream(b"/film", b"v1", "a description".into())?;
//! let place = ChunkPlace::new(0, 0, 0..5);
//! disk.write(0, film, &place, "hello".into())?;
//! let mark = disk.flush();
//! run(&mut disk);
//! assert!(disk.is_synced(mark));
//!
//! let mut disk = Disk::new(1 << 20, 0xf00d)?;
//! assert!(matches!(&run(&mut disk)[0], DiskEvent::Found(found) if found.key == "/film"));
//! disk.adopt(film, |_place, _length| Some(7));
//! disk.read(7, film, &place);
//! assert_eq!(run(&mut disk), [DiskEvent::Read(7, "hello".into())]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod chunks;
mod event;
mod format;
mod index;
mod layout;
mod memory_files;
mod reader;
mod recovery;
mod request;
mod rounds;
mod space;
mod stages;
mod streams;
mod table;
mod ticket;
mod voids;

use std::collections::{BTreeMap, VecDeque};
use std::io::ErrorKind;
use std::time::Duration;

use bytes::Bytes;
use xxhash_rust::xxh3::xxh3_64_with_seed;

pub use self::event::{
    ChunkPlace, DiskError, DiskEvent, DiskStats, DiskStream, FoundStream, Mark, WriteError,
};
pub use self::format::FORMAT;
use self::format::Salt;
use self::index::Index;
use self::layout::Layout;
pub use self::memory_files::MemoryFiles;
use self::reader::Reader;
pub use self::reader::{Unverified, Verified};
use self::recovery::{FoundChunks, Phase, Recovery};
pub use self::request::{DiskFile, Operation, Request, RequestId, Unsealed};
use self::request::{Outbox, Purpose};
use self::rounds::Rounds;
use self::space::Space;
use self::stages::{Staged, Step};
use self::streams::Stream;
use self::table::Table;
pub use self::ticket::{Ticket, TicketError};
use self::voids::Voids;

/// A store of streams and chunks in two files, which the host reads and writes for it.
///
/// It evicts nothing by itself: the caller keeps the [`cost`](Self::cost) of its chunks within
/// [`room`](Self::room). After any call, drain [`poll_request`](Self::poll_request) and
/// [`poll_event`](Self::poll_event).
#[derive(Debug)]
pub struct Disk {
    salt: Salt,
    /// Record and stream numbers are drawn from this and a count.
    numbers: u64,
    drawn: u64,
    recovery: Recovery,
    found: FoundChunks,
    layout: Layout,
    space: Space,
    table: Table,
    index: Index,
    /// The head of the record in each of the caller's slots.
    slots: Vec<u32>,
    streams: BTreeMap<u64, Stream>,
    stream_bytes: u64,
    voids: Voids,
    staged: BTreeMap<u32, Staged>,
    /// The records that the running round has written to.
    landed: Vec<u32>,
    must_clear: bool,
    rounds: Rounds,
    reader: Reader,
    outbox: Outbox,
    events: VecDeque<DiskEvent>,
    stats: DiskStats,
}

impl Disk {
    /// Opens the store in the host's files, or starts one there. Its first requests are reads.
    ///
    /// `capacity` bounds the real use of the disk. `seed` must be random, secret and new at each
    /// start: it keeps payloads from passing for records, and streams from sharing a number.
    ///
    /// # Errors
    ///
    /// If the capacity is under 128 KiB.
    pub fn new(capacity: u64, seed: u64) -> Result<Self, DiskError> {
        Ok(Self {
            salt: Salt(0),
            numbers: seed,
            drawn: 0,
            recovery: Recovery::new(),
            found: FoundChunks::default(),
            layout: Layout::new(capacity)?,
            space: Space::default(),
            table: Table::default(),
            index: Index::default(),
            slots: Vec::new(),
            streams: BTreeMap::new(),
            stream_bytes: 0,
            voids: Voids::default(),
            staged: BTreeMap::new(),
            landed: Vec::new(),
            must_clear: false,
            rounds: Rounds::default(),
            reader: Reader::default(),
            outbox: Outbox::default(),
            events: VecDeque::new(),
            stats: DiskStats {
                loading: true,
                ..DiskStats::default()
            },
        })
    }

    /// What the chunks may cost in all, beside the streams and state that are stored now.
    ///
    /// It falls a little when records have to be scattered over several holes.
    pub fn room(&self) -> u64 {
        // Each further frame of a record has a header, some padding and an entry.
        let scatter = self.table.further_frames() * 2 * format::UNIT;
        self.layout
            .room()
            .saturating_sub(self.stream_bytes + scatter)
    }

    /// What is left of the [room](Self::room), about: less than nothing if it is overdrawn.
    pub fn free(&self) -> i64 {
        let used = self.table.bytes() + u64::from(self.table.live()) * format::UNIT;
        self.layout.room() as i64 - used as i64
    }

    /// The state of the store, and its counters.
    pub fn stats(&self) -> DiskStats {
        DiskStats {
            file_bytes: self.layout.lengths.iter().sum(),
            frames: self.table.live().into(),
            ..self.stats
        }
    }

    /// Syncs all changes so far without the usual delay of half a second.
    pub fn flush(&mut self) -> Mark {
        DiskFile::BOTH
            .into_iter()
            .for_each(|file| self.rounds.hurry(file));
        Mark(self.rounds.next())
    }

    /// Whether every change before `mark` survives a power cut, or was reported as lost.
    pub fn is_synced(&self, mark: Mark) -> bool {
        DiskFile::BOTH
            .iter()
            .all(|file| self.rounds.synced(*file) >= mark.0)
            && self.index.has_label()
            && self.is_erased(mark)
            && self.staged.values().all(|staged| staged.since > mark.0)
    }

    /// Whether no stream that was removed, and no record that was purged, before `mark` can come
    /// back. This holds on a full disk too.
    pub fn is_erased(&self, mark: Mark) -> bool {
        let is_erasing = |staged: &Staged| {
            staged.since <= mark.0 && matches!(staged.step, Step::Erasing { .. } | Step::Checking)
        };
        self.is_ready()
            && !self.rounds.is_cutting()
            && !self.staged.values().any(is_erasing)
            && self.unlisted(mark.0).next().is_none()
    }

    /// The next thing that happened.
    pub fn poll_event(&mut self) -> Option<DiskEvent> {
        self.events.pop_front()
    }

    /// Whether [`poll_event`](Self::poll_event) has something.
    pub fn has_events(&self) -> bool {
        !self.events.is_empty()
    }

    /// The next piece of work for the host.
    pub fn poll_request(&mut self, now: Duration) -> Option<Request> {
        self.poll_unsealed(now).map(Unsealed::seal)
    }

    /// As [`poll_request`](Self::poll_request), for a caller who keeps the store under a lock and
    /// computes checksums outside it.
    pub fn poll_unsealed(&mut self, now: Duration) -> Option<Unsealed> {
        self.outbox.pop().or_else(|| {
            self.work(now);
            self.outbox.pop()
        })
    }

    /// When to call [`poll_request`](Self::poll_request) again, if nothing else happens first.
    pub fn poll_timeout(&self) -> Option<Duration> {
        self.rounds
            .timeout()
            .into_iter()
            .chain(self.layout.next_search)
            .min()
    }

    /// Takes the answer to a request, once the host has finished with it. Repeats are ignored.
    pub fn complete(&mut self, id: RequestId, answer: Result<Bytes, ErrorKind>, now: Duration) {
        if let Some(unverified) = self.accept(id, answer, now) {
            self.settle(unverified.verify());
        }
    }

    /// The first step of [`complete`](Self::complete), for a caller who computes checksums outside
    /// a lock. What it returns must be verified and [settled](Self::settle).
    #[must_use]
    pub fn accept(
        &mut self,
        id: RequestId,
        answer: Result<Bytes, ErrorKind>,
        now: Duration,
    ) -> Option<Unverified> {
        let (file, purpose) = self.outbox.answer(id)?;
        match &answer {
            Ok(bytes) => self.stats.read_bytes += bytes.len() as u64,
            Err(kind) => {
                self.stats.errors += 1;
                self.stats.last_error = Some(*kind);
            }
        }
        let ok = answer.is_ok();
        if !ok
            && matches!(
                purpose,
                Purpose::Write { .. } | Purpose::Sync | Purpose::Truncate
            )
        {
            self.stats.failing = true;
            self.rounds.pause(now);
        }
        match purpose {
            Purpose::Recover => self.block_read(answer.ok(), now),
            Purpose::Frames {
                goal,
                serial,
                parts,
            } => {
                return self.frames_read(goal, serial, parts, answer.ok());
            }
            Purpose::Check { head } => self.checked(head, answer.ok(), now),
            Purpose::Write { heads } => self.write_answered(file, heads, answer.err(), now),
            Purpose::Sync if !self.rounds.is_cut_running(file) => {
                self.rounds.sync_answered(file, ok);
                self.advance(file);
            }
            Purpose::Sync | Purpose::Truncate => {
                let synced = matches!(purpose, Purpose::Sync);
                if let Some(length) = self.rounds.cut_answered(synced, ok, &mut self.outbox) {
                    self.was_cut(file, length);
                }
            }
        }
        self.go_on_loading();
        None
    }

    /// The last step of [`complete`](Self::complete).
    pub fn settle(&mut self, verified: Verified) {
        self.record_read(verified);
        self.go_on_loading();
    }

    fn go_on_loading(&mut self) {
        if self.stats.loading {
            self.recover();
            if self.is_ready() {
                self.stats.loading = false;
                self.set_ceiling();
                self.events.push_back(DiskEvent::Loaded);
            }
        }
    }

    fn write_answered(
        &mut self,
        file: DiskFile,
        heads: Vec<u32>,
        error: Option<ErrorKind>,
        now: Duration,
    ) {
        use ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        let ok = error.is_none();
        let is_full = matches!(error, Some(StorageFull | QuotaExceeded | FileTooLarge));
        self.rounds.write_answered();
        match file {
            DiskFile::Records if ok => self.landed.extend(heads),
            DiskFile::Records => heads.into_iter().for_each(|head| self.redo(head, is_full)),
            DiskFile::Index if ok => {}
            DiskFile::Index => self.rounds.spoil(file),
        }
        self.end_round(now);
    }

    fn end_round(&mut self, now: Duration) {
        if let Some(round) = self.rounds.end(now) {
            self.round_ended(round);
        }
    }

    /// Queues whatever is due.
    fn work(&mut self, now: Duration) {
        self.rounds.wake(now);
        if !self.is_ready() {
            return self.recover();
        }
        loop {
            if self.rounds.is_idle() {
                if self.rounds.take_spoilt(DiskFile::Records) {
                    self.redo_records();
                }
                if self.rounds.take_spoilt(DiskFile::Index) {
                    self.index.failed();
                }
                if std::mem::take(&mut self.must_clear) {
                    self.clear();
                }
            }
            self.list_voids();
            self.rearrange(now);
            for file in DiskFile::BOTH {
                if self.rounds.sync(file, &mut self.outbox, now) {
                    self.advance(file);
                }
            }
            let may_begin = self.rounds.prepare(&mut self.outbox);
            if !may_begin || !(self.rounds.has_work() || self.index.has_work()) {
                return;
            }
            let index = self
                .index
                .take(self.salt, self.rounds.next(), self.table.len());
            self.stats.written_bytes += self.rounds.begin(index, &mut self.outbox);
            self.end_round(now);
        }
    }

    /// Forgets everything and deletes it.
    fn clear(&mut self) {
        self.rounds.cancel_all();
        self.reader.cancel_all();
        self.layout.copies.clear();
        self.staged.clear();
        self.streams.clear();
        self.slots.clear();
        self.events.clear();
        (self.stream_bytes, self.voids) = Default::default();
        (self.found, self.space, self.table, self.index) = Default::default();
        self.start_empty();
        self.events.push_back(DiskEvent::Cleared);
    }

    fn is_ready(&self) -> bool {
        matches!(self.recovery.phase, Phase::Ready)
    }

    /// Whether it has loaded, and is not pausing after a failure.
    pub fn takes_writes(&self) -> bool {
        self.is_ready() && !self.rounds.is_paused()
    }

    fn check_writable(&self) -> Result<(), WriteError> {
        self.takes_writes()
            .then_some(())
            .ok_or(WriteError::Unavailable)
    }

    fn fresh_number(&mut self) -> u64 {
        self.drawn += 1;
        xxh3_64_with_seed(&self.drawn.to_le_bytes(), self.numbers)
    }
}
