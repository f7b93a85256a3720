//! The 99.9th percentile of a hit while another thread fills, evicts and saves the policy.

use std::hint::black_box;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use mocha_cache::store::disk::MemoryFiles;
use mocha_cache::{Cache, Read};

use crate::films::{FILM, median, open, payload, zipf};
use crate::respond;

const HOT_FILMS: u64 = 40;
const CAPACITY: u64 = 24 << 20;
const SAMPLES: usize = 100_000;
const TURNS: usize = 9;

/// Fills ever new films into a full cache, writes them to a disk in memory, and saves the policy
/// after each.
struct Filler<'a> {
    cache: &'a Cache<u64>,
    files: MemoryFiles,
    films: u64,
}

impl Filler<'_> {
    fn fill(&mut self, now: Duration) {
        let (film, disk) = (
            open(self.cache, self.films, now),
            self.cache.disk().expect("a disk"),
        );
        for at in 0..FILM {
            film.insert(0, 0, at..at + 1, payload(), now)
                .expect("a valid chunk");
        }
        disk.flush(now);
        while let Some(request) = disk.poll_request(now) {
            disk.complete(request.id, Ok(self.files.perform(&request)), now);
        }
        self.films += 1;
    }
}

fn tail(mut operation: impl FnMut(usize)) -> f64 {
    let time = |number| {
        let start = Instant::now();
        operation(number);
        start.elapsed()
    };
    let mut times: Vec<_> = (0..SAMPLES).map(time).collect();
    times
        .select_nth_unstable(SAMPLES - SAMPLES / 1000)
        .1
        .as_secs_f64()
        * 1e9
}

/// The other thread is the host in both cases: it reads the viewers' reports.
fn compare(name: &str, filler: &mut Filler<'_>, start: Instant, mut operation: impl FnMut(usize)) {
    let mut beside = |fills: bool| {
        let is_done = AtomicBool::new(false);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                while !is_done.load(Relaxed) {
                    match fills {
                        true => filler.fill(start.elapsed()),
                        false => std::thread::sleep(Duration::from_micros(50)),
                    }
                    filler.cache.poll_action(start.elapsed());
                }
            });
            let tail = tail(&mut operation);
            is_done.store(true, Relaxed);
            tail
        })
    };
    let turns: Vec<_> = (0..TURNS).map(|_| (beside(false), beside(true))).collect();
    println!(
        "99.9th percentile {:.2} times that when idle ({:.0} ns against {:.0} ns): {name}",
        median(turns.iter().map(|(idle, busy)| busy / idle).collect()),
        median(turns.iter().map(|turn| turn.1).collect()),
        median(turns.iter().map(|turn| turn.0).collect()),
    );
}

pub(crate) fn run() {
    let builder = Cache::builder(CAPACITY)
        .max_chunks(usize::MAX)
        .disk(4 * CAPACITY, 1);
    let (cache, start) = (builder.build().expect("a valid cache"), Instant::now());
    let hot: Vec<_> = (0..HOT_FILMS)
        .map(|film| open(&cache, film, Duration::ZERO))
        .collect();
    let _pins: Vec<_> = hot.iter().map(|film| film.pin(0, 0, 0..FILM)).collect();
    let mut filler = Filler {
        cache: &cache,
        files: MemoryFiles::default(),
        films: 0,
    };
    while cache.stats().evictions + cache.stats().refused_bytes == 0 {
        filler.fill(start.elapsed());
    }
    let (films, before) = (zipf(HOT_FILMS, SAMPLES, 0), cache.stats().evictions);

    let join = |film: &u32| hot[*film as usize].viewer(0, 0, 1, start.elapsed());
    let mut viewers: Vec<_> = films[..64].iter().map(join).collect();
    compare("a viewer's next chunk", &mut filler, start, |number| {
        let read = viewers[number % 64].read(0, number as u64 / 64 % FILM, start.elapsed());
        assert!(matches!(black_box(read), Read::Ready { .. }));
    });
    drop(viewers);
    compare("join, read and leave", &mut filler, start, |number| {
        respond(
            &cache,
            films[number].into(),
            number as u64 % FILM,
            start.elapsed(),
        );
    });
    println!(
        "  the other thread evicted {} chunks",
        cache.stats().evictions - before
    );
}
