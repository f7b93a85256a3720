//! The keyed cache, and policies used through it.

use std::collections::BTreeMap;
use std::time::Duration;

use mocha_policies::{Keyed, Policy, WriteBudget, by_name, names};
use proptest::prelude::*;

use crate::seeded;

const DAY: u64 = 86_400;

fn budgeted(name: &str, bytes: u64) -> Box<dyn Policy> {
    Box::new(WriteBudget::new(by_name(name).unwrap(), bytes))
}

/// A title of `count`, of which the first are far more popular.
fn skewed(rng: &mut fastrand::Rng, count: f64) -> u32 {
    (count * rng.f64().powi(3)) as u32
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn it_gives_the_last_value_or_none_and_keeps_to_its_capacity(
        steps in prop::collection::vec((0..5_u8, 0..4_u8, 0..6_u32, 0..40_u64), 0..200),
    ) {
        for (name, _) in names() {
            let mut cache = Keyed::with_policy(100, by_name(name).unwrap(), 1);
            let (mut model, mut now) = (BTreeMap::new(), Duration::ZERO);
            for (step, &(kind, title, number, bytes)) in steps.iter().enumerate() {
                now += Duration::from_secs(bytes);
                let last = model.get(&(title, number)).copied();
                let found = match kind {
                    0 => cache.get(&title, number, now).copied(),
                    1 => cache.get_for(bytes % 3, &title, number, now).copied(),
                    2 => {
                        model.remove(&(title, number));
                        cache.remove(&title, number, now)
                    }
                    _ => {
                        cache.describe(&title, 6, Duration::from_secs(bytes), now);
                        model.insert((title, number), (step, bytes));
                        let is_kept = cache.insert(title, number, (step, bytes), bytes, now);
                        prop_assert_eq!(cache.get(&title, number, now).is_some(), is_kept);
                        None
                    }
                };
                prop_assert!(found.is_none() || found == last, "{}", name);
                prop_assert!(cache.bytes() <= 100);
            }
            let held = model.keys().filter_map(|(title, number)| Some(cache.get(title, *number, now)?.1));
            prop_assert_eq!(held.sum::<u64>(), cache.bytes());
        }
    }
}

#[test]
fn demand_beats_the_general_policies_though_no_viewer_says_that_it_left() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut reads = Vec::new();
    for viewer in 0..1200_u64 {
        let (title, chunks) = (skewed(&mut rng, 200.0), skewed(&mut rng, 60.0) + 1);
        reads.extend((0..chunks).map(|n| (viewer * 3 + u64::from(n) * 4, viewer, title, n)));
    }
    reads.sort_unstable();
    let misses = ["demand", "lru", "s3-fifo"].map(|name| {
        let mut cache = Keyed::with_policy(600, by_name(name).unwrap(), 0);
        let missed = reads.iter().filter(|&&(time, viewer, title, number)| {
            let now = Duration::from_secs(time);
            let is_miss = cache.get_for(viewer, &title, number, now).is_none();
            if is_miss {
                cache.insert(title, number, (), 1, now);
            }
            is_miss
        });
        missed.count()
    });
    assert!(misses[0] < misses[1].min(misses[2]), "{misses:?}");
}

#[test]
fn a_budget_holds_in_any_24_hours_and_goes_to_what_is_read_most() {
    for name in ["demand", "lru"] {
        let mut cache = Keyed::with_policy(1_000_000, budgeted(name, 150), 0);
        let (mut rng, mut writes, mut hits) = (fastrand::Rng::with_seed(1), Vec::new(), 0);
        for time in (0..3 * DAY).step_by(40) {
            // Half of the requests are for 40 objects that change each day, and half never recur.
            let title = if rng.bool() {
                time / DAY * 40 + rng.u64(..40)
            } else {
                1000 + time
            };
            let now = Duration::from_secs(time);
            if cache.get(&title, 0, now).is_some() {
                hits += 1;
            } else if cache.insert(title, 0, (), 1, now) {
                writes.push(time);
            }
        }
        assert!(writes.windows(151).all(|run| run[150] - run[0] >= DAY));
        // Of 3,240 requests for the popular objects, 120 are their first.
        assert!(
            hits > 2500,
            "{name}: {hits} hits from {} writes",
            writes.len()
        );
    }
}

#[test]
fn a_restart_does_not_renew_the_budget_and_its_state_suits_the_bare_policy() {
    for name in ["demand", "lru", "mocha"] {
        let mut policy = budgeted(name, 100);
        let chunk = |id| mocha_policies::ChunkInfo::object(id, 60);
        let hours = |hours: u64| Duration::from_secs(hours * 3600);
        policy.set_capacity(1000);
        assert!(policy.admit(&chunk(1), 1000, hours(50)));
        policy.insert(0, &chunk(1), hours(50));
        let state = policy.save(hours(60));
        assert_eq!(by_name(name).unwrap().restore(&state, hours(0)), Ok(()));

        let mut policy = budgeted(name, 100);
        policy.set_capacity(1000);
        policy.restore(&state, hours(0)).unwrap();
        assert!(!policy.admit(&chunk(2), 1000, hours(13)));
        assert!(policy.admit(&chunk(2), 1000, hours(15)));
    }
}
