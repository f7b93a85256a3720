//! The order of writes, syncs and truncations.
//!
//! The host may reorder whatever it has been given, so writes go out in rounds: those of one round
//! never overlap, and the next round waits until all are answered. A sync covers the rounds that
//! ended before it, and runs beside later ones. A truncation runs alone and is synced at once.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;

use super::format::frame::Content;
use super::request::{DiskFile, Operation, Outbox, Purpose};

/// How long a write may stay unsynced.
const SYNC_AFTER: Duration = Duration::from_millis(500);

/// How long writing rests after a failure.
const PAUSE: Duration = Duration::from_millis(500);

/// Neighbouring frames are joined into writes of about this size.
const JOIN: u64 = 1 << 20;

#[derive(Debug, Default)]
struct FileState {
    /// The last round that reached the file whole.
    written: u64,
    synced: u64,
    /// The round that the running sync covers.
    syncing: Option<u64>,
    /// When the first write ended that no sync covers.
    dirty_since: Option<Duration>,
    /// Whether the running round writes to this file.
    touched: bool,
    /// Whether what is unsynced has to be written again.
    spoilt: bool,
    /// The round that is to be synced without delay.
    urgent: u64,
    /// A length to cut the file to before the next round.
    cut: Option<u64>,
}

#[derive(Debug, Default)]
pub(super) struct Rounds {
    /// How many rounds have begun.
    begun: u64,
    /// Whether the last of them has not ended.
    running: bool,
    /// Unanswered writes, or the one step of a truncation.
    outstanding: usize,
    /// The file whose truncation is running or being synced.
    cutting: Option<DiskFile>,
    /// The frames of the next round by address, with their records' heads.
    queued: BTreeMap<u64, (u32, Content)>,
    files: [FileState; 2],
    paused_until: Option<Duration>,
}

impl Rounds {
    /// The round in which a write that is queued now will go out.
    pub(super) fn next(&self) -> u64 {
        self.begun + 1
    }

    pub(super) fn synced(&self, file: DiskFile) -> u64 {
        self.files[file as usize].synced
    }

    pub(super) fn queue(&mut self, address: u64, head: u32, content: Content) {
        self.queued.insert(address, (head, content));
    }

    pub(super) fn cancel(&mut self, address: u64) {
        self.queued.remove(&address);
    }

    pub(super) fn cancel_all(&mut self) {
        self.queued.clear();
    }

    /// Asks for the next round to run, and to be synced to `file` as soon as it ends.
    pub(super) fn hurry(&mut self, file: DiskFile) {
        self.files[file as usize].urgent = self.next();
    }

    /// Makes the next sync of `file` a real one, although nothing may have been written.
    pub(super) fn soil(&mut self, file: DiskFile, now: Duration) {
        self.files[file as usize].dirty_since.get_or_insert(now);
    }

    pub(super) fn cut(&mut self, file: DiskFile, length: u64) {
        self.files[file as usize].cut = Some(length);
    }

    pub(super) fn is_cutting(&self) -> bool {
        self.files.iter().any(|state| state.cut.is_some())
    }

    pub(super) fn pause(&mut self, now: Duration) {
        self.paused_until = Some(now.saturating_add(PAUSE));
    }

    pub(super) fn is_paused(&self) -> bool {
        self.paused_until.is_some()
    }

    /// Whether no write or truncation is with the host.
    pub(super) fn is_idle(&self) -> bool {
        self.outstanding == 0
    }

    /// Whether `file` failed since this was last asked. Only the idle may ask.
    pub(super) fn take_spoilt(&mut self, file: DiskFile) -> bool {
        let state = &mut self.files[file as usize];
        if state.spoilt {
            state.written = state.synced;
            state.urgent = self.begun + 1;
        }
        std::mem::take(&mut state.spoilt)
    }

    pub(super) fn spoil(&mut self, file: DiskFile) {
        self.files[file as usize].spoilt = true;
    }

    /// Ends a pause that is over.
    pub(super) fn wake(&mut self, now: Duration) {
        self.paused_until.take_if(|until| *until <= now);
    }

    /// Starts a truncation if one is due. Otherwise says whether a round may begin.
    pub(super) fn prepare(&mut self, outbox: &mut Outbox) -> bool {
        if !self.is_idle() || self.is_paused() {
            return false;
        }
        for (file, state) in DiskFile::BOTH.into_iter().zip(&self.files) {
            if let Some(length) = state.cut {
                // Two syncs of one file could each take the other's failure.
                if state.syncing.is_none() {
                    outbox.push(file, Operation::Truncate { length }, Purpose::Truncate);
                    (self.outstanding, self.cutting) = (1, Some(file));
                }
                return false;
            }
        }
        true
    }

