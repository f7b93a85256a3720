//! Viewers who stop reading, in a cache that stores nothing. A window is 10 chunks of 100 bytes.

use mocha_cache::{Read, Size, Viewer};

use crate::fixture::*;

/// Each has read the first chunk of a film of its own, at second 1.
fn pause(cache: &Films, count: u32) -> Vec<Viewer<u32, Size>> {
    let pause = |key| {
        let mut viewer = open(cache, key, 100, 1).viewer(0, 0, 1, second(1));
        play(cache, &mut viewer, 0..1, 1);
        viewer
    };
    (0..count).map(pause).collect()
}

#[test]
fn a_silent_viewer_gives_back_its_window_and_gets_it_again() {
    let cache = lru(1).build().unwrap();
    let mut viewer = pause(&cache, 1).remove(0);
    serve(&cache, second(10));
    assert!(cache.stats().pass_through_bytes > 0);
    serve(&cache, second(14));
    let stats = cache.stats();
    assert_eq!((stats.pass_through_bytes, stats.unread_bytes), (0, 900));
    assert_eq!(cache.poll_timeout(), None);
    assert!(matches!(viewer.read(0, 1, second(60)), Read::Pending));
    assert_eq!(serve(&cache, second(60)), 1000);
}

#[test]
fn beside_a_thousand_paused_viewers_another_is_fetched_for_as_if_alone() {
    let fetches = |paused| {
        let cache = lru(1).pass_through_bytes(20_000).build().unwrap();
        let _paused = pause(&cache, paused);
        serve(&cache, second(3));
        let mut viewer = open(&cache, 5000, 100, 1).viewer(0, 0, 1, second(3));
        let bytes = serve(&cache, second(3));
        let is_ready = |at: &u64| matches!(viewer.peek(0, *at, second(3)), Read::Ready { .. });
        (bytes, (0..100).filter(is_ready).count())
    };
    assert_eq!([fetches(1000), fetches(0)], [(1000, 10); 2]);
}

#[test]
fn a_viewer_who_rests_holds_nothing_at_once() {
    let cache = lru(1).build().unwrap();
    let mut viewer = pause(&cache, 1).remove(0);
    viewer.rest(second(1));
    assert_eq!(cache.stats().pass_through_bytes, 0);
    assert!(matches!(viewer.read(0, 0, second(1)), Read::Pending));
}

#[test]
fn a_viewer_who_plays_long_chunks_does_not_count_as_silent() {
    let cache = lru(1).pass_through_bytes(1000).build().unwrap();
    let film = open(&cache, 1, 100, 1);
    let mut viewer = film.viewer(0, 0, 1, second(1));
    film.insert(0, 0, 0..30, Size(100), second(1)).unwrap();
    viewer.read(0, 0, second(1));
    viewer.read(0, 0, second(2));
    film.insert(0, 0, 30..60, Size(900), second(2)).unwrap();
    (3..31).for_each(|now| while cache.poll_action(second(now)).is_some() {});
    assert!(matches!(viewer.read(0, 30, second(31)), Read::Ready { .. }));
}
