//! The last phase of a start: reads each stream's own record, since the index is only a hint.

use std::collections::BTreeMap;

use super::inventory::Found;
use super::{ATTEMPTS, Phase};
use crate::disk::format::frame::Kind;
use crate::disk::format::record::{Record, STATE, Subject};
use crate::disk::format::voids;
use crate::disk::reader::{Fault, Goal};
use crate::disk::streams::Stream;
use crate::disk::{Disk, DiskEvent, DiskStream, FoundStream};

/// How many records are asked for ahead of the first that is unanswered.
const WINDOW: usize = 256;

#[derive(Debug)]
pub(in crate::disk) struct Streams {
    /// By the hash of the key, so the saved state is first.
    found: Vec<Found>,
    /// How many of them have been asked for, and how many settled.
    asked: usize,
    settled: usize,
    answers: BTreeMap<u32, Result<Record, Fault>>,
    failures: BTreeMap<u32, u8>,
}

impl Streams {
    pub(super) fn new(mut found: Vec<Found>) -> Self {
        found.sort_unstable_by_key(|found| (found.subject.start, found.subject.end));
        Self {
            found,
            asked: 0,
            settled: 0,
            answers: BTreeMap::new(),
            failures: BTreeMap::new(),
        }
    }

    /// The unsettled records that have the next key.
    fn next_key(&self) -> &[Found] {
        let mut keys =
            self.found[self.settled..].chunk_by(|a, b| a.subject.start == b.subject.start);
        keys.next().unwrap_or_default()
    }

    fn next_to_ask(&mut self) -> Option<u32> {
        let limit = self.settled + WINDOW.max(self.next_key().len());
        let head = self
            .found
            .get(self.asked)
            .filter(|_| self.asked < limit)?
            .head;
        self.asked += 1;
        Some(head)
    }

    fn next_answered(&mut self) -> Option<Vec<(Found, Result<Record, Fault>)>> {
        let key = self.next_key().to_vec();
        if key.is_empty()
            || !key
                .iter()
                .all(|found| self.answers.contains_key(&found.head))
        {
            return None;
        }
        self.settled += key.len();
        (key.into_iter())
            .map(|found| Some((found, self.answers.remove(&found.head)?)))
            .collect()
    }
}

impl Disk {
    pub(super) fn read_streams(&mut self) {
        while let Phase::Streams(streams) = &mut self.recovery.phase {
            if let Some(answers) = streams.next_answered() {
                self.settle_key(answers);
            } else if let Some(head) = streams.next_to_ask() {
                self.start_read(Goal::Load(head), head, Subject::default());
            } else if streams.settled == streams.found.len() {
                let orphans = self
                    .found
                    .streams()
                    .filter(|stream| !self.streams.contains_key(stream));
                for stream in orphans.collect::<Vec<_>>() {
                    self.remove_stream(DiskStream(stream));
                }
                self.recovery.phase = Phase::Ready;
            } else {
                break;
            }
        }
    }

    pub(in crate::disk) fn stream_read(&mut self, head: u32, record: Result<Record, Fault>) {
        let Phase::Streams(streams) = &mut self.recovery.phase else {
            return;
        };
        if matches!(record, Err(Fault::Failed)) {
            let failures = streams.failures.entry(head).or_default();
            *failures += 1;
            if *failures < ATTEMPTS {
                return self.start_read(Goal::Load(head), head, Subject::default());
            }
        }
        streams.answers.insert(head, record);
    }

    /// Keeps the last revision among the records of one key, and erases the rest.
    fn settle_key(&mut self, answers: Vec<(Found, Result<Record, Fault>)>) {
        let mut intact = Vec::new();
        for (found, record) in answers {
            match record {
                Ok(record) if (record.kind, record.subject) == (Kind::Stream, found.subject) => {
                    intact.push((found.head, record));
                }
                Err(Fault::Absent) => self.release(found.head),
                other => {
                    self.count(other.err().unwrap_or(Fault::Damaged));
                    self.erase(found.head);
                }
            }
        }
        // With two streams under one key, one was being replaced and the other was never synced.
        let is_one = intact
            .windows(2)
            .all(|pair| pair[0].1.subject.stream == pair[1].1.subject.stream);
        let last =
            intact.pop_if(|(_, last)| is_one && !self.streams.contains_key(&last.subject.stream));
        intact.into_iter().for_each(|(head, _)| self.erase(head));
        let Some((head, mut record)) = last else {
            return;
        };
        let id = record.subject.stream;
        let stream = Stream::found(head, &record);
        self.stream_bytes += stream.cost;
        self.streams.insert(id, stream);
        if let Some(places) = voids::split(record.subject.end, &mut record.payload) {
            self.voids.found(id, places);
        }
        self.events.push_back(match id {
            STATE => DiskEvent::State(record.payload),
            _ => DiskEvent::Found(FoundStream {
                id: DiskStream(id),
                key: record.name.key(),
                version: record.name.version(),
                description: record.payload,
            }),
        });
    }
}