    pub(super) fn has_work(&self) -> bool {
        !self.queued.is_empty() || self.files.iter().any(|state| state.urgent > self.begun)
    }

    /// Begins a round with the queued frames and these writes to the index. Returns its size.
    pub(super) fn begin(&mut self, index: Vec<(u64, Bytes)>, outbox: &mut Outbox) -> u64 {
        let mut joined: Vec<(u64, u64, Vec<u32>, Vec<Content>)> = Vec::new();
        for (address, (head, content)) in std::mem::take(&mut self.queued) {
            let size = content.len();
            match joined.last_mut() {
                Some((start, end, heads, all)) if *end == address && *end - *start < JOIN => {
                    *end += size;
                    heads.push(head);
                    all.push(content);
                }
                _ => joined.push((address, address + size, vec![head], vec![content])),
            }
        }
        let records =
            (joined.into_iter()).map(|(at, _, heads, all)| (DiskFile::Records, at, heads, all));
        let index = (index.into_iter())
            .map(|(at, run)| (DiskFile::Index, at, vec![], vec![Content::Plain(run)]));
        let mut bytes = 0;
        for (file, offset, heads, contents) in records.chain(index) {
            bytes += contents.iter().map(Content::len).sum::<u64>();
            outbox.write(file, offset, contents, Purpose::Write { heads });
            self.files[file as usize].touched = true;
            self.outstanding += 1;
        }
        self.begun += 1;
        self.running = true;
        bytes
    }

    pub(super) fn write_answered(&mut self) {
        self.outstanding -= 1;
    }

    /// Ends the running round if all of it is answered, and returns its number.
    pub(super) fn end(&mut self, now: Duration) -> Option<u64> {
        if !self.running || !self.is_idle() {
            return None;
        }
        self.running = false;
        for state in &mut self.files {
            if std::mem::take(&mut state.touched) {
                state.dirty_since.get_or_insert(now);
            }
            if !state.spoilt {
                state.written = self.begun;
            }
        }
        Some(self.begun)
    }

    /// Takes the answer to either step of a truncation. Returns the length once both have worked.
    pub(super) fn cut_answered(
        &mut self,
        synced: bool,
        ok: bool,
        outbox: &mut Outbox,
    ) -> Option<u64> {
        let file = self.cutting?;
        if ok && !synced {
            outbox.push(file, Operation::Sync, Purpose::Sync);
            return None;
        }
        (self.outstanding, self.cutting) = (0, None);
        let state = &mut self.files[file as usize];
        state.spoilt |= synced && !ok;
        state.cut.take_if(|_| ok)
    }

    pub(super) fn is_cut_running(&self, file: DiskFile) -> bool {
        self.cutting == Some(file)
    }

    /// Starts a sync of `file` if one is due. Says whether more rounds count as synced without one.
    pub(super) fn sync(&mut self, file: DiskFile, outbox: &mut Outbox, now: Duration) -> bool {
        if !self.may_sync(file) {
            return false;
        }
        let state = &mut self.files[file as usize];
        let Some(since) = state.dirty_since else {
            state.synced = state.written;
            return true;
        };
        if state.urgent > state.synced || since.saturating_add(SYNC_AFTER) <= now {
            (state.syncing, state.dirty_since) = (Some(state.written), None);
            outbox.push(file, Operation::Sync, Purpose::Sync);
        }
        false
    }

    fn may_sync(&self, file: DiskFile) -> bool {
        let state = &self.files[file as usize];
        state.written > state.synced
            && state.syncing.is_none()
            && state.cut.is_none()
            && !state.spoilt
    }

    pub(super) fn sync_answered(&mut self, file: DiskFile, ok: bool) {
        let state = &mut self.files[file as usize];
        match state.syncing.take() {
            Some(round) if ok => state.synced = round,
            // The system may have dropped the pages that it could not write.
            _ => (state.spoilt, state.dirty_since) = (true, Some(Duration::ZERO)),
        }
    }

    pub(super) fn timeout(&self) -> Option<Duration> {
        let due = DiskFile::BOTH
            .into_iter()
            .filter(|file| self.may_sync(*file));
        let due = due.filter_map(|file| self.files[file as usize].dirty_since);
        due.map(|since| since.saturating_add(SYNC_AFTER))
            .chain(self.paused_until)
            .min()
    }
}
