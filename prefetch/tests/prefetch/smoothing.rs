use std::time::Duration;

use mocha_prefetch::{Part, Playhead, Prefetcher, SmoothSchedule, WorkAhead};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

const SECOND: Duration = Duration::from_secs(1);

#[test]
fn work_ahead_keeps_its_pace_between_what_is_needed_and_what_fits() {
    let end = |wanted_to| {
        let (mut playhead, mut parts) = (Playhead::new(1000, 100, 1), Vec::<Part>::new());
        (playhead.wanted_to, playhead.elapsed) = (wanted_to, 2 * SECOND);
        WorkAhead::new(1.5, 10 * SECOND)
            .unwrap()
            .wants(&playhead, &mut parts);
        parts[0].span.end
    };
    assert_eq!([end(500), end(1200), end(1900)], [1100, 1500, 2000]);
}

#[test]
fn impossible_parameters_are_errors() {
    assert!(SmoothSchedule::new(&[], SECOND, SECOND, 9).is_err());
    assert!(SmoothSchedule::new(&[10], SECOND, SECOND, 9).is_err());
    assert!(SmoothSchedule::new(&[1], Duration::ZERO, SECOND, 9).is_err());
    assert!(SmoothSchedule::new(&[1], SECOND, Duration::ZERO, 9).is_err());
    assert!(SmoothSchedule::new(&[1], Duration::MAX, Duration::MAX, 9).is_err());
    assert!(SmoothSchedule::new(&[u64::MAX], SECOND, SECOND, u64::MAX).is_err());
    assert!(WorkAhead::new(f64::NAN, 9 * SECOND).is_err());
    assert!(WorkAhead::new(0.9, 9 * SECOND).is_err());
    assert!(WorkAhead::new(1.0, Duration::ZERO).is_err());
}

proptest! {
    #![proptest_config(Config { cases: 1000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_schedule_neither_starves_nor_overfills_and_no_other_has_a_lower_peak(
        sizes in vec(0..40u64, 1..30),
        lead in 1..6u32,
        spare in 0..80u64,
    ) {
        let buffer = sizes.iter().max().unwrap() + spare;
        let schedule = SmoothSchedule::new(&sizes, SECOND, lead * SECOND, buffer).unwrap();
        let played = |count: usize| sizes[..count].iter().sum::<u64>();
        let mut least_peak = 0f64;
        for j in 0..sizes.len() {
            let due = schedule.due_by((lead + j as u32) * SECOND);
            prop_assert!((played(j + 1)..=played(j) + buffer).contains(&due));
            // Any schedule must get from the start, and from a full buffer at i, to segment j.
            least_peak = least_peak.max(played(j + 1) as f64 / (f64::from(lead) + j as f64));
            for i in 0..j {
                least_peak = least_peak.max(played(j + 1).saturating_sub(played(i) + buffer) as f64 / (j - i) as f64);
            }
        }
        prop_assert!((schedule.peak_rate() - least_peak).abs() < 1e-9);
        prop_assert_eq!(schedule.due_by(Duration::MAX), played(sizes.len()));
    }
}

#[test]
fn prefetching_by_known_sizes_spreads_a_busy_scene_over_the_buffer() {
    use mocha_prefetch::{Playhead, Prefetcher, Smoothed, WorkAhead};

    // Seconds 40 to 50 have ten times the bytes of the others.
    let offset = |second: u64| 1000 * second + 9000 * (second.clamp(40, 50) - 40);
    let offsets: Vec<_> = (0..=100).map(offset).collect();
    let peak = |prefetcher: &dyn Prefetcher| {
        let (mut had, mut peak) = (offset(3), 0);
        for second in 0..100 {
            let mut playhead = Playhead::new(offset(second), 1900, 1);
            (playhead.offsets, playhead.step) = (&offsets, Duration::from_secs(1));
            (playhead.wanted_to, playhead.elapsed) = (had, Duration::from_secs(second.min(1)));
            let mut parts = Vec::new();
            prefetcher.wants(&playhead, &mut parts);
            let end = parts[0].span.end;
            assert!(
                (offset(second + 1)..=offset(second + 21)).contains(&end),
                "{second}"
            );
            (had, peak) = (end, peak.max(end.saturating_sub(had)));
        }
        peak
    };
    // At second 20 nothing of the scene fits in the buffer, and at 49 all of it is due.
    let least = 100_000 / 29;
    let smoothed = Smoothed::from(WorkAhead::new(1.1, Duration::from_secs(20)).unwrap());
    assert!(
        (least..=least + 2).contains(&peak(&smoothed)),
        "{}",
        peak(&smoothed)
    );
}
