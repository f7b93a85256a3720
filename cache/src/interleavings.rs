//! The engine's locking, run by shuttle under thousands of seeded schedules.
//!
//! Viewers and the host sleep until they are woken, so a lost wake-up shows as a deadlock. Every
//! schedule also checks the order of the locks, and that none is held while a waker runs or a
//! payload is freed.

use std::cell::RefCell;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Poll, Wake, Waker};
use std::time::Duration;

use shuttle::future::block_on;
use shuttle::scheduler::{PctScheduler, RandomScheduler};
use shuttle::sync::Mutex;
use shuttle::thread::{JoinHandle, spawn};
use shuttle::{Config, Runner};

use crate::policies::{self, Lru};
use crate::probe::LockKind;
use crate::{Action, Cache, Description, Live, Payload, Read, Stream, Track, Viewer};

const NOW: Duration = Duration::from_secs(1);
const CHUNK: u64 = 100;
const CAPACITY: u64 = 2 * CHUNK;

shuttle::thread_local! {
    static HELD: RefCell<Vec<LockKind>> = RefCell::default();
}

pub(crate) fn check_order(kind: LockKind, is_taken: bool) {
    HELD.with(|held| {
        let mut held = held.borrow_mut();
        if is_taken {
            assert!(held.last() < Some(&kind), "{kind:?} under {held:?}");
            held.push(kind);
        } else {
            held.pop();
        }
    });
}

fn assert_no_lock(during: &str) {
    if !std::thread::panicking() {
        HELD.with(|held| assert_eq!(*held.borrow(), [], "{during} under a lock"));
    }
}

/// The content of a position, in so many bytes.
struct Media(u64, u64);

impl Payload for Media {
    fn size(&self) -> u64 {
        self.1
    }

    fn join(pieces: &[&Self]) -> Option<Self> {
        Some(Self(
            pieces.first()?.0,
            pieces.iter().map(|piece| piece.1).sum(),
        ))
    }
}

impl Drop for Media {
    fn drop(&mut self) {
        assert_no_lock("a free");
    }
}

struct Checked(Waker);

impl Wake for Checked {
    fn wake(self: Arc<Self>) {
        assert_no_lock("a wake-up");
        self.0.wake_by_ref();
    }
}

fn wait<T>(mut poll: impl FnMut(&Waker) -> Poll<T>) -> T {
    block_on(poll_fn(|context| {
        poll(&Arc::new(Checked(context.waker().clone())).into())
    }))
}

fn explore(scenario: fn()) {
    let mut config = Config::new();
    (config.stack_size, config.silence_warnings) = (1 << 20, true);
    config.failure_persistence = shuttle::FailurePersistence::Print;
    Runner::new(RandomScheduler::new_from_seed(1, 250), config.clone()).run(scenario);
    Runner::new(PctScheduler::new_from_seed(2, 3, 250), config).run(scenario);
}

fn cache(policy: &str) -> Cache<u32, Media> {
    let builder = Cache::builder(CAPACITY).policy(policies::by_name(policy).unwrap());
    builder.build().unwrap()
}

fn open(cache: &Cache<u32, Media>, key: u32, track: Track) -> Stream<u32, Media> {
    cache
        .open(key, Description::new("v1", vec![track]), NOW)
        .unwrap()
}

fn insert(stream: &Stream<u32, Media>, position: u64) {
    _ = stream.insert(0, 0, position..position + 1, Media(position, CHUNK), NOW);
}

fn read(viewer: &mut Viewer<u32, Media>, position: u64) -> Read<Media> {
    wait(|waker| {
        viewer.set_waker(waker);
        match viewer.read(0, position, NOW * (1 + position as u32)) {
            Read::Pending => Poll::Pending,
            read => Poll::Ready(read),
        }
    })
}

/// Plays to the end, and returns the number of chunks that it got.
fn play(stream: &Stream<u32, Media>) -> JoinHandle<u64> {
    let stream = stream.clone();
    spawn(move || {
        let (mut viewer, mut position) = (stream.viewer(0, 0, 1, NOW), 0);
        while let Read::Ready { chunk, .. } = read(&mut viewer, position) {
            assert_eq!((chunk.payload().0, chunk.size()), (position, CHUNK));
            position += 1;
        }
        position
    })
}

