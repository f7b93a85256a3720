use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use mocha_prefetch::{Batching, Order, Part, Scheduler};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

const NOW: Duration = Duration::ZERO;

fn cells(parts: &[Part]) -> BTreeSet<(u8, u64)> {
    parts
        .iter()
        .flat_map(|part| part.span.clone().map(|position| (part.layer, position)))
        .collect()
}

#[test]
fn ranges_stay_within_runs() {
    let mut scheduler = Scheduler::new(Duration::MAX);
    scheduler.request(&(), 1, &[Part::new(0, 3..11)], Batching::Ranges { run: 4 });
    for span in [3..4, 4..8, 8..11] {
        assert!(
            matches!(scheduler.poll_order(NOW), Some(Order::Fetch { parts, .. }) if parts == [Part::new(0, span)])
        );
    }
    assert_eq!(scheduler.poll_order(NOW), None);
}

#[test]
fn a_new_list_restates_what_is_still_due_in_its_own_order() {
    let mut scheduler = Scheduler::new(Duration::MAX);
    scheduler.request(
        &(),
        1,
        &[Part::new(0, 0..8), Part::new(1, 0..8)],
        Batching::Ordered,
    );
    let Some(Order::Fetch { id: first, .. }) = scheduler.poll_order(NOW) else {
        panic!()
    };
    let next = [Part::new(0, 6..9), Part::new(1, 1..9)];
    scheduler.request(&(), 1, &next, Batching::Ordered);
    assert!(
        matches!(scheduler.poll_order(NOW), Some(Order::Fetch { parts, replaces, .. }) if parts == next && replaces == Some(first))
    );
    assert_eq!(scheduler.poll_order(NOW), Some(Order::Cancel(first)));
}

#[test]
fn the_first_answer_to_a_fetch_gives_the_origins_delay() {
    let mut scheduler = Scheduler::new(Duration::MAX);
    scheduler.request(&(), 1, &[Part::new(0, 0..8)], Batching::Ordered);
    scheduler.poll_order(Duration::from_millis(20));
    let mut answer =
        |span, at| scheduler.arrived(&(), &Part::new(0, span), Duration::from_millis(at));
    assert_eq!(
        [answer(0..1, 70), answer(1..2, 90)],
        [Some(Duration::from_millis(50)), None]
    );
}

#[test]
fn what_one_request_cannot_start_follows_as_fetches_end() {
    let whole = vec![Part::new(0, 0..200)];
    let apart: Vec<_> = (0..200)
        .map(|at| Part::new(0, 2 * at..2 * at + 1))
        .collect();
    let one_each = Batching::Ranges { run: 1 };
    for (wanted, batching) in [
        (&whole, one_each),
        (&apart, one_each),
        (&apart, Batching::Ordered),
    ] {
        let mut scheduler = Scheduler::new(Duration::MAX);
        scheduler.request(&(), 1, wanted, batching);
        let mut fetched = Vec::new();
        while let Some(Order::Fetch { id, parts, .. }) = scheduler.poll_order(NOW) {
            assert!(scheduler.fetches() <= 32);
            // Every third fails, which is the caller's to retry.
            if fetched.len() % 3 != 0 {
                parts
                    .iter()
                    .for_each(|part| _ = scheduler.arrived(&(), part, NOW));
            }
            scheduler.finish(id);
            fetched.extend(parts);
        }
        assert_eq!((fetched.len(), cells(&fetched)), (200, cells(wanted)));
    }
}

#[test]
fn nothing_follows_for_a_viewer_who_has_left() {
    let mut scheduler = Scheduler::new(Duration::MAX);
    scheduler.request(&(), 1, &[Part::new(0, 0..200)], Batching::Ranges { run: 1 });
    scheduler.request(&(), 2, &[Part::new(0, 0..1)], Batching::Ranges { run: 1 });
    scheduler.release(&(), 1);
    scheduler.arrived(&(), &Part::new(0, 0..1), NOW);
    assert_eq!((scheduler.fetches(), scheduler.poll_order(NOW)), (0, None));
}

fn part() -> impl Strategy<Value = Part> {
    (0..2u8, 0..30u64, 0..8u64)
        .prop_map(|(layer, start, length)| Part::new(layer, start..start + length))
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..Config::default() })]

    #[test]
    fn whatever_a_viewer_lacks_is_on_its_way_exactly_once(
        batching in prop_oneof![Just(Batching::Ordered), Just(Batching::Ranges { run: 8 })],
        calls in vec((0..5u64, vec(part(), 0..3)), 0..60),
    ) {
        let mut scheduler = Scheduler::new(Duration::MAX);
        let (mut lacks, mut fetches) = (BTreeMap::new(), BTreeMap::new());
        for (viewer, parts) in calls.into_iter().chain((0..4).map(|viewer| (viewer, Vec::new()))) {
            if viewer < 4 {
                scheduler.request(&(), viewer, &parts, batching);
                lacks.insert(viewer, cells(&parts));
            } else {
                parts.iter().for_each(|part| _ = scheduler.arrived(&(), part, NOW));
                lacks.values_mut().chain(fetches.values_mut()).for_each(|due| *due = &*due - &cells(&parts));
                fetches.retain(|_, due: &mut BTreeSet<_>| !due.is_empty());
            }
            while let Some(order) = scheduler.poll_order(NOW) {
                match order {
                    Order::Fetch { id, parts, .. } => prop_assert!(fetches.insert(id, cells(&parts)).is_none()),
                    Order::Cancel(id) => prop_assert!(fetches.remove(&id).is_some()),
                }
            }
            let coming: BTreeSet<_> = fetches.values().flatten().copied().collect();
            prop_assert_eq!(coming.len(), fetches.values().map(BTreeSet::len).sum::<usize>());
            prop_assert!(lacks.values().all(|lack| lack.is_subset(&coming)));
            prop_assert_eq!(scheduler.fetches(), fetches.len());
        }
        prop_assert!(fetches.is_empty());
    }
}
