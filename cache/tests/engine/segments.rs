//! Segments that are read while they are written.

use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use bytes::Bytes;
use mocha_cache::policies::Lru;
use mocha_cache::{
    Action, Cache, Description, InsertError, Live, Read, SegmentReader, SegmentWriter, Stream,
    Track, Viewer,
};
use proptest::prelude::*;

use crate::fixture::{Bell, START, second};

fn open(capacity: u64, track: Track) -> (Cache<u32>, Stream<u32>) {
    let cache = Cache::builder(capacity).policy(Box::new(Lru::new()));
    let cache = cache.build().unwrap();
    let stream = cache.open(1, Description::new("v1", vec![track]), START);
    (cache, stream.unwrap())
}

fn recording() -> (Cache<u32>, Stream<u32>) {
    open(1 << 20, Track::timed(100, 1, 1).without_consolidation())
}

#[test]
fn a_writer_keeps_each_segment_whole_and_apart_and_leaves_no_stub() {
    let (_cache, film) = recording();
    let mut writer = film.writer(0, 0);
    for (span, size) in [
        (0..2, 16 << 10),
        (0..2, 300 << 10),
        (0..2, 5),
        (2..4, 9),
        (4..6, 1),
    ] {
        writer.push(span, vec![0; size].into(), START).unwrap();
    }
    drop(writer);
    let chunks = [0, 2, 4].map(|at| film.peek(0, 0, at).map(|one| (one.span(), one.size())));
    assert_eq!(
        chunks,
        [Some((0..2, (316 << 10) + 5)), Some((2..4, 9)), None]
    );
}

#[test]
fn a_second_piece_for_a_span_that_was_shown_as_whole_removes_the_first() {
    let (_cache, film) = open(1 << 20, Track::timed(100, 1, 1));
    let mut writer = film.writer(0, 0);
    writer.push(0..2, "head".into(), START).unwrap();
    let second = writer.push(0..2, "tail".into(), START);
    assert_eq!(second, Err(InsertError::Overlap { span: 0..2 }));
    drop(writer);
    assert!(film.peek(0, 0, 0).is_none());
}

#[test]
fn a_segment_that_is_being_written_is_not_fetched_until_its_writer_falls_silent() {
    let ((cache, film), (bell, waker)) = (recording(), Bell::new());
    let mut writer = film.segment(0, 0, 0..2, START).unwrap();
    let mut viewer = film.viewer_until(0, 0..2, 1, START);
    viewer.set_waker(&waker);
    assert!(matches!(viewer.read(0, 0, START), Read::Pending));
    writer.push("a".into(), second(20)).unwrap();
    assert!(cache.poll_action(second(49)).is_none() && !bell.rang());
    assert_eq!(cache.poll_timeout(), Some(second(50)));
    cache.poll_action(second(50));
    assert!(bell.rang());
    assert!(matches!(viewer.read(0, 0, second(50)), Read::Failed));
    assert!(matches!(
        writer.reader().poll_piece(&waker),
        Poll::Ready(Err(_))
    ));
    assert_eq!(
        writer.finish(second(50)),
        Err(InsertError::Abandoned { span: 0..2 })
    );
    assert_eq!(cache.stats().pass_through_bytes, 0);
}

#[test]
fn a_segment_cannot_outgrow_the_cache() {
    let cache = Cache::<u32>::builder(1000)
        .pass_through_bytes(500)
        .build()
        .unwrap();
    let film = cache.open(
        1,
        Description::new("v1", vec![Track::timed(9, 1, 1)]),
        START,
    );
    let mut writer = film.unwrap().segment(0, 0, 0..1, START).unwrap();
    writer.push(vec![0; 900].into(), START).unwrap();
    let refusal = writer.push(vec![0; 101].into(), START);
    assert_eq!(
        refusal,
        Err(InsertError::Full {
            bytes: 101,
            free: 100
        })
    );
}

const FIRST: u64 = 1 << 40;
const SEGMENTS: u64 = 8;
const PIECES: usize = 3;

fn piece(segment: u64, number: usize) -> Bytes {
    format!("<{segment}.{number}>").into()
}

fn whole(segment: u64) -> Vec<u8> {
    (0..PIECES)
        .flat_map(|number| piece(segment, number))
        .collect()
}

/// Plays from segment to segment, and moves only when it is woken.
struct Player {
    viewer: Viewer<u32>,
    is_early: bool,
    position: u64,
    growing: Option<(SegmentReader, Vec<u8>)>,
    bell: Arc<Bell>,
    waker: Waker,
    has_ended: bool,
}

impl Player {
    fn new(stream: &Stream<u32>, position: u64, is_early: bool, now: Duration) -> Self {
        let ((bell, waker), mut viewer) = (Bell::new(), stream.viewer(0, position, 1, now));
        viewer.set_waker(&waker);
        waker.wake_by_ref();
        Self {
            viewer,
            is_early,
            position,
            growing: None,
            bell,
            waker,
            has_ended: false,
        }
    }

