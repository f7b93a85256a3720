//! What an embedder may get wrong, or do in an order that nobody thought of.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use mocha_cache::policies::{ChunkInfo, Lru, Policy, Slot};
use mocha_cache::{Action, Cache, Read, Size};

use crate::fixture::*;

#[test]
fn timers_go_on_after_one_wrong_time() {
    for wrong in [
        second(1_800_000_000),
        Duration::MAX,
        second(50_000),
        second(1),
    ] {
        let cache = lru(1 << 20).build().unwrap();
        let film = open(&cache, 1, 100, 1);
        let mut viewer = film.viewer(0, 0, 1, second(1000));
        serve(&cache, second(1000));
        viewer.read(0, 0, wrong);
        assert!(matches!(
            viewer.read(0, 1, second(1001)),
            Read::Ready { .. }
        ));
        let stalled = next_fetch(&cache, second(1001));
        assert!(cache.poll_action(second(1030)).is_none(), "{wrong:?}");
        assert_eq!(cache.poll_timeout(), Some(second(1031)), "{wrong:?}");
        assert!(
            matches!(cache.poll_action(second(1031)), Some(Action::Cancel(id)) if id == stalled.id)
        );
        viewer.read(0, 2, second(1033));
        assert!(
            serve(&cache, second(1033)) > 0,
            "{wrong:?}: prefetching resumes"
        );
    }
}

#[test]
fn the_time_since_the_epoch_fails_no_fetch() {
    let cache = lru(1 << 20).build().unwrap();
    let _viewer = open(&cache, 1, 100, 1).viewer(0, 0, 1, second(5));
    let fetch = next_fetch(&cache, second(5));
    assert!(cache.poll_action(second(1_800_000_000)).is_none());
    assert!(cache.poll_action(second(6)).is_none() && cache.is_pending(fetch.id));
}

/// Runs a function on its own cache whenever it is asked to admit a chunk.
#[derive(Debug)]
struct Nosy(Lru, Arc<OnceLock<Films>>, fn(&Films) -> bool);

impl Policy for Nosy {
    fn name(&self) -> &'static str {
        "nosy"
    }

    fn admit(&mut self, _: &ChunkInfo, _: u64, _: Duration) -> bool {
        self.2(self.1.get().unwrap())
    }

    fn insert(&mut self, slot: Slot, chunk: &ChunkInfo, now: Duration) {
        self.0.insert(slot, chunk, now);
    }

    fn remove(&mut self, slot: Slot) {
        self.0.remove(slot);
    }

    fn evict(&mut self, newcomer: Option<&ChunkInfo>, now: Duration) -> Option<Slot> {
        self.0.evict(newcomer, now)
    }
}

fn nosy(admit: fn(&Films) -> bool) -> Film {
    let own = Arc::new(OnceLock::new());
    let policy = Box::new(Nosy(Lru::new(), Arc::clone(&own), admit));
    let cache = own.get_or_init(|| Cache::builder(1 << 20).policy(policy).build().unwrap());
    open(cache, 1, 100, 1)
}

#[test]
fn a_policy_can_read_its_own_cache() {
    let film = nosy(|cache| cache.stats().stored_bytes < 300 && cache.snapshots().count() == 1);
    fill(&film, 0, 0..9, START);
    assert_eq!(held(&film, 0), [(0, 3)]);
}

#[test]
#[should_panic = "may read its cache, but not change it"]
fn a_policy_that_changes_its_own_cache_is_told_so_and_does_not_hang() {
    fill(&nosy(|cache| cache.purge(&1, START)), 0, 0..1, START);
}

#[test]
fn a_purge_or_a_removal_reaches_a_chunk_that_passed_through() {
    for is_purged in [true, false] {
        let cache = lru(1).build().unwrap();
        let film = open(&cache, 1, 100, 1);
        let [mut first, mut second] = [(); 2].map(|()| film.viewer(0, 0, 1, START));
        film.insert(0, 0, 0..5, Size(500), START).unwrap();
        assert!(matches!(
            first.read(0, 0, START),
            Read::Ready { hit: false, .. }
        ));
        match is_purged {
            true => assert!(film.purge(START)),
            false => film.remove(0, 0, 0..1, START),
        }
        assert!(!film.is_in_memory(0, 0, 0..5));
        for read in [first.read(0, 1, START), second.read(0, 0, START)] {
            assert!(matches!(
                (read, is_purged),
                (Read::Gone, true) | (Read::Pending, false)
            ));
        }
        assert_eq!(cache.stats().pass_through_bytes, 0);
    }
}

#[test]
fn handles_stay_valid_however_many_streams_are_opened_and_the_others_are_forgotten() {
    let cache = lru(1 << 20).build().unwrap();
    let kept: Vec<_> = (0..5000).map(|key| open(&cache, key, 1, 1)).collect();
    (5000..15_000).for_each(|key| drop(open(&cache, key, 1, 1)));
    assert!(kept.iter().all(|film| film.description().is_some()));
    assert!(cache.stats().streams <= 5000 + 4096);
    drop(kept);
    (15_000..25_000).for_each(|key| drop(open(&cache, key, 1, 1)));
    assert!(cache.stats().streams <= 4096 && cache.stream(&0).is_none());
}

#[test]
fn the_last_handle_frees_the_cache() {
    let witness = Arc::new(OnceLock::new());
    let policy = Box::new(Nosy(Lru::new(), Arc::clone(&witness), |_| true));
    let cache = Cache::builder(1).policy(policy).build().unwrap();
    let viewer = open(&cache, 1, 100, 1).viewer(0, 0, 1, START);
    drop(cache);
    assert_eq!(Arc::strong_count(&witness), 2);
    drop(viewer);
    assert_eq!(Arc::strong_count(&witness), 1);
}
