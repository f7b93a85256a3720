//! Hits and inserts beside `quick_cache`. docs/performance.md has the method and the figures.
//!
//! `--count WORK CHUNKS OPERATIONS` instead runs one side alone, for counting instructions.

#![allow(
    clippy::disallowed_methods,
    clippy::disallowed_types,
    clippy::disallowed_macros
)]

mod films;
mod work;

use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode, Throughput};

use crate::films::median;
use crate::work::{Side, Work};

const CHUNKS: u64 = 100_000;

fn timed(side: &mut Side, operations: u64) -> Duration {
    let start = Instant::now();
    side(operations);
    start.elapsed()
}

/// Times `ours` under criterion, gives `peer` a turn after each of ours, and prints the median ratio.
fn compare(criterion: &mut Criterion, ours: Work, peer: Work, threads: usize) {
    let name = format!("{} vs {}, {threads} thread(s)", ours.name(), peer.name());
    let (mut sides, mut turns, batch) = (None, Vec::new(), ours.batch());
    let mut group = criterion.benchmark_group("peers");
    group
        .sampling_mode(SamplingMode::Flat)
        .throughput(Throughput::Elements(batch));
    group.bench_function(&name, |bencher| {
        let (ours, peer) = sides
            .get_or_insert_with(|| (ours.prepare(CHUNKS, threads), peer.prepare(CHUNKS, threads)));
        bencher.iter_custom(|batches| {
            let first = turns.len();
            turns.extend((0..batches).map(|_| (timed(ours, batch), timed(peer, batch))));
            turns[first..].iter().map(|turn| turn.0).sum()
        });
    });
    group.finish();
    if !turns.is_empty() {
        let nanos = |time: Duration| time.as_secs_f64() * 1e9 / batch as f64;
        println!(
            "ratio {:.2} ({:.1} ns against {:.1} ns, {} turns): {name}\n",
            median(
                turns
                    .iter()
                    .map(|turn| turn.0.div_duration_f64(turn.1))
                    .collect()
            ),
            median(turns.iter().map(|turn| nanos(turn.0)).collect()),
            median(turns.iter().map(|turn| nanos(turn.1)).collect()),
            turns.len(),
        );
    }
}

fn main() {
    if let [_, flag, name, chunks, operations, ..] = &std::env::args().collect::<Vec<_>>()[..]
        && flag == "--count"
    {
        let work = Work::ALL
            .into_iter()
            .find(|work| work.name() == name)
            .expect("the name of a work");
        return work.prepare(chunks.parse().expect("a number of chunks"), 1)(
            operations.parse().expect("a number"),
        );
    }
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();
    for threads in [1, 2] {
        compare(&mut criterion, Work::Random, Work::PeerRandom, threads);
        compare(&mut criterion, Work::Next, Work::PeerNext, threads);
    }
    compare(&mut criterion, Work::NextReported, Work::PeerNext, 1);
    compare(&mut criterion, Work::InsertLru, Work::PeerInsert, 1);
    compare(&mut criterion, Work::InsertDemand, Work::InsertLru, 1);
    criterion.final_summary();
}
