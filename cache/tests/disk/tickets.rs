//! Ranges of bytes that a viewer reads straight from disk.

use std::io::Read as _;
use std::ops::Range;

use bytes::Bytes;
use mocha_cache::store::disk::{DiskFile, MemoryFiles};
use mocha_cache::{Description, Read, Track, Viewer};

use crate::rig::{Film, Rig, builder};

const FRAME: u64 = 64 << 10;
const CHUNK: u64 = 4 * FRAME;

/// Each eight bytes hold their own number.
fn bytes(span: Range<u64>) -> Bytes {
    let words: Vec<_> = (span.start / 8..span.end / 8)
        .map(u64::to_le_bytes)
        .collect();
    words.into_flattened().into()
}

fn open(rig: &Rig) -> Film {
    let description = Description::new("v1", vec![Track::bytes(64 * CHUNK)]);
    rig.cache.open(0, description, rig.now).unwrap()
}

fn insert(rig: &mut Rig, chunk: u64) {
    let span = chunk * CHUNK..(chunk + 1) * CHUNK;
    open(rig)
        .insert(0, 0, span.clone(), bytes(span), rig.now)
        .unwrap();
    rig.run_disk();
}

/// A cache that has just started on a film of so many chunks.
fn restarted(chunks: u64, capacity: u64, memory: u64) -> Rig {
    let mut rig = Rig::start(builder(capacity, memory, 1), MemoryFiles::default());
    (0..chunks).for_each(|chunk| insert(&mut rig, chunk));
    Rig::start(builder(capacity, memory, 2), rig.files)
}

fn viewer(rig: &Rig, span: Range<u64>) -> Viewer<u32> {
    let mut viewer = open(rig).viewer_until(0, span.start..span.start, 1, rig.now);
    viewer.take_tickets();
    viewer.set_limit(span.end, rig.now);
    viewer
}

/// Reads and checks `span`. Says whether it was a hit, unless the ticket failed or there was none.
fn read(rig: &mut Rig, viewer: &mut Viewer<u32>, span: Range<u64>) -> Option<bool> {
    let ticket = viewer.ticket(0, span.clone())?;
    let (file, mut buffer) = (
        rig.files.file(DiskFile::Records),
        vec![0; ticket.buffer_len()],
    );
    let range = ticket.read(&mut buffer, |at, slices| {
        (&file[at as usize..]).read_vectored(slices).is_ok()
    });
    assert!(buffer[range.ok()?] == bytes(span));
    let hit = viewer.settle(&ticket, rig.now);
    rig.run_disk();
    Some(hit)
}

fn read_once(rig: &mut Rig, span: Range<u64>) -> Option<bool> {
    let mut viewer = viewer(rig, span.clone());
    read(rig, &mut viewer, span)
}

#[test]
fn film_that_is_played_once_is_read_once_and_takes_no_memory() {
    let mut rig = restarted(8, 64 << 20, 16 * CHUNK);
    let (before, mut viewer) = (rig.disk.stats().disk.read_bytes, viewer(&rig, 0..8 * CHUNK));
    for start in (0..8 * CHUNK).step_by(FRAME as usize) {
        assert_eq!(
            read(&mut rig, &mut viewer, start..start + FRAME),
            Some(true)
        );
    }
    let stats = rig.disk.stats();
    assert_eq!(
        (stats.disk.read_bytes - before, stats.memory_bytes),
        (8 * CHUNK, 0)
    );
    assert_eq!(rig.cache.stats().hits, 8);
}

#[test]
fn chunk_comes_into_memory_at_its_third_read_only_if_they_are_close() {
    // A quarter of the memory is eight frames.
    let mut rig = restarted(4, 64 << 20, 8 * CHUNK);
    for _ in 0..4 {
        for chunk in 0..4 {
            assert_eq!(
                read_once(&mut rig, chunk * CHUNK..(chunk + 1) * CHUNK),
                Some(true)
            );
        }
    }
    assert_eq!(rig.disk.stats().memory_bytes, 0);
    for _ in 0..3 {
        assert_eq!(read_once(&mut rig, FRAME + 8..FRAME + 80), Some(true));
    }
    assert!(open(&rig).is_in_memory(0, 0, 0..CHUNK));
}