/// Answers fetches while `viewers` run, and then checks that they left nothing behind.
fn hosted(cache: &Cache<u32, Media>, viewers: impl FnOnce()) {
    // Holds the host's waker until the host is to stop.
    let (running, own) = (
        Arc::new(Mutex::new(Some(Waker::noop().clone()))),
        cache.clone(),
    );
    let stop = Arc::clone(&running);
    let host = shuttle::future::spawn(poll_fn(move |context| {
        own.set_waker(&Arc::new(Checked(context.waker().clone())).into());
        while let Some(action) = own.poll_action(NOW) {
            let Action::Fetch(fetch) = action else {
                continue;
            };
            for position in fetch.parts.iter().flat_map(|part| part.span.clone()) {
                insert(&fetch.stream, position);
                assert!(own.stats().stored_bytes <= CAPACITY);
            }
            own.finish(fetch.id, NOW);
        }
        let mut running = running.lock().unwrap();
        running.as_mut().map_or(Poll::Ready(()), |waker| {
            waker.clone_from(context.waker());
            Poll::Pending
        })
    }));
    viewers();
    stop.lock().unwrap().take().unwrap().wake();
    block_on(host).unwrap();
    let stats = cache.stats();
    assert_eq!((stats.viewers, stats.pass_through_bytes), (0, 0));
    assert!(stats.stored_bytes <= CAPACITY);
}

#[test]
fn viewers_of_films_larger_than_the_cache_get_every_chunk() {
    fn scenario(policy: &str) {
        let cache = cache(policy);
        let films = [1, 2].map(|key| open(&cache, key, Track::timed(3, 1, 1)));
        hosted(&cache, || {
            let viewers = [&films[0], &films[0], &films[1]].map(play);
            assert_eq!(viewers.map(|viewer| viewer.join().unwrap()), [3; 3]);
        });
    }
    explore(|| scenario("lru"));
    explore(|| scenario("demand"));
}

#[test]
fn a_purge_a_removal_or_an_eviction_leaves_no_viewer_waiting() {
    explore(|| {
        let cache = cache("lru");
        let films = [1, 2].map(|key| open(&cache, key, Track::timed(3, 1, 1)));
        hosted(&cache, || {
            let [purged, kept] = films.each_ref().map(play);
            cache.evict(CAPACITY, NOW);
            films[1].remove(0, 0, 0..3, NOW);
            cache.purge(&1, NOW);
            purged.join().unwrap();
            assert_eq!(kept.join().unwrap(), 3);
        });
    });
}

#[test]
fn viewers_at_a_live_edge_get_each_segment_and_the_end() {
    explore(|| {
        let builder = Cache::builder(3 * CHUNK).policy(Box::new(Lru::new()));
        let channel = open(
            &builder.build().unwrap(),
            1,
            Track::timed(0, 1, 1).live(Live::pushed()),
        );
        let (late, early) = (play(&channel), channel.clone());
        let early = spawn(move || {
            let mut viewer = early.viewer(0, 1, 1, NOW);
            let read = wait(|waker| {
                viewer.set_waker(waker);
                match viewer.read_early(0, 1, NOW) {
                    Read::Pending => Poll::Pending,
                    read => Poll::Ready(read),
                }
            });
            match read {
                Read::Ready { chunk, .. } => chunk.size(),
                Read::Growing(mut segment) => {
                    let pieces =
                        std::iter::from_fn(|| wait(|waker| segment.poll_piece(waker)).unwrap());
                    pieces.map(|piece| piece.payload().size()).sum()
                }
                _ => 0,
            }
        });
        insert(&channel, 0);
        let mut writer = channel.segment(0, 0, 1..2, NOW).unwrap();
        (0..2).for_each(|_| writer.push(Media(1, CHUNK / 2), NOW).unwrap());
        writer.finish(NOW).unwrap();
        insert(&channel, 2);
        channel.end_live(0, NOW);
        assert_eq!((late.join().unwrap(), early.join().unwrap()), (3, CHUNK));
    });
}

#[test]
fn a_removed_chunk_does_not_come_back_from_an_eviction_on_another_thread() {
    explore(|| {
        let cache = cache("lru");
        let film = open(&cache, 1, Track::timed(2, 1, 1));
        (0..2).for_each(|position| insert(&film, position));
        let mut viewer = film.viewer(0, 0, 1, NOW);
        let evictor = spawn(move || cache.evict(CAPACITY, NOW));
        film.remove(0, 0, 0..1, NOW);
        evictor.join().unwrap();
        assert!(matches!(viewer.read(0, 0, NOW), Read::Pending));
    });
}

#[test]
fn a_handle_that_is_found_during_a_purge_learns_of_it() {
    explore(|| {
        let cache = cache("lru");
        open(&cache, 1, Track::timed(2, 1, 1));
        let finder = cache.clone();
        let viewer = spawn(move || finder.stream(&1).map(|film| play(&film).join().unwrap()));
        cache.purge(&1, NOW);
        assert_eq!(viewer.join().unwrap().unwrap_or(0), 0);
        assert_eq!((cache.stats().viewers, cache.stats().fetches), (0, 0));
    });
}
