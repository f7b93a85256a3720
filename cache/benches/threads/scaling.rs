//! Responses a second on two threads, against one.

use std::hint::black_box;
use std::time::{Duration, Instant};

use crate::films::{FILM, full_cache, median, zipf};
use crate::{CHUNKS, respond};

const OPERATIONS: usize = 100_000;
const TURNS: usize = 11;

/// Has each of `threads` call `work` with its number, and returns the operations a second.
fn rate(threads: usize, work: &(impl Fn(usize) + Sync)) -> f64 {
    let start = Instant::now();
    std::thread::scope(|scope| {
        (0..threads).for_each(|thread| _ = scope.spawn(move || work(thread)))
    });
    (threads * OPERATIONS) as f64 / start.elapsed().as_secs_f64()
}

fn compare(name: &str, work: impl Fn(usize) + Sync) {
    let turns: Vec<_> = (0..TURNS)
        .map(|_| (rate(1, &work), rate(2, &work)))
        .collect();
    println!(
        "two threads do {:.2} times the work of one, which takes {:.0} ns: {name}",
        median(turns.iter().map(|(one, two)| two / one).collect()),
        median(turns.iter().map(|(one, _)| 1e9 / one).collect()),
    );
}

pub(crate) fn run() {
    compare("arithmetic, to show what the machine allows", |_| {
        (0..OPERATIONS * 100).fold(1u64, |sum, step| black_box(sum * 3 % 1000 + step as u64));
    });
    let films = CHUNKS / FILM;
    for (name, is_shared) in [("films of its own", false), ("the same films", true)] {
        let (cache, start) = (full_cache(CHUNKS), Instant::now());
        let film_of = |thread| {
            move |rank| {
                if is_shared {
                    rank
                } else {
                    rank / 2 * 2 + thread as u32
                }
            }
        };
        let requests = [0, 1].map(|thread| {
            Vec::from_iter(
                zipf(films, OPERATIONS, thread)
                    .into_iter()
                    .map(film_of(thread)),
            )
        });
        compare(&format!("join, read and leave, each on {name}"), |thread| {
            let (began, mut random) = (start.elapsed(), fastrand::Rng::with_seed(thread as u64));
            for (number, film) in requests[thread].iter().enumerate() {
                let now = began + Duration::from_nanos(number as u64 * 500);
                respond(&cache, (*film).into(), random.u64(..FILM), now);
            }
        });
        let share = cache.stats().dropped_reports as f64 / (3 * TURNS * OPERATIONS) as f64;
        println!("  the share of viewers that the policy did not hear of: {share:.3}");
    }
}