    fn play(&mut self, now: Duration) -> bool {
        let rang = self.bell.rang();
        while rang && self.step(now) {}
        rang
    }

    fn step(&mut self, now: Duration) -> bool {
        if let Some((reader, bytes)) = &mut self.growing {
            match reader.poll_piece(&self.waker) {
                Poll::Pending => return false,
                Poll::Ready(Ok(Some(piece))) => {
                    bytes.extend_from_slice(piece.payload());
                    assert!(whole(self.position).starts_with(bytes));
                    return true;
                }
                Poll::Ready(Ok(None)) => assert_eq!(*bytes, whole(self.position)),
                Poll::Ready(Err(_)) => {}
            }
            (self.growing, self.position) = (None, self.position + 1);
        }
        let read = match self.is_early {
            true => self.viewer.read_early(0, self.position, now),
            false => self.viewer.read(0, self.position, now),
        };
        match read {
            Read::Ready { chunk, .. } => {
                assert_eq!(chunk.payload()[..], whole(self.position));
                self.position += 1;
            }
            Read::Growing(reader) => self.growing = Some((reader, Vec::new())),
            Read::Gap { resume } => {
                assert!(resume > self.position);
                self.position = resume;
            }
            Read::Failed => self.position += 1,
            Read::Pending => return false,
            Read::End => {
                self.has_ended = true;
                return false;
            }
            other => panic!("{other:?}"),
        }
        true
    }
}

/// Answers the fetches, failing if not `well`, and says whether there were any.
fn answer(cache: &Cache<u32>, well: bool, now: Duration) -> bool {
    let actions: Vec<_> = std::iter::from_fn(|| cache.poll_action(now)).collect();
    for action in &actions {
        let Action::Fetch(fetch) = action else {
            continue;
        };
        let window = fetch.stream.window(0).unwrap();
        for at in fetch.parts.iter().flat_map(|part| part.span.clone()) {
            assert!(
                (FIRST..window.edge).contains(&at),
                "asked for {at} of {window:?}"
            );
            if well {
                fetch
                    .stream
                    .insert(0, 0, at..at + 1, whole(at).into(), now)
                    .unwrap();
            }
        }
        cache.finish(fetch.id, now);
    }
    !actions.is_empty()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 600,
        rng_seed: proptest::test_runner::RngSeed::Fixed(15),
        ..ProptestConfig::default()
    })]

    #[test]
    fn each_viewer_gets_exact_bytes_or_an_error_and_none_waits_for_ever(
        is_pushed: bool,
        capacity in 40..500u64,
        keep in 2..12u64,
        steps in prop::collection::vec((0..20u8, 0..SEGMENTS), 0..120),
    ) {
        let live = if is_pushed { Live::pushed() } else { Live::fetched() };
        let track = Track::timed(0, 1, 1).without_consolidation().live(live.keeping(keep));
        let ((cache, stream), mut now) = (open(capacity, track), START);
        let mut writers: Vec<(SegmentWriter<u32>, usize)> = Vec::new();
        let mut players = Vec::new();
        for (step, number) in steps {
            let (at, index) = (FIRST + number, number as usize % writers.len().max(1));
            match step {
                0..3 => writers.push((stream.segment(0, 0, at..at + 1, now).unwrap(), 0)),
                3..11 if writers.is_empty() => {}
                3 => drop(writers.remove(index)),
                4..11 if writers[index].1 == PIECES => _ = writers.remove(index).0.finish(now),
                4..11 => {
                    let (writer, pushed) = &mut writers[index];
                    _ = writer.push(piece(writer.span().start, *pushed), now);
                    *pushed += 1;
                }
                11 | 12 => players.push(Player::new(&stream, at, step == 11, now)),
                13 => _ = stream.insert(0, 0, at..at + 1, whole(at).into(), now),
                14 => _ = stream.announce(0, at..at + 1, now),
                15 if number % 2 == 0 => _ = stream.declare_gap(0, at..at + 1, now),
                15 => _ = stream.expire(0, at - 1, now),
                16 => now += second(number * 5),
                17 => _ = answer(&cache, number % 3 > 0, now),
                _ => players.iter_mut().for_each(|player| _ = player.play(now)),
            }
            prop_assert!(cache.stats().stored_bytes <= capacity);
        }
        // The writers that are left stay silent, and time out.
        now += second(31);
        let settle = |players: &mut Vec<Player>| loop {
            let played = players.iter_mut().filter_map(|one| one.play(now).then_some(())).count();
            if !answer(&cache, true, now) && played == 0 {
                break;
            }
        };
        cache.poll_action(now).into_iter().for_each(|action| if let Action::Fetch(fetch) = action {
            cache.finish(fetch.id, now);
        });
        settle(&mut players);
        let edge = stream.window(0).unwrap().edge;
        prop_assert!(players.iter().all(|one| one.position >= edge && one.growing.is_none()));
        stream.end_live(0, now);
        settle(&mut players);
        prop_assert!(players.iter().all(|player| player.has_ended));
        drop(players);
        prop_assert_eq!(cache.stats().pass_through_bytes, 0);
    }
}
