//! Real threads on one cache.

#![allow(clippy::disallowed_methods)]

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Barrier, Mutex, mpsc};
use std::task::{Wake, Waker};
use std::thread::scope;
use std::time::Duration;

use bytes::Bytes;
use mocha_cache::policies::{self, ChunkInfo, Policy, Slot, ViewerEvent, ViewerInfo};
use mocha_cache::{Action, Cache, Description, Read, Size, Stream, Track};

use crate::fixture::{START, fill, open, second};

/// Only a lost wake-up takes this long.
const NEVER: Duration = Duration::from_secs(60);

struct Ring(mpsc::Sender<()>);

impl Wake for Ring {
    fn wake(self: Arc<Self>) {
        _ = self.0.send(());
    }
}

fn doorbell() -> (Waker, mpsc::Receiver<()>) {
    let (sender, receiver) = mpsc::channel();
    (Arc::new(Ring(sender)).into(), receiver)
}

fn content(film: &Stream<u32>, position: u64) -> Option<Bytes> {
    let version = &film.description()?.version;
    Some(format!("{:8}{version:?}{position:8}", film.key()).into())
}

#[test]
fn viewers_get_their_own_version_while_others_fill_evict_and_purge() {
    const CAPACITY: u64 = 1000;
    for policy in ["demand", "lru", "lrlfu"].map(|name| policies::by_name(name).unwrap()) {
        let cache: Cache<u32> = Cache::builder(CAPACITY).policy(policy).build().unwrap();
        let (cache, is_done, (host, rings)) = (&cache, &AtomicBool::new(false), doorbell());
        cache.set_waker(&host);
        let watch = |seed| {
            let (mut random, (waker, rings)) = (fastrand::Rng::with_seed(seed), doorbell());
            let mut chunks = 0;
            for _ in 0..150 {
                let track = Track::timed(30, 1, 1).without_consolidation();
                let version = if random.u8(..8) == 0 { "v2" } else { "v1" };
                let description = Description::new(version, vec![track]);
                let film = cache.open(random.u32(..4), description, START).unwrap();
                let mut position = random.u64(..30);
                let mut viewer = film.viewer(0, position, 1, START);
                viewer.set_waker(&waker);
                loop {
                    match viewer.read(0, position, second(position)) {
                        Read::Ready { chunk, .. } => {
                            let expected = content(&film, position);
                            assert!(expected.is_none_or(|bytes| bytes == chunk.payload()));
                            (position, chunks) = (position + 1, chunks + 1);
                        }
                        Read::Pending => rings.recv_timeout(NEVER).unwrap(),
                        Read::End | Read::Gone => break,
                        other => panic!("{other:?}"),
                    }
                }
                match random.u8(..10) {
                    0 => _ = film.purge(START),
                    1 => _ = cache.evict(100, START),
                    _ => {}
                }
            }
            chunks
        };
        scope(|threads| {
            threads.spawn(move || {
                while !is_done.load(SeqCst) {
                    while let Some(action) = cache.poll_action(START) {
                        let Action::Fetch(fetch) = action else {
                            continue;
                        };
                        for at in fetch.parts.iter().flat_map(|part| part.span.clone()) {
                            let bytes = content(&fetch.stream, at).unwrap_or_default();
                            _ = fetch.stream.insert(0, 0, at..at + 1, bytes, START);
                        }
                        cache.finish(fetch.id, START);
                        assert!(cache.stats().stored_bytes <= CAPACITY);
                    }
                    rings.recv_timeout(NEVER).unwrap();
                }
            });
            let viewers = [1, 2, 3, 4].map(|seed| threads.spawn(move || watch(seed)));
            let chunks = viewers.map(|viewer| viewer.join());
            is_done.store(true, SeqCst);
            host.wake_by_ref();
            assert!(chunks.into_iter().all(|chunks| chunks.unwrap() > 150));
        });
        let stats = cache.stats();
        assert_eq!(
            (stats.viewers, stats.fetches, stats.pass_through_bytes),
            (0, 0, 0)
        );
    }
}

/// Stays inside the ledger's lock between two meetings, when it is asked for a victim.
#[derive(Debug)]
struct Stalling(Arc<Barrier>, Arc<Mutex<Vec<ViewerEvent>>>);

impl Policy for Stalling {
    fn name(&self) -> &'static str {
        "stalling"
    }

    fn needs_viewers_at_once(&self) -> bool {
        false
    }

    fn insert(&mut self, _: Slot, _: &ChunkInfo, _: Duration) {}

    fn remove(&mut self, _: Slot) {}

    fn viewer(&mut self, event: ViewerEvent, _: &ViewerInfo, _: Duration) {
        self.1.lock().unwrap().push(event);
    }

    fn evict(&mut self, _: Option<&ChunkInfo>, _: Duration) -> Option<Slot> {
        self.0.wait();
        self.0.wait();
        None
    }
}

#[test]
fn responses_of_hits_go_on_while_the_policy_is_stuck_and_its_queue_stays_bounded() {
    const RESPONSES: usize = 5000;
    let (meeting, events) = (Arc::new(Barrier::new(2)), Arc::default());
    let policy = Box::new(Stalling(Arc::clone(&meeting), Arc::clone(&events)));
    let cache = Cache::<u32, Size>::builder(1 << 20)
        .policy(policy)
        .build()
        .unwrap();
    fill(&open(&cache, 1, 4, 1), 0, 0..4, START);
    scope(|threads| {
        threads.spawn(|| cache.evict(1, START));
        meeting.wait();
        for _ in 0..RESPONSES {
            let mut viewer = cache.stream(&1).unwrap().viewer(0, 0, 1, START);
            viewer.set_waker(Waker::noop());
            for at in 0..4 {
                assert!(matches!(
                    viewer.read(0, at, second(at)),
                    Read::Ready { hit: true, .. }
                ));
            }
        }
        meeting.wait();
    });
    let (stats, events) = (cache.stats(), events.lock().unwrap());
    let count = |kind| events.iter().filter(|event| **event == kind).count();
    assert_eq!(count(ViewerEvent::Join), count(ViewerEvent::Leave));
    assert!((1..RESPONSES / 2).contains(&count(ViewerEvent::Join)));
    assert!(stats.dropped_reports > 0 && stats.viewers == 0);
}

#[test]
fn the_policy_hears_of_a_sample_of_a_flood_and_of_everyone_after_it() {
    let events = Arc::<Mutex<Vec<_>>>::default();
    let policy = Box::new(Stalling(Arc::new(Barrier::new(1)), Arc::clone(&events)));
    let cache = Cache::<u32, Size>::builder(1)
        .policy(policy)
        .build()
        .unwrap();
    let film = open(&cache, 1, 4, 1);
    let heard_of = |viewers: usize, now| {
        cache.evict(0, now);
        (0..viewers).for_each(|_| film.viewer_until(0, 0..0, 1, now).leave(now));
        cache.stats();
        std::mem::take(&mut *events.lock().unwrap()).len() / 2
    };
    assert!((8192..12_000).contains(&heard_of(30_000, second(1))));
    assert_eq!(heard_of(1000, second(2)), 1000);
}
