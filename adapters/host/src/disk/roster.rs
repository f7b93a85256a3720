//! Keeps a disk that has missed purges from bringing back what they removed.
//!
//! The folders of a cache with several carry a stamp. Its turn goes up at each start, and when a
//! purge has to go without one of them. A folder whose turn is below another's floor was left behind.

use std::hash::{BuildHasher, RandomState};
use std::io;

use super::files::Files;
use crate::FolderError;

#[derive(Clone, Copy, Debug)]
struct Stamp {
    /// The same in the folders that were used together.
    set: u64,
    turn: u64,
    /// Raised to the turn only once all have that, so that a crash in between leaves none behind.
    floor: u64,
}

impl Stamp {
    fn read(files: &Files) -> Option<Self> {
        let bytes = files.read_stamp().ok()?;
        let ([set, turn, floor], []) = bytes.as_chunks() else {
            return None;
        };
        let [set, turn, floor] = [*set, *turn, *floor].map(u64::from_le_bytes);
        Some(Self { set, turn, floor })
    }

    fn write(self, files: &Files) -> io::Result<()> {
        files.write_stamp(
            [self.set, self.turn, self.floor]
                .map(u64::to_le_bytes)
                .as_flattened(),
        )
    }
}

#[derive(Debug, Default)]
pub(super) struct Roster {
    /// `None` for a folder that has always been alone.
    stamp: Option<Stamp>,
    /// Whether the last turn went without some of the open folders.
    is_split: bool,
}

impl Roster {
    /// Empties the folders that were left behind, and starts a turn. Says of each if it can be used.
    pub(super) fn call(
        folders: &[&Files],
        some_are_absent: bool,
    ) -> (Self, Vec<Result<(), FolderError>>) {
        let stamps: Vec<_> = folders.iter().map(|files| Stamp::read(files)).collect();
        let known = || stamps.iter().flatten();
        let mut outcomes: Vec<_> = folders.iter().map(|_| Ok(())).collect();
        let latest = known().max_by_key(|stamp| stamp.turn).copied();
        let first = (folders.len() > 1 || some_are_absent).then(|| Stamp {
            set: RandomState::new().hash_one(()),
            turn: 0,
            floor: 0,
        });
        let mut stamp = latest.or(first);
        if let Some(stamp) = &mut stamp {
            for ((files, own), outcome) in folders.iter().zip(&stamps).zip(&mut outcomes) {
                let is_behind = |own: Stamp| {
                    known().any(|other| other.set == own.set && other.floor > own.turn)
                };
                if own.is_some_and(is_behind) {
                    let folder = files.path().display();
                    tracing::warn!(
                        "the cache in {folder} is emptied: the other disks went on without it"
                    );
                    *outcome = files.clear();
                }
            }
            next_turn(stamp, folders, &mut outcomes);
        }
        let explain = |(outcome, files): (io::Result<()>, &&Files)| match outcome {
            // Alone, it is behind no other, and a full disk can still be read.
            Err(_) if folders.len() == 1 => Ok(()),
            outcome => outcome.map_err(|error| {
                FolderError::new(
                    format!("cannot write to the folder {}", files.path().display()),
                    error,
                )
            }),
        };
        let roster = Self {
            stamp,
            is_split: false,
        };
        (
            roster,
            outcomes.into_iter().zip(folders).map(explain).collect(),
        )
    }

    /// Notes that of the `open` folders only these are up to date. Says whether that is durable.
    pub(super) fn advance(&mut self, current: &[&Files], open: usize) -> bool {
        let is_split = current.len() < open;
        let Some(stamp) = self.stamp.as_mut().filter(|_| is_split || self.is_split) else {
            return !is_split;
        };
        let mut outcomes: Vec<_> = current.iter().map(|_| Ok(())).collect();
        next_turn(stamp, current, &mut outcomes);
        self.is_split = is_split || outcomes.iter().any(Result::is_err);
        !is_split || outcomes.iter().any(Result::is_ok)
    }
}

fn next_turn(stamp: &mut Stamp, folders: &[&Files], outcomes: &mut [io::Result<()>]) {
    stamp.turn = stamp.turn.saturating_add(1);
    for floor in [stamp.floor, stamp.turn] {
        stamp.floor = floor;
        for (files, outcome) in folders.iter().zip(&mut *outcomes) {
            if outcome.is_ok() {
                *outcome = stamp.write(files);
            }
        }
    }
}
