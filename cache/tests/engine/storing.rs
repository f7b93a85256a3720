use bytes::Bytes;
use mocha_cache::{BuildError, Cache, Description, InsertError, Inserted, Read, Size, Track};

use crate::fixture::*;

#[test]
fn the_policy_hears_of_hits_in_the_order_they_happened() {
    let cache = lru(400).build().unwrap();
    let films: Vec<_> = (0..5).map(|key| open(&cache, key, 1, 1)).collect();
    films[..4]
        .iter()
        .for_each(|film| fill(film, 0, 0..1, START));
    for (time, key) in [2, 0, 3, 1, 2].into_iter().enumerate() {
        assert!(cache.get(&key, 0, 0, 0, second(time as u64)).is_some());
    }
    for victim in [0, 3, 1, 2] {
        assert_eq!(held(&films[victim], 0), [(0, 1)]);
        cache.evict(1, second(9));
        assert_eq!(held(&films[victim], 0), []);
    }
    assert_eq!((cache.stats().hits, cache.stats().hit_bytes), (5, 500));
}

#[test]
fn where_pins_leave_no_room_a_film_passes_through_and_is_fetched_once() {
    let cache = lru(300).build().unwrap();
    let (pinned, other) = (open(&cache, 1, 3, 1), open(&cache, 2, 50, 1));
    let pin = pinned.pin(0, 0, 0..3);
    fill(&pinned, 0, 0..3, START);
    assert_eq!(
        play(&cache, &mut other.viewer(0, 0, 1, START), 0..50, 0),
        (50 * 100, 0)
    );
    assert_eq!(
        (
            held(&pinned, 0),
            held(&other, 0),
            cache.stats().pass_through_bytes
        ),
        (vec![(0, 3)], vec![], 0)
    );
    drop(pin);
    assert_eq!(
        other.insert(0, 0, 0..1, Size(300), START),
        Ok(Inserted::Stored)
    );
}

#[test]
fn a_window_larger_than_the_cache_costs_no_second_fetch() {
    let cache = lru(200).build().unwrap();
    assert_eq!(
        play(
            &cache,
            &mut open(&cache, 1, 50, 1).viewer(0, 0, 1, START),
            0..50,
            0
        )
        .0,
        50 * 100
    );
}

#[test]
fn a_viewer_is_served_without_any_pass_through_budget() {
    let cache = lru(1).pass_through_bytes(0).build().unwrap();
    assert_eq!(
        play(
            &cache,
            &mut open(&cache, 1, 50, 1).viewer(0, 0, 1, START),
            0..50,
            0
        ),
        (50 * 100, 0)
    );
}

#[test]
fn a_late_answer_for_an_old_version_never_reaches_the_new() {
    let cache = lru(1 << 20).build().unwrap();
    let old = open(&cache, 1, 10, 1);
    fill(&old, 0, 0..5, START);
    let mut viewer = old.viewer(0, 0, 1, START);
    let new = cache
        .open(
            1,
            Description::new("v2", vec![Track::timed(10, 1, 1)]),
            START,
        )
        .unwrap();
    assert_eq!(
        old.insert(0, 0, 5..6, Size(100), START),
        Err(InsertError::Gone)
    );
    assert!(matches!(viewer.read(0, 0, START), Read::Gone));
    assert!(!old.purge(START));
    assert_eq!((held(&new, 0), cache.stats().streams), (vec![], 1));
}

#[test]
fn a_stream_that_grows_keeps_its_chunks_and_viewers() {
    let cache = lru(1 << 20).build().unwrap();
    let film = open(&cache, 1, 5, 1);
    fill(&film, 0, 0..5, START);
    let mut viewer = film.viewer(0, 5, 2, START);
    assert!(matches!(viewer.read(1, 5, START), Read::End));
    fill(&open(&cache, 1, 9, 2), 1, 5..6, START);
    assert!(matches!(viewer.read(1, 5, START), Read::Ready { .. }));
    assert_eq!(held(&film, 0), [(0, 5)]);
}

#[test]
fn a_missing_piece_joins_its_small_neighbours() {
    let cache: Cache<u32> = Cache::builder(1 << 20).build().unwrap();
    let file = cache
        .open(1, Description::new("v1", vec![Track::bytes(9)]), START)
        .unwrap();
    for (span, text) in [(0..3, "abc"), (6..9, "ghi"), (2..7, "cdefg")] {
        file.insert(0, 0, span, Bytes::from(text), START).unwrap();
    }
    assert_eq!(file.peek(0, 0, 4).unwrap().payload(), "abcdefghi");
    assert_eq!(cache.stats().chunks, 1);
}

#[test]
fn empty_chunks_and_tiny_streams_cannot_grow_the_index_without_bound() {
    let cache = lru(1 << 30)
        .max_chunks(50)
        .metadata_bytes(10_000)
        .build()
        .unwrap();
    let long = open(&cache, 0, 1000, 1);
    (0..1000).for_each(|start| {
        assert_eq!(
            long.insert(0, 0, start..start + 1, Size(0), START),
            Ok(Inserted::Stored)
        )
    });
    assert_eq!(cache.stats().chunks, 50);
    for key in 1..100 {
        let description =
            Description::new("v1", vec![Track::timed(1, 1, 1)]).with_meta(vec![0; 1000]);
        fill(
            &cache.open(key, description, START).unwrap(),
            0,
            0..1,
            START,
        );
    }
    assert!((2..10).contains(&cache.stats().streams));
}

#[test]
fn streams_that_never_get_a_chunk_are_forgotten() {
    let cache = lru(1000).build().unwrap();
    let (kept, watched) = (open(&cache, 0, 1, 1), open(&cache, 1, 1, 1));
    fill(&kept, 0, 0..1, START);
    let _viewer = watched.viewer(0, 0, 1, START);
    (2..10_000).for_each(|key| drop(open(&cache, key, 1, 1)));
    assert_eq!(cache.stats().streams, 1 + 4096);
    assert!(cache.stream(&0).is_some() && cache.stream(&1).is_some() && cache.stream(&2).is_none());
}

#[test]
fn a_cache_without_capacity_is_refused() {
    assert_eq!(lru(0).build().unwrap_err(), BuildError::Zero("capacity"));
}
