//! Which payloads are in memory.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Poll, Wake, Waker};

use mocha_cache::Read;

use crate::rig::{CHUNK, Rig, builder, content};

#[derive(Default)]
pub(crate) struct Wakes(pub(crate) AtomicUsize);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }
}

#[test]
fn film_larger_than_memory_plays_from_disk_and_waits_only_to_start() {
    let memory = 30 * CHUNK;
    let mut rig = Rig::start(builder(64 << 20, memory, 2), Rig::stored(1, 200));
    let mut viewer = rig.open(0).viewer_until(0, 0..200, 1, rig.now);
    assert_eq!(rig.play(&mut viewer, 0..200), (200, 1));
    assert_eq!((rig.fetched, rig.cache.stats().misses), (0, 0));
    assert!(rig.disk.stats().memory_bytes <= memory);
    assert!(
        rig.disk.stats().disk.read_bytes < 220 * CHUNK,
        "each chunk is read once"
    );
}

#[test]
fn window_stays_in_memory_until_it_is_played_or_late() {
    let mut rig = Rig::start(builder(64 << 20, 30 * CHUNK, 2), Rig::stored(1, 200));
    let (film, other) = (rig.open(0), rig.open(1));
    let mut viewer = film.viewer(0, 0, 1, rig.now);
    rig.fill(&other, 300..301);
    assert!(
        !film.is_in_memory(0, 0, 0..1),
        "nothing is read ahead of one who has not begun to read"
    );
    viewer.read(0, 0, rig.now);
    rig.fill(&other, 0..100);
    assert!(
        film.is_in_memory(0, 0, 0..10),
        "the default window is ten seconds"
    );

    viewer.advance(5, rig.now + std::time::Duration::from_secs(5));
    rig.fill(&other, 100..200);
    assert!(film.is_in_memory(0, 0, 5..15));
    assert!((0..5).all(|second| !film.is_in_memory(0, 0, second..second + 1)));

    drop(viewer);
    rig.fill(&other, 200..300);
    assert!((0..200).all(|second| film.peek(0, 0, second).is_none()));
}

#[test]
fn chunk_that_is_hit_outlasts_newer_ones() {
    let mut rig = Rig::empty(64 << 20, 10 * CHUNK);
    let film = rig.open(0);
    for second in 0..50 {
        rig.fill(&film, second..second + 1);
        assert!(film.get(0, 0, 0, rig.now).is_some());
    }
    assert!(film.peek(0, 0, 1).is_none());
}

#[test]
fn viewers_play_with_no_memory_at_all() {
    let mut rig = Rig::empty(64 << 20, 0);
    let film = rig.open(0);
    let mut first = film.viewer_until(0, 0..40, 1, rig.now);
    assert_eq!(
        rig.play(&mut first, 0..40).0,
        0,
        "a chunk is no hit for the viewer it was fetched for"
    );
    let mut second = film.viewer_until(0, 0..40, 1, rig.now);
    assert_eq!(rig.play(&mut second, 0..40).0, 40);
    assert_eq!(rig.fetched, 40);
    assert!(rig.disk.stats().memory_bytes < 3 * CHUNK);
}

#[test]
fn waiting_viewer_gets_all_its_layers_at_once_with_no_memory() {
    let mut rig = Rig::empty(64 << 20, 0);
    let film = rig.open(0);
    for (layer, second) in [(0, 0), (1, 0), (0, 1)] {
        rig.insert(&film, layer, second);
        rig.run_disk();
    }
    let mut viewer = film.viewer_until(0, 0..1, 2, rig.now);
    assert!(matches!(viewer.read(0, 0, rig.now), Read::Pending));
    rig.run_disk();
    for layer in 0..2 {
        assert!(matches!(
            viewer.read(layer, 0, rig.now),
            Read::Ready { hit: true, .. }
        ));
    }
}

#[test]
fn disk_host_viewer_and_peeker_are_woken() {
    let mut rig = Rig::start(builder(64 << 20, 1 << 20, 2), Rig::stored(1, 100));
    let wakes: [Arc<Wakes>; 3] = Default::default();
    let [host, reader, peeker] = wakes.clone().map(Waker::from);
    let counts = || {
        wakes
            .each_ref()
            .map(|wakes| wakes.0.load(Ordering::Relaxed))
    };
    rig.disk.set_waker(&host);
    let film = rig.open(0);
    let mut viewer = film.viewer(0, 0, 1, rig.now);
    viewer.set_waker(&reader);
    assert!(matches!(viewer.read(0, 0, rig.now), Read::Pending));
    assert!(film.poll_peek(0, 0, 50, &peeker, rig.now).is_pending());
    assert!(matches!(
        film.poll_peek(0, 0, 100, &peeker, rig.now),
        Poll::Ready(None)
    ));
    assert_eq!(counts(), [1, 0, 0]);
    rig.run_disk();
    assert_eq!(counts(), [1, 1, 1]);
    let Poll::Ready(Some(chunk)) = film.poll_peek(0, 0, 50, &peeker, rig.now) else {
        panic!("it was read");
    };
    assert_eq!(*chunk.payload(), content(&film, 1, 0, 50));
}

#[test]
fn viewers_who_went_idle_leave_the_memory_to_one_who_reads() {
    let mut rig = Rig::start(builder(64 << 20, 30 * CHUNK, 2), Rig::stored(11, 40));
    let idle: Vec<_> = (1..11)
        .map(|key| rig.open(key).viewer(0, 0, 1, rig.now))
        .collect();
    rig.fill(&rig.open(20), 0..40);
    rig.wait(30);
    let mut viewer = rig.open(0).viewer_until(0, 0..40, 1, rig.now);
    assert!(matches!(viewer.read(0, 0, rig.now), Read::Pending));
    rig.run_disk();
    assert!(viewer.stream().is_in_memory(0, 0, 0..10));
    assert_eq!(rig.play(&mut viewer, 0..40), (40, 0));
    drop(idle);
}
