//! The content that the benchmarks share.

use std::time::Duration;

use bytes::Bytes;
use mocha_cache::{Cache, Description, Stream, Track, policies};

/// Chunks in a film, each of one second.
pub(crate) const FILM: u64 = 500;
const CHUNK_BYTES: usize = 64;

/// `count` of the numbers below `of`, by Zipf's law with exponent 1 over a fixed shuffle.
pub(crate) fn zipf(of: u64, count: usize, seed: usize) -> Vec<u32> {
    let mut ranked: Vec<_> = (0..of as u32).collect();
    fastrand::Rng::with_seed(0).shuffle(&mut ranked);
    let mut total = 0.0;
    let cumulative: Vec<_> = (1..=of)
        .map(|rank| {
            total += 1.0 / rank as f64;
            total
        })
        .collect();
    let mut random = fastrand::Rng::with_seed(1 + seed as u64);
    let draws = std::iter::repeat_with(|| random.f64() * total).take(count);
    draws
        .map(|draw| ranked[cumulative.partition_point(|sum| *sum < draw)])
        .collect()
}

pub(crate) fn payload() -> Bytes {
    let payload = Bytes::from(vec![0; CHUNK_BYTES]);
    // The first clone of a `Bytes` allocates its reference count.
    payload.clone()
}

pub(crate) fn empty_cache(chunks: u64, policy: &str) -> Cache<u64> {
    let builder = Cache::builder(chunks * CHUNK_BYTES as u64)
        .max_chunks(usize::MAX)
        .consolidated_bytes(0);
    builder
        .policy(policies::by_name(policy).unwrap())
        .build()
        .unwrap()
}

pub(crate) fn open(cache: &Cache<u64>, film: u64, now: Duration) -> Stream<u64> {
    cache
        .open(
            film,
            Description::new("v1", vec![Track::timed(FILM, 1, 1)]),
            now,
        )
        .unwrap()
}

pub(crate) fn full_cache(chunks: u64) -> Cache<u64> {
    let cache = empty_cache(chunks, "demand");
    for film in (0..chunks / FILM).map(|film| open(&cache, film, Duration::ZERO)) {
        (0..FILM).for_each(|start| {
            _ = film
                .insert(0, 0, start..start + 1, payload(), Duration::ZERO)
                .unwrap()
        });
    }
    cache
}

pub(crate) fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
