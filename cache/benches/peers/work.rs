//! What each side does. Both get the same keys in the same order, and hand out shared `Bytes`.

use std::hint::black_box;
use std::time::Duration;

use bytes::Bytes;
use mocha_cache::{Read, Viewer};

use crate::films::{FILM, empty_cache, full_cache, open, payload, zipf};

/// Viewers playing, or fetches filling, in turn on each thread.
const AT_ONCE: usize = 64;

type Peer = quick_cache::sync::Cache<(u64, u64), Bytes>;

/// Does so many operations on each of its threads.
pub(crate) type Side = Box<dyn FnMut(u64)>;

#[derive(Clone, Copy)]
pub(crate) enum Work {
    Random,
    Next,
    NextReported,
    InsertLru,
    InsertDemand,
    PeerRandom,
    PeerNext,
    PeerInsert,
}

impl Work {
    pub(crate) const ALL: [Self; 8] = [
        Self::Random,
        Self::Next,
        Self::NextReported,
        Self::InsertLru,
        Self::InsertDemand,
        Self::PeerRandom,
        Self::PeerNext,
        Self::PeerInsert,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Random => "random-hit",
            Self::Next => "next-hit",
            Self::NextReported => "next-hit-and-report",
            Self::InsertLru => "insert-lru",
            Self::InsertDemand => "insert-demand",
            Self::PeerRandom => "quick_cache-random-hit",
            Self::PeerNext => "quick_cache-next-hit",
            Self::PeerInsert => "quick_cache-insert",
        }
    }

    /// The operations in one turn.
    pub(crate) fn batch(self) -> u64 {
        if matches!(self, Self::Random | Self::Next) {
            1 << 22
        } else {
            1 << 17
        }
    }

    pub(crate) fn prepare(self, chunks: u64, threads: usize) -> Side {
        match self {
            Self::Random => random_hits(chunks, threads),
            Self::Next => next_hits(chunks, threads),
            Self::NextReported => reported_hits(chunks, threads),
            Self::InsertLru => inserts(chunks, "lru"),
            Self::InsertDemand => inserts(chunks, "demand"),
            Self::PeerRandom => peer_random_hits(chunks, threads),
            Self::PeerNext => peer_next_hits(chunks, threads),
            Self::PeerInsert => peer_inserts(chunks),
        }
    }
}

/// It gets room to spare, since it divides its capacity among shards and must miss nothing.
fn full_peer(chunks: u64) -> Peer {
    let peer = Peer::new(chunks as usize * 5 / 4);
    (0..chunks).for_each(|chunk| peer.insert((chunk / FILM, chunk % FILM), payload()));
    peer
}

fn on_each_thread<S: Send>(states: &mut [S], work: impl Fn(&mut S) + Sync) {
    std::thread::scope(|scope| {
        let (first, others) = states.split_first_mut().unwrap();
        others
            .iter_mut()
            .for_each(|state| _ = scope.spawn(|| work(state)));
        work(first);
    });
}

/// Calls `read(film, position)` for Zipf-distributed chunks.
fn random_reads(chunks: u64, threads: usize, read: impl Fn(u64, u64) + Sync) -> impl FnMut(u64) {
    let mut keys: Vec<_> = (0..threads)
        .map(|thread| zipf(chunks, 1 << 20, thread))
        .collect();
    move |operations| {
        on_each_thread(&mut keys, |keys| {
            let chunks = keys
                .iter()
                .cycle()
                .take(operations as usize)
                .map(|chunk| u64::from(*chunk));
            chunks.for_each(|chunk| read(chunk / FILM, chunk % FILM));
        });
    }
}

fn random_hits(chunks: u64, threads: usize) -> Side {
    let cache = full_cache(chunks);
    let (reader, now) = (cache.clone(), Duration::from_secs(1));
    let mut reads = random_reads(chunks, threads, move |film, position| {
        black_box(reader.get(&film, 0, 0, position, black_box(now)).unwrap());
    });
    Box::new(move |operations| {
        reads(operations);
        // This hands the turn's hits to the policy, so that its work is timed too.
        black_box(cache.stats());
    })
}

