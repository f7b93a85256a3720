//! What the engine allocates. This is a program of its own because it replaces the allocator.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use mocha_cache::{Cache, Description, Live, Read, Size, Track, policies};

#[test]
fn hits_allocate_nothing() {
    let cache: Cache<String> = Cache::builder(1 << 30)
        .consolidated_bytes(0)
        .build()
        .unwrap();
    let film = cache
        .open(
            "film".into(),
            Description::new("v1", vec![Track::timed(1000, 1, 1)]),
            Duration::ZERO,
        )
        .unwrap();
    for start in 0..1000 {
        film.insert(
            0,
            0,
            start..start + 1,
            Bytes::from(vec![0; 10]),
            Duration::ZERO,
        )
        .unwrap();
    }
    let mut viewer = film.viewer(0, 0, 1, Duration::ZERO);
    // A second a chunk, so that the viewer reports as it plays.
    let mut play = |positions: std::ops::Range<u64>| {
        for position in positions {
            let now = Duration::from_secs(position);
            assert!(cache.get("film", 0, 0, position * 7 % 1000, now).is_some());
            assert!(matches!(
                viewer.read(0, position, now),
                Read::Ready { hit: true, .. }
            ));
        }
    };
    // Its first reports make what the later ones reuse.
    play(0..10);
    let allocated = allocation_counter::measure(|| play(10..1000));
    // The viewer is still there, so only its reports can have brought its hits.
    assert!(cache.stats().hits >= 1998, "{}", cache.stats().hits);
    assert_eq!(allocated.count_total, 0);
    drop(viewer);
    assert_eq!(cache.stats().hits, 2000);
}

/// Segments of six seconds, one in a hundred never made. One viewer stays at the edge, and each
/// minute another goes back five minutes.
#[test]
fn seven_days_of_a_channel_take_the_memory_of_its_first_hour() {
    const EPOCH: u64 = 1_800_000_000;
    for policy in ["lru", "sieve", "demand"] {
        let builder = Cache::<u32, Size>::builder(1 << 30);
        let cache = builder
            .policy(policies::by_name(policy).unwrap())
            .build()
            .unwrap();
        let track = Track::timed(0, 1, 1).live(Live::pushed().keeping(600));
        let channel = cache.open(1, Description::new("v1", vec![track]), Duration::ZERO);
        let channel = channel.unwrap();
        let mut viewer = channel.viewer(0, EPOCH, 1, Duration::ZERO);
        let mut broadcast = |hours: std::ops::Range<u64>| {
            let run = allocation_counter::measure(|| {
                for time in (hours.start * 3600..hours.end * 3600).step_by(6) {
                    let (at, now) = (EPOCH + time, Duration::from_secs(time));
                    if time % 600 == 6 {
                        channel.declare_gap(0, at..at + 6, now);
                        continue;
                    }
                    let mut writer = channel.segment(0, 0, at..at + 6, now).unwrap();
                    writer.push(Size(1 << 20), now).unwrap();
                    writer.finish(now).unwrap();
                    assert!(matches!(viewer.read(0, at, now), Read::Ready { .. }));
                    if time % 60 == 0 {
                        channel.viewer(0, at - 300, 1, now).read(0, at - 300, now);
                    }
                }
                assert_eq!(cache.stats().chunks, 99);
            });
            run.bytes_current
        };
        let (hour, rest) = (broadcast(0..1), broadcast(1..7 * 24));
        assert!(
            rest <= hour / 20,
            "{policy}: {hour} bytes, then {rest} more"
        );
    }
}

/// What an allocator adds to each allocation, on average.
const ALLOCATION: i64 = 16;

/// The bytes that each of many files of 1 kB takes beside its payload, with a key of 32 bytes and
/// a version of 16.
fn idle_bytes(policy: &str) -> i64 {
    const FILES: i64 = 5_000;
    let builder = Cache::<Arc<str>, Size>::builder(1 << 40);
    let cache = builder
        .policy(policies::by_name(policy).unwrap())
        .build()
        .unwrap();
    let open = |numbers: std::ops::Range<i64>| {
        for number in numbers {
            let description = Description::new(format!("{number:16}"), vec![Track::bytes(1000)]);
            let file = cache.open(format!("{number:32}").into(), description, Duration::ZERO);
            file.unwrap()
                .insert(0, 0, 0..1000, Size(1000), Duration::ZERO)
                .unwrap();
        }
    };
    open(0..FILES / 4);
    let taken = allocation_counter::measure(|| open(FILES / 4..FILES / 4 + FILES));
    (taken.bytes_current + taken.count_current * ALLOCATION) / FILES
}

#[test]
fn an_idle_file_takes_little_memory() {
    let [lru, demand] = ["lru", "demand"].map(idle_bytes);
    assert!(lru <= 600 && demand <= 1300, "{lru} and {demand} bytes");
}
