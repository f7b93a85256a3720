//! Track 1 is made from track 0.

use mocha_cache::prefetch::OnDemand;
use mocha_cache::{Action, Derive, Description, Live, Part, Read, Size, Track};

use crate::fixture::*;

fn title(source: Track) -> (Films, Film) {
    let cache = lru(1 << 20).prefetcher(Box::new(OnDemand)).build().unwrap();
    let tracks = vec![source, Track::timed(100, 1, 1).derived_from(0)];
    let title = cache
        .open(1, Description::new("v1", tracks), START)
        .unwrap();
    (cache, title)
}

fn next_job(cache: &Films) -> Derive<u32, Size> {
    match cache.poll_action(START) {
        Some(Action::Derive(job)) => job,
        other => panic!("expected a job, not {other:?}"),
    }
}

#[test]
fn fifty_viewers_of_a_derived_track_cause_one_job_and_one_fetch() {
    let (cache, title) = title(Track::timed(100, 1, 1));
    let mut viewers: Vec<_> = (0..50).map(|_| title.viewer(1, 7, 1, START)).collect();
    for viewer in &mut viewers {
        assert!(matches!(viewer.read(0, 7, START), Read::Pending));
    }
    let job = next_job(&cache);
    assert_eq!((job.source, &job.parts[..]), (0, &[Part::new(0, 7..8)][..]));
    let mut input = job.source_viewer(7..8, START);
    assert!(matches!(input.read(0, 7, START), Read::Pending));
    assert_eq!(serve(&cache, START), 100);
    assert!(matches!(input.read(0, 7, START), Read::Ready { .. }));
    job.stream.insert(1, 0, 7..8, Size(30), START).unwrap();
    cache.finish(job.id, START);
    for viewer in &mut viewers {
        assert!(
            matches!(viewer.read(0, 7, START), Read::Ready { chunk, .. } if chunk.size() == 30)
        );
    }
    assert!(cache.poll_action(START).is_none());
}

#[test]
fn a_job_that_makes_nothing_fails_its_viewers() {
    let (cache, title) = title(Track::timed(100, 1, 1));
    let mut viewer = title.viewer(1, 0, 1, START);
    viewer.read(0, 0, START);
    cache.finish(next_job(&cache).id, START);
    assert!(matches!(viewer.read(0, 0, START), Read::Failed));
}

#[test]
fn a_track_derived_from_a_broadcast_has_its_window() {
    let (cache, title) = title(Track::timed(0, 1, 1).live(Live::pushed().keeping(2)));
    fill(&title, 0, 500..501, START);
    let mut viewer = title.viewer(1, 501, 1, START);
    assert!(matches!(viewer.read(0, 501, START), Read::Pending));
    assert!(cache.poll_action(START).is_none());
    fill(&title, 0, 501..502, START);
    assert_eq!(next_job(&cache).parts, [Part::new(0, 501..502)]);
    title.insert(1, 0, 501..502, Size(30), START).unwrap();
    fill(&title, 0, 502..505, START);
    assert_eq!(cache.stats().stored_bytes, 200);
    title.end_live(0, START);
    assert!(matches!(viewer.read(0, 505, START), Read::End));
}

#[test]
fn a_source_must_be_a_track_that_is_not_derived() {
    let cache = lru(1).build().unwrap();
    for source in [0, 1] {
        let tracks = vec![Track::timed(1, 1, 1).derived_from(source)];
        assert!(
            cache
                .open(1, Description::new("v1", tracks), START)
                .is_err()
        );
    }
}
