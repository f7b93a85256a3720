//! The experiments of the Mocha and LRLFU papers, cut short.

use mocha_sim::paper::{EXPERIMENTS, Options};
use mocha_sim::report::Row;

pub(crate) fn rows(name: &str, requests: u64) -> Vec<Row> {
    let experiment = EXPERIMENTS
        .iter()
        .find(|experiment| experiment.name == name)
        .unwrap();
    (experiment.run)(&Options {
        requests: Some(requests),
        ..Options::default()
    })
    .unwrap()
    .rows
}

#[test]
fn the_top_stream_keeps_all_layers_a_middling_one_some_and_the_last_almost_none() {
    let rows = rows("mocha", 400);
    for (experiment, layers) in [("replacement", 4.0), ("prefetch", 6.0)] {
        let streams = rows
            .iter()
            .filter(|row| row.text("experiment") == experiment);
        let cached: Vec<_> = streams
            .map(|row| row.number("mean_cached_layers").unwrap() / layers)
            .collect();
        assert!(cached[0] > 0.9, "{cached:?}");
        assert!(
            cached.iter().any(|share| (0.25..0.75).contains(share)),
            "{cached:?}"
        );
        assert!(cached[cached.len() - 1] < 0.25, "{cached:?}");
    }
}

#[test]
fn a_seed_fixes_the_rows_and_delayed_starts_do_not_depend_on_the_segmenter() {
    let first = rows("lrlfu", 150);
    assert_eq!(first, rows("lrlfu", 150));
    assert_eq!(first.len(), 6);
    for pair in first.chunks(2) {
        assert_eq!(
            [pair[0].text("segmenter"), pair[1].text("segmenter")],
            ["pyramid", "fixed"]
        );
        assert_eq!(
            pair[0].get("delayed_start_ratio"),
            pair[1].get("delayed_start_ratio")
        );
    }
}

#[test]
fn a_gateway_that_keeps_by_value_fetches_less_than_with_all_versions_and_encodes_less_than_with_none()
 {
    let rows = rows("gateway", 400);
    let of = |keeps: &str, column| {
        let row = rows.iter().find(|row| row.text("keeps") == keeps).unwrap();
        row.number(column).unwrap()
    };
    // Without stored versions, 35% of the play costs 0.2 s a second and 25% costs 0.15 s.
    let share = of("source only", "encoding_seconds") / of("source only", "played_seconds");
    assert!((share - 0.1075).abs() < 0.02, "{share}");
    assert!(of("by value", "origin_bytes") < of("all versions", "origin_bytes"));
    assert!(of("by value", "encoding_seconds") < of("source only", "encoding_seconds"));
}
