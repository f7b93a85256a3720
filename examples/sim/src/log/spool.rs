//! Records in a temporary file, so that memory does not grow with the log.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

/// The records that are sorted in memory at a time.
const RUN: usize = 1 << 16;
/// The records that are read from one run at a time.
const BATCH: u64 = 256;

/// Records of `N` words, the first of which is a time.
#[derive(Debug)]
pub(super) struct Spool<const N: usize> {
    file: Mutex<File>,
    waiting: Vec<[u64; N]>,
    /// The numbers of the records of each sorted stretch of the file.
    runs: Vec<Range<u64>>,
    latest: u64,
}

impl<const N: usize> Spool<N> {
    pub(super) fn new() -> io::Result<Self> {
        Ok(Self {
            file: Mutex::new(tempfile::tempfile()?),
            waiting: Vec::new(),
            runs: Vec::new(),
            latest: 0,
        })
    }

    pub(super) fn push(&mut self, record: [u64; N]) -> io::Result<()> {
        self.waiting.push(record);
        if self.waiting.len() == RUN {
            self.flush()
        } else {
            Ok(())
        }
    }

    /// Makes what was pushed readable.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.waiting.sort_by_key(|record| record[0]);
        let (Some(first), Some(last)) = (self.waiting.first(), self.waiting.last()) else {
            return Ok(());
        };
        let (start, count) = (self.len(), self.waiting.len() as u64);
        match self.runs.last_mut() {
            Some(run) if self.latest <= first[0] => run.end += count,
            _ => self.runs.push(start..start + count),
        }
        self.latest = last[0];
        let words: Vec<_> = self
            .waiting
            .as_flattened()
            .iter()
            .map(|word| word.to_le_bytes())
            .collect();
        self.waiting.clear();
        let file = self.file.get_mut().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::End(0))?;
        file.write_all(words.as_flattened())
    }

    pub(super) fn len(&self) -> u64 {
        self.runs.last().map_or(0, |run| run.end)
    }

    /// Visits the records by time, and those of one time in the order in which they were pushed.
    pub(super) fn each(
        &self,
        mut visit: impl FnMut([u64; N]) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let mut runs: Vec<_> = self
            .runs
            .iter()
            .map(|run| (run.clone(), Vec::new()))
            .collect();
        let mut heads: BinaryHeap<_> = (0..runs.len()).map(|number| Reverse((0, number))).collect();
        while let Some(Reverse((_, number))) = heads.pop() {
            let (rest, batch) = &mut runs[number];
            while let Some(record) = self.head(rest, batch)? {
                if heads
                    .peek()
                    .is_some_and(|other| other.0 < (record[0], number))
                {
                    heads.push(Reverse((record[0], number)));
                    break;
                }
                batch.pop();
                visit(record)?;
            }
        }
        Ok(())
    }

    /// The next record of a run. `batch` holds those that were read from it, last first.
    fn head(
        &self,
        rest: &mut Range<u64>,
        batch: &mut Vec<[u64; N]>,
    ) -> io::Result<Option<[u64; N]>> {
        if batch.is_empty() && !rest.is_empty() {
            let count = (rest.end - rest.start).min(BATCH);
            let mut records = vec![[[0; 8]; N]; count as usize];
            let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
            file.seek(SeekFrom::Start(rest.start * 8 * N as u64))?;
            file.read_exact(records.as_flattened_mut().as_flattened_mut())?;
            batch.extend(
                records
                    .iter()
                    .rev()
                    .map(|record| record.map(u64::from_le_bytes)),
            );
            rest.start += count;
        }
        Ok(batch.last().copied())
    }
}
