//! Broadcasts with one chunk a second, whose positions count from the epoch.

use mocha_cache::{Action, Cache, Description, Live, Part, Read, Size, Track, policies};

use crate::fixture::*;

const EPOCH: u64 = 1_800_000_000;

fn describe(live: Live) -> Description {
    Description::new("v1", vec![Track::timed(0, 1, 1).live(live)])
}

fn channel(live: Live) -> (Films, Film) {
    let cache = lru(1 << 20).build().unwrap();
    let channel = cache.open(1, describe(live), START).unwrap();
    (cache, channel)
}

#[test]
fn a_viewer_at_the_edge_waits_without_a_fetch_and_is_woken_by_growth() {
    for live in [Live::pushed(), Live::fetched()] {
        let ((cache, channel), (bell, waker)) = (channel(live), Bell::new());
        fill(&channel, 0, EPOCH..EPOCH + 5, START);
        let mut viewer = channel.viewer_at_edge(0, 1, START);
        viewer.set_waker(&waker);
        assert_eq!(viewer.position(), EPOCH + 4);
        assert!(matches!(
            viewer.read(0, EPOCH + 4, START),
            Read::Ready { .. }
        ));
        assert!(matches!(viewer.read(0, EPOCH + 5, START), Read::Pending));
        assert!(cache.poll_action(START).is_none() && !bell.rang());
        fill(&channel, 0, EPOCH + 5..EPOCH + 6, START);
        assert!(bell.rang() && cache.poll_action(START).is_none());
        assert!(matches!(
            viewer.read(0, EPOCH + 5, START),
            Read::Ready { .. }
        ));
    }
}

#[test]
fn what_is_announced_is_fetched_once_and_no_further_than_the_edge() {
    let (cache, channel) = channel(Live::fetched());
    channel.announce(0, EPOCH..EPOCH + 3, START);
    let mut viewers = [(); 3].map(|()| channel.viewer(0, EPOCH, 1, START));
    assert_eq!(serve(&cache, START), 300);
    assert!(matches!(
        viewers[0].read(0, EPOCH + 3, START),
        Read::Pending
    ));
    channel.announce(0, EPOCH + 3..EPOCH + 4, START);
    assert_eq!(
        next_fetch(&cache, START).parts,
        [Part::new(0, EPOCH + 3..EPOCH + 4)]
    );
    assert!(cache.poll_action(START).is_none());
}

#[test]
fn what_leaves_the_window_is_freed_and_a_viewer_there_is_sent_on() {
    let (cache, channel) = channel(Live::fetched().keeping(10));
    let _pin = channel.pin(0, 0, 0..u64::MAX);
    fill(&channel, 0, EPOCH..EPOCH + 25, START);
    assert_eq!(held(&channel, 0), [(EPOCH + 15, EPOCH + 25)]);
    channel.expire(0, EPOCH + 20, START);
    channel.expire(0, EPOCH, START);
    fill(&channel, 0, EPOCH + 3..EPOCH + 4, START);
    assert_eq!(cache.stats().stored_bytes, 500);
    let mut viewer = channel.viewer(0, 0, 1, START);
    assert!(matches!(viewer.read(0, 0, START), Read::Gap { resume } if resume == EPOCH + 20));
    assert!(cache.poll_action(START).is_none());
    assert_eq!(viewer.seek_to_edge(START), EPOCH + 24);
}

#[test]
fn a_stale_open_neither_purges_a_broadcast_nor_revives_it() {
    let ((cache, channel), (bell, waker)) = (channel(Live::pushed()), Bell::new());
    fill(&channel, 0, EPOCH..EPOCH + 5, START);
    cache.open(1, describe(Live::pushed()), START).unwrap();
    let mut viewer = channel.viewer(0, EPOCH + 5, 1, START);
    viewer.set_waker(&waker);
    assert!(matches!(viewer.read(0, EPOCH + 5, START), Read::Pending));
    assert!(channel.end_live(0, START) && bell.rang());
    let shorter = Description::new("v1", vec![Track::timed(EPOCH + 2, 1, 1)]);
    for stale in [describe(Live::pushed()), shorter] {
        cache.open(1, stale, START).unwrap();
        assert!(matches!(viewer.read(0, EPOCH + 5, START), Read::End));
        assert_eq!(held(&channel, 0), [(EPOCH, EPOCH + 5)]);
    }
    let track = &channel.description().unwrap().tracks[0];
    assert_eq!(
        (track.start, track.length, track.live),
        (EPOCH, EPOCH + 5, None)
    );
}

#[test]
fn a_chunk_that_was_never_made_costs_no_fetch_if_declared_and_one_if_not() {
    for (is_declared, expected) in [(true, 0), (false, 1)] {
        let (cache, channel) = channel(Live::fetched());
        fill(&channel, 0, 0..5, START);
        fill(&channel, 0, 6..20, START);
        if is_declared {
            channel.declare_gap(0, 5..6, START);
        }
        let (mut viewer, mut fetches) = (channel.viewer(0, 0, 1, START), 0);
        for now in (0..180).map(second) {
            viewer.read(0, 0, now);
            while let Some(Action::Fetch(fetch)) = cache.poll_action(now) {
                cache.finish(fetch.id, now);
                fetches += 1;
            }
        }
        assert_eq!(fetches, expected);
        match viewer.read(0, 5, second(180)) {
            Read::Gap { resume: 6 } => assert!(is_declared),
            _ => assert_eq!((serve(&cache, second(180)), is_declared), (100, false)),
        }
    }
}

#[test]
fn a_pushed_track_never_fetches_and_a_late_chunk_fills_its_gap() {
    let (cache, channel) = channel(Live::pushed());
    fill(&channel, 0, 7..9, START);
    fill(&channel, 0, 3..4, START);
    let mut viewer = channel.viewer(0, 4, 1, START);
    assert!(matches!(viewer.read(0, 4, START), Read::Gap { resume: 7 }));
    fill(&channel, 0, 4..5, START);
    assert!(matches!(viewer.read(0, 4, START), Read::Ready { .. }));
    assert!(cache.poll_action(START).is_none());
}

#[test]
fn a_description_of_broadcasts_and_derived_tracks_survives_storage() {
    let live = Track::timed(0, 90_000, 2).live(Live::pushed().keeping(77));
    let description = Description::new("v", vec![live, Track::timed(9, 1, 1).derived_from(0)]);
    let stored = Description::from_bytes(b"v", &description.to_bytes());
    assert_eq!(stored, Some(description));
}

#[test]
fn every_policy_runs_a_broadcast_within_the_capacity() {
    for (name, _) in policies::names() {
        let builder = Cache::<u32, Size>::builder(3000).policy(policies::by_name(name).unwrap());
        let cache = builder.build().unwrap();
        let channel = cache
            .open(1, describe(Live::pushed().keeping(60)), START)
            .unwrap();
        let mut viewer = channel.viewer(0, EPOCH, 1, START);
        for time in 0..200 {
            fill(&channel, 0, EPOCH + time..EPOCH + time + 1, second(time));
            let read = viewer.read(0, EPOCH + time, second(time));
            assert!(matches!(read, Read::Ready { .. }), "{name}: {read:?}");
            assert!(cache.stats().stored_bytes <= 3000, "{name}");
        }
    }
}
