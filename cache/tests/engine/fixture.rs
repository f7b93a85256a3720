//! Films whose axis counts seconds, with a chunk of 100 bytes for each second of each layer.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Wake, Waker};
use std::time::Duration;

use mocha_cache::policies::Lru;
use mocha_cache::{Action, Builder, Cache, Description, Fetch, Read, Size, Stream, Track, Viewer};

pub(crate) type Films = Cache<u32, Size>;
pub(crate) type Film = Stream<u32, Size>;

pub(crate) const START: Duration = Duration::ZERO;

pub(crate) fn second(number: u64) -> Duration {
    Duration::from_secs(number)
}

pub(crate) fn lru(capacity: u64) -> Builder<u32, Size> {
    Cache::builder(capacity).policy(Box::new(Lru::new()))
}

pub(crate) fn open(cache: &Films, key: u32, seconds: u64, layers: u8) -> Film {
    cache
        .open(
            key,
            Description::new("v1", vec![Track::timed(seconds, 1, layers)]),
            START,
        )
        .unwrap()
}

pub(crate) fn fill(film: &Film, layer: u8, seconds: Range<u64>, now: Duration) {
    for start in seconds {
        film.insert(0, layer, start..start + 1, Size(100), now)
            .unwrap();
    }
}

/// The runs that a layer holds, as pairs.
pub(crate) fn held(film: &Film, layer: u8) -> Vec<(u64, u64)> {
    film.held(0, layer)
        .into_iter()
        .map(|run| (run.start, run.end))
        .collect()
}

pub(crate) fn next_fetch(cache: &Films, now: Duration) -> Fetch<u32, Size> {
    match cache.poll_action(now) {
        Some(Action::Fetch(fetch)) => fetch,
        other => panic!("expected a fetch, not {other:?}"),
    }
}

/// Answers every fetch at once, and returns the bytes that this took.
pub(crate) fn serve(cache: &Films, now: Duration) -> u64 {
    let mut bytes = 0;
    while let Some(action) = cache.poll_action(now) {
        let Action::Fetch(fetch) = action else {
            continue;
        };
        for part in fetch.parts {
            bytes += (part.span.end - part.span.start) * 100;
            fill(&fetch.stream, part.layer, part.span, now);
        }
        cache.finish(fetch.id, now);
    }
    bytes
}

/// Plays the base layer in real time from `began`. Returns the origin's bytes and the hits.
pub(crate) fn play(
    cache: &Films,
    viewer: &mut Viewer<u32, Size>,
    seconds: Range<u64>,
    began: u64,
) -> (u64, u64) {
    let (mut bytes, mut hits) = (0, 0);
    for position in seconds {
        let now = second(began + position);
        let mut read = viewer.read(0, position, now);
        bytes += serve(cache, now);
        if matches!(read, Read::Pending) {
            read = viewer.read(0, position, now);
        }
        let Read::Ready { hit, .. } = read else {
            panic!("{read:?} at {position}")
        };
        hits += u64::from(hit);
    }
    (bytes, hits)
}

/// Remembers that it was woken.
#[derive(Default)]
pub(crate) struct Bell(AtomicBool);

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::SeqCst);
    }
}

impl Bell {
    pub(crate) fn new() -> (Arc<Self>, Waker) {
        let bell = Arc::new(Self::default());
        (Arc::clone(&bell), bell.into())
    }

    /// Whether it was woken since the last call.
    pub(crate) fn rang(&self) -> bool {
        self.0.swap(false, Ordering::SeqCst)
    }
}
