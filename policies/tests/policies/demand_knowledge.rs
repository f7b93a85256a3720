//! What `demand` makes of broadcasts, sequels, derived tracks and silence.

use std::time::Duration;

use mocha_policies::{ChunkInfo, Demand, Policy, TrackInfo, ViewerEvent, ViewerInfo, by_name};

use crate::test_cache::TestCache;

const SECOND: Duration = Duration::from_secs(1);

/// A broadcast of a chunk a second from `origin` on, in a cache of 100 chunks. Every 5 s a viewer
/// goes back by `lag` and plays three chunks. Returns the share of later reads that miss.
fn missed_share(name: &str, origin: u64, lag: u64) -> f64 {
    let mut cache = TestCache::new(by_name(name).unwrap(), 100);
    let (mut reads, mut misses) = (0, 0);
    cache.open(1, origin, 1);
    for second in 0..1500 {
        let edge = origin + second + 1;
        cache.now += SECOND;
        (cache.policy).live(1, 0, origin.max(edge.saturating_sub(600))..edge, cache.now);
        cache.request(&cache.chunk(1, 0, edge - 1));
        if second >= lag && second % 5 < 4 {
            let viewer = ViewerInfo::new(second / 5, 1, edge - lag, 1);
            let event = match second % 5 {
                0 => ViewerEvent::Join,
                3 => ViewerEvent::Leave,
                _ => ViewerEvent::Play,
            };
            cache.policy.viewer(event, &viewer, cache.now);
            if event != ViewerEvent::Leave {
                let is_hit = cache.request(&cache.chunk(1, 0, viewer.position));
                reads += u32::from(second > 700);
                misses += u32::from(second > 700 && !is_hit);
            }
        }
    }
    f64::from(misses) / f64::from(reads)
}

#[test]
fn a_broadcast_is_kept_as_far_back_as_people_go_wherever_its_axis_starts() {
    for origin in [0, 1_700_000_000, u64::MAX / 2] {
        assert_eq!(missed_share("demand", origin, 60), 0.0, "from {origin}");
        // Holding a chunk for 200 s, 100 places serve at most half of the reads.
        let missed = missed_share("demand", origin, 200);
        assert!(missed < 0.75, "{missed} from {origin}");
    }
    assert_eq!(missed_share("lru", 0, 200), 1.0);
}

#[test]
fn a_broadcast_keeps_its_newest_chunks_through_weeks_and_after_its_end() {
    let mut policy = Demand::default();
    policy.open(1, &[TrackInfo::new(0, 90_000, 1)], Duration::ZERO);
    let (hour, mut now) = (3600 * 90_000, Duration::ZERO);
    for number in 0..24 * 21_u64 {
        now += 3600 * SECOND;
        let span = number * hour..(number + 1) * hour;
        policy.live(1, 0, span.start.saturating_sub(9 * hour)..span.end, now);
        let viewer = ViewerInfo::new(0, 1, span.start, 1);
        policy.viewer(ViewerEvent::Join, &viewer, now);
        policy.insert(number as u32, &ChunkInfo::new(1, span, 1), now);
        if number >= 6 {
            let victim = policy.evict(None, now).unwrap();
            assert!(victim + 2 < number as u32, "{victim} of {number}");
        }
    }
    policy.end_live(1, 0, now);
    assert_eq!(std::iter::from_fn(|| policy.evict(None, now)).count(), 6);
}

/// What the start of title 21 is worth over that of title 23, once somebody has played title 20.
fn sequel_over_stranger(teach: impl Fn(&mut TestCache)) -> f64 {
    let mut cache = TestCache::new(Box::new(Demand::default()), 1000);
    teach(&mut cache);
    for stream in [21, 23].into_iter().chain(100..150).chain([20]) {
        cache.now += 60 * SECOND;
        cache.open(stream, 10, 1);
        cache.watch(stream, 10, 1);
    }
    let [sequel, stranger] = [21, 23].map(|stream| {
        let chunk = cache.chunk(stream, 0, 5);
        cache.policy.appraise(&chunk, cache.now).unwrap().reads
    });
    sequel / stranger
}

#[test]
fn a_title_gains_when_somebody_nears_the_end_of_the_one_before() {
    let people = |named: bool| {
        move |cache: &mut TestCache| {
            for (person, stream) in [(1, 20), (1, 21), (2, 22), (2, 23)] {
                cache.open(stream, 10, 1);
                if named {
                    cache.policy.watched_by(stream, person, cache.now);
                }
                cache.watch(stream, 10, 1);
            }
        }
    };
    let restarted = |cache: &mut TestCache| {
        cache.policy.leads_to(20, 21, cache.now);
        let state = cache.policy.save(cache.now);
        cache.policy = Box::new(Demand::default());
        cache.policy.restore(&state, cache.now).unwrap();
    };
    assert!(sequel_over_stranger(people(false)) < 1.05);
    assert!(sequel_over_stranger(people(true)) > 1.2);
    assert!(sequel_over_stranger(restarted) > 1.2);
}

#[test]
fn a_derived_chunk_is_worth_its_work_and_the_source_that_is_not_held() {
    let reads = |work: Option<f64>, holds_source: bool| {
        let (mut policy, now) = (Demand::default(), Duration::ZERO);
        policy.open(1, &vec![TrackInfo::new(100, 1, 1); 2], now);
        if let Some(work) = work {
            policy.derived(1, 1, 0, work, now);
        }
        let mut viewer = ViewerInfo::new(1, 1, 0, 1);
        viewer.track = 1;
        policy.viewer(ViewerEvent::Join, &viewer, now);
        let start = if holds_source { 50 } else { 10 };
        policy.insert(0, &ChunkInfo::new(1, start..start + 2, 800_000), now);
        let derived = ChunkInfo::new(1, 50..52, 200_000).in_layer(1, 0);
        policy.insert(1, &derived, now);
        policy.appraise(&derived, now).unwrap().reads
    };
    // A second of work counts as 1 MB. The chunk has 0.2 MB and plays for 2 s.
    for (work, holds_source, cost) in [(0.5, true, 5.0), (0.5, false, 9.0), (0.01, true, 0.1)] {
        let ratio = reads(Some(work), holds_source) / reads(None, holds_source);
        assert!((ratio / cost - 1.0).abs() < 1e-3, "{ratio} against {cost}");
    }
}

#[test]
fn a_viewer_that_falls_silent_is_forgotten_unless_it_has_paused() {
    for (speed, is_awaited) in [(1.0, false), (0.0, true)] {
        let mut policy = Demand::default();
        policy.open(1, &[TrackInfo::new(100, 1, 1)], Duration::ZERO);
        let mut viewer = ViewerInfo::new(1, 1, 10, 1);
        viewer.speed = speed;
        policy.viewer(ViewerEvent::Join, &viewer, Duration::ZERO);
        let now = 600 * SECOND;
        policy.admit(&ChunkInfo::object(2, 1), 1, now);
        let worth = policy.appraise(&ChunkInfo::new(1, 11..12, 1), now).unwrap();
        assert_eq!(worth.reads > 0.9, is_awaited, "{worth:?}");
    }
}
