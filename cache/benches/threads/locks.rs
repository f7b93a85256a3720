//! The time under each of the engine's locks, on one thread.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use mocha_cache::probe::{LockKind, set_probe};
use mocha_cache::{Action, Cache, Read};

use crate::films::{FILM, full_cache, open, payload, zipf};
use crate::{CHUNKS, respond};

const OPERATIONS: usize = 50_000;

#[derive(Default)]
struct Times {
    taken: Vec<Instant>,
    /// How often each kind was taken, and for how long, with the locks within it.
    held: BTreeMap<LockKind, (u64, Duration)>,
}

thread_local! {
    static TIMES: RefCell<Times> = RefCell::default();
}

fn probe(kind: LockKind, is_taken: bool) {
    TIMES.with_borrow_mut(|times| match is_taken {
        true => times.taken.push(Instant::now()),
        false => {
            let time = times.taken.pop().expect("a lock is held").elapsed();
            let (count, total) = times.held.entry(kind).or_default();
            (*count, *total) = (*count + 1, *total + time);
        }
    });
}

fn measure(name: &str, mut operation: impl FnMut(usize, Duration)) {
    TIMES.take();
    let start = Instant::now();
    (0..OPERATIONS)
        .for_each(|number| operation(number, Duration::from_millis(1000 + number as u64)));
    let (whole, each) = (start.elapsed(), |total: f64| total / OPERATIONS as f64);
    println!(
        "{name}: {:.0} ns, with the probe's own cost",
        each(whole.as_nanos() as f64)
    );
    for (kind, (count, time)) in TIMES.take().held {
        println!(
            "  {:<10} taken {:6.3} times, for {:6.1} ns, {:4.1}% of the time",
            format!("{kind:?}"),
            each(count as f64),
            each(time.as_nanos() as f64),
            time.div_duration_f64(whole) * 100.0,
        );
    }
}

/// A response for a chunk that is not held, with its fetch and the eviction that makes room.
fn miss(cache: &Cache<u64>, film: u64, position: u64, now: Duration) {
    let stream = cache
        .stream(&film)
        .unwrap_or_else(|| open(cache, film, now));
    let mut viewer = stream.viewer_until(0, position..position + 1, 1, now);
    assert!(matches!(viewer.read(0, position, now), Read::Pending));
    while let Some(Action::Fetch(fetch)) = cache.poll_action(now) {
        stream
            .insert(0, 0, position..position + 1, payload(), now)
            .expect("a valid chunk");
        cache.finish(fetch.id, now);
    }
    assert!(matches!(viewer.read(0, position, now), Read::Ready { .. }));
    viewer.leave(now);
}

pub(crate) fn run() {
    set_probe(probe);
    let (cache, films) = (full_cache(CHUNKS), zipf(CHUNKS / FILM, OPERATIONS, 0));
    measure("a response of hits", |number, now| {
        respond(&cache, films[number].into(), number as u64 * 61 % FILM, now);
    });
    let cache = full_cache(CHUNKS);
    measure("a response that misses", |number, now| {
        miss(
            &cache,
            CHUNKS + number as u64 / FILM,
            number as u64 % FILM,
            now,
        );
    });
}