#[test]
fn chunks_that_only_pass_do_not_push_a_popular_one_out_of_memory() {
    let mut rig = restarted(0, 64 << 20, 4 * CHUNK);
    insert(&mut rig, 0);
    assert!(open(&rig).get(0, 0, 0, rig.now).is_some());
    (1..10).for_each(|chunk| insert(&mut rig, chunk));
    assert!(open(&rig).is_in_memory(0, 0, 0..CHUNK));
}

#[test]
fn policy_hears_of_hits_by_ticket() {
    let mut rig = restarted(4, 5 * CHUNK, 0);
    assert_eq!(read_once(&mut rig, 0..8), Some(true));
    insert(&mut rig, 4);
    assert_eq!(open(&rig).held(0, 0), [0..CHUNK, 2 * CHUNK..5 * CHUNK]);
}

#[test]
fn chunk_is_no_hit_for_the_viewer_that_it_was_fetched_for() {
    let mut rig = restarted(0, 64 << 20, 0);
    let mut first = viewer(&rig, 0..CHUNK);
    insert(&mut rig, 0);
    assert_eq!(read(&mut rig, &mut first, 0..8), Some(false));
    assert_eq!(read(&mut rig, &mut first, 8..16), Some(false));
    assert_eq!(read_once(&mut rig, 0..8), Some(true));
}

#[test]
fn damage_fails_the_ticket_and_the_plain_read_makes_it_a_counted_miss() {
    let mut rig = restarted(1, 64 << 20, CHUNK);
    rig.files.file_mut(DiskFile::Records)[100_000] ^= 1;
    let mut viewer = viewer(&rig, 0..CHUNK);
    assert_eq!(read(&mut rig, &mut viewer, 0..FRAME), Some(true));
    assert_eq!(read(&mut rig, &mut viewer, FRAME..2 * FRAME), None);
    assert!(matches!(viewer.read(0, FRAME, rig.now), Read::Pending));
    rig.run_disk();
    assert_eq!(rig.disk.stats().disk.damaged, 1);
    assert!(matches!(viewer.read(0, FRAME, rig.now), Read::Pending));
    assert!(
        rig.cache.poll_action(rig.now).is_some(),
        "it is fetched again"
    );
}

#[test]
fn purged_stream_gives_no_ticket_and_does_not_look_held() {
    let rig = restarted(1, 64 << 20, CHUNK);
    let (film, viewer) = (open(&rig), viewer(&rig, 0..CHUNK));
    assert!(film.holds(0, 0, 0..CHUNK) && viewer.ticket(0, 0..8).is_some());
    film.purge(rig.now);
    assert!(!film.holds(0, 0, 0..CHUNK) && !film.is_in_memory(0, 0, 0..CHUNK));
    assert!(viewer.ticket(0, 0..8).is_none());
}

#[test]
fn part_that_was_evicted_and_then_purged_is_not_found_by_a_scan() {
    let mut rig = restarted(3, 64 << 20, CHUNK);
    rig.cache.evict(1, rig.now);
    open(&rig).remove(0, 0, 0..CHUNK, rig.now);
    let purges = rig.disk.purges();
    assert!(!rig.disk.is_purged(purges));
    rig.run_disk();
    assert!(rig.disk.is_purged(purges));
    rig.files.file_mut(DiskFile::Index).clear();
    let rig = Rig::start(builder(64 << 20, CHUNK, 3), rig.files);
    assert_eq!(crate::rig::held(&open(&rig)), [(CHUNK, 3 * CHUNK)]);
}
