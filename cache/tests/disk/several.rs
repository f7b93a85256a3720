//! A cache on three disks.

use std::io::ErrorKind;
use std::task::{Poll, Waker};
use std::time::Duration;

use mocha_cache::Cache;
use mocha_cache::policies::Lru;
use mocha_cache::store::disk::MemoryFiles;

use crate::rig::{CHUNK, Film, content, description};

const CAPACITY: u64 = 3 << 20;

struct Disks {
    cache: Cache<u32>,
    /// `None` is a disk that fails whatever it is asked.
    files: [Option<MemoryFiles>; 3],
    now: Duration,
}

impl Disks {
    fn start(files: [Option<MemoryFiles>; 3], seed: u64) -> Self {
        let builder = Cache::builder(CAPACITY).policy(Box::new(Lru::new()));
        let cache = builder.disks(3, 4 * CHUNK, seed).build().unwrap();
        let absent = cache.disks().filter(|port| files[port.number()].is_none());
        absent.for_each(|port| port.give_up());
        let mut disks = Self {
            cache,
            files,
            now: Duration::ZERO,
        };
        for port in disks.cache.disks() {
            while let Some(files) = &mut disks.files[port.number()]
                && let Some(request) = port.poll_request(disks.now)
            {
                port.complete(request.id, Ok(files.perform(&request)), disks.now);
            }
        }
        disks
    }

    fn filled(films: u32) -> Self {
        let mut disks = Self::start([(); 3].map(|()| Some(MemoryFiles::default())), 10);
        (0..films).for_each(|key| disks.fill(key, 10));
        disks
    }

    fn run(&mut self) {
        self.now += Duration::from_millis(50);
        // One disk's turn may give work to another.
        for port in self.cache.disks().chain(self.cache.disks()) {
            while port.own_stats().disk.file_bytes > 0
                && let Some(request) = port.poll_request(self.now)
            {
                let answer = self.files[port.number()]
                    .as_mut()
                    .map(|files| files.perform(&request));
                port.complete(request.id, answer.ok_or(ErrorKind::Other), self.now);
            }
        }
    }

    fn open(&self, key: u32) -> Film {
        self.cache.open(key, description(1), self.now).unwrap()
    }

    fn fill(&mut self, key: u32, seconds: u64) {
        let film = self.open(key);
        for second in 0..seconds {
            film.insert(
                0,
                0,
                second..second + 1,
                content(&film, 1, 0, second),
                self.now,
            )
            .unwrap();
            self.run();
        }
    }

    /// How many of a film's first ten chunks can be read.
    fn readable(&mut self, key: u32) -> usize {
        let film = self.open(key);
        let read = |second: &u64| loop {
            match film.poll_peek(0, 0, *second, Waker::noop(), self.now) {
                Poll::Ready(Some(chunk)) => {
                    assert_eq!(*chunk.payload(), content(&film, 1, 0, *second));
                    return true;
                }
                Poll::Ready(None) => return false,
                Poll::Pending => self.run(),
            }
        };
        (0..10).filter(read).count()
    }
}

#[test]
fn disks_fill_evenly_and_together_hold_nearly_the_capacity() {
    let disks = Disks::filled(120);
    for files in disks.files.iter().flatten() {
        let length = crate::rig::FILES.map(|file| files.file(file).len() as u64);
        assert!((CAPACITY / 3 * 9 / 10..CAPACITY / 3).contains(&length.iter().sum()));
    }
    let stored = disks.cache.stats().stored_bytes;
    assert!(stored > CAPACITY * 85 / 100, "{stored}");
    let again = Disks::start(disks.files, 20);
    assert_eq!(again.cache.stats().stored_bytes, stored);
}

#[test]
fn each_film_goes_with_exactly_one_disk() {
    let files = Disks::filled(30).files;
    let mut losses = [0; 30];
    for lost in 0..3 {
        let mut files = files.clone();
        files[lost] = None;
        let mut disks = Disks::start(files, 20);
        let stats = disks.cache.disk().unwrap().stats();
        assert_eq!(
            (stats.disk.loading, stats.degraded, stats.disks_out),
            (false, false, 1)
        );
        let gone: Vec<_> = (0..30).filter(|key| disks.readable(*key) < 10).collect();
        assert!((4..17).contains(&gone.len()), "{gone:?}");
        gone.into_iter().for_each(|key| losses[key as usize] += 1);
    }
    assert_eq!(losses, [1; 30]);
}

#[test]
fn new_chunks_go_to_the_others_when_a_disk_dies() {
    let mut disks = Disks::filled(9);
    disks.files[0] = None;
    (100..115).for_each(|key| disks.fill(key, 10));
    let stats = disks.cache.disk().unwrap().stats();
    assert_eq!((stats.degraded, stats.disks_out), (false, 1));
    (0..20).for_each(|_| disks.run());
    let mut again = Disks::start(disks.files, 20);
    assert!((100..115).all(|key| again.readable(key) == 10));
}

#[test]
fn film_larger_than_one_disk_is_stored_and_purged_on_all() {
    let mut disks = Disks::filled(0);
    disks.fill(0, 600);
    let mut disks = Disks::start(disks.files, 20);
    assert_eq!(crate::rig::held(&disks.open(0)), [(0, 600)]);
    disks.cache.purge(&0, disks.now);
    let marks: Vec<_> = disks.cache.disks().map(|port| port.purges()).collect();
    disks.run();
    assert!(
        disks
            .cache
            .disks()
            .zip(marks)
            .all(|(port, mark)| port.is_purged(mark))
    );
    assert!(Disks::start(disks.files, 30).cache.stream(&0).is_none());
}