fn peer_random_hits(chunks: u64, threads: usize) -> Side {
    let peer = full_peer(chunks);
    Box::new(random_reads(chunks, threads, move |film, position| {
        _ = black_box(peer.get(&(film, position)).unwrap())
    }))
}

/// Viewers of Zipf-distributed films read their next chunk in turn, and start again at the end.
fn next_reads<V: Send>(
    chunks: u64,
    threads: usize,
    join: impl Fn(u64, u64) -> V,
    read: impl Fn(&mut V, u64) + Sync,
) -> impl FnMut(u64) {
    let viewers = |thread| {
        let starts = (0..).map(|number: u64| (number * 61 + thread as u64 * 29) % FILM);
        let films = zipf(chunks / FILM, AT_ONCE, thread).into_iter();
        films
            .zip(starts)
            .map(|(film, start)| (join(film.into(), start), start))
            .collect::<Vec<_>>()
    };
    let mut viewers: Vec<_> = (0..threads).map(viewers).collect();
    move |operations| {
        on_each_thread(&mut viewers, |viewers| {
            for _ in 0..operations / AT_ONCE as u64 {
                for (viewer, position) in viewers.iter_mut() {
                    read(viewer, *position);
                    *position = if *position + 1 == FILM {
                        0
                    } else {
                        *position + 1
                    };
                }
            }
        });
    }
}

fn next_hits(chunks: u64, threads: usize) -> Side {
    let (cache, now) = (full_cache(chunks), Duration::from_secs(1));
    let owner = cache.clone();
    let join = move |film, start| owner.stream(&film).unwrap().viewer(0, start, 1, now);
    let mut reads = next_reads(chunks, threads, join, move |viewer, position| {
        assert!(matches!(
            black_box(viewer.read(0, position, black_box(now))),
            Read::Ready { .. }
        ));
    });
    Box::new(move |operations| {
        reads(operations);
        black_box(cache.stats());
    })
}

/// A second passes between a viewer's reads, so each also moves its window and tells the policy.
fn reported_hits(chunks: u64, threads: usize) -> Side {
    let (cache, now) = (full_cache(chunks), Duration::from_secs(1));
    let join = move |film, start| (cache.stream(&film).unwrap().viewer(0, start, 1, now), now);
    let read = |(viewer, now): &mut (Viewer<u64>, Duration), position| {
        *now += Duration::from_secs(1);
        let read = black_box(viewer.read(0, position, *now));
        assert!(matches!(read, Read::Ready { .. }));
    };
    Box::new(next_reads(chunks, threads, join, read))
}

fn peer_next_hits(chunks: u64, threads: usize) -> Side {
    let peer = full_peer(chunks);
    let read = move |film: &mut u64, position| _ = black_box(peer.get(&(*film, position)).unwrap());
    Box::new(next_reads(chunks, threads, |film, _| film, read))
}

/// Fills ever new films, several in turn, after filling the cache twice over.
fn fills<F: 'static>(
    chunks: u64,
    mut open: impl FnMut(u64, Duration) -> F + 'static,
    mut insert: impl FnMut(&F, u64, Bytes, Duration) + 'static,
) -> Side {
    let (mut films, mut done, payload) = (Vec::new(), 0, payload());
    let mut side: Side = Box::new(move |operations| {
        for _ in 0..operations / AT_ONCE as u64 {
            let (position, now) = (done % FILM, Duration::from_secs(done));
            if position == 0 {
                films = (0..AT_ONCE as u64)
                    .map(|number| open(done / FILM * AT_ONCE as u64 + number, now))
                    .collect();
            }
            films
                .iter()
                .for_each(|film| insert(film, position, payload.clone(), now));
            done += 1;
        }
    });
    side(2 * chunks);
    side
}

fn inserts(chunks: u64, policy: &str) -> Side {
    let cache = empty_cache(chunks, policy);
    fills(
        chunks,
        move |film, now| open(&cache, film, now),
        |film, position, payload, now| {
            black_box(
                film.insert(0, 0, position..position + 1, payload, now)
                    .unwrap(),
            );
        },
    )
}

fn peer_inserts(chunks: u64) -> Side {
    let peer = Peer::new(chunks as usize);
    fills(
        chunks,
        |film, _| film,
        move |film, position, payload, _| peer.insert((*film, position), payload),
    )
}
