//! `demand` on workloads that are meant to beat it, and the costs that operators pay for.

use clap::ValueEnum;
use mocha_cache::policies::by_name;
use mocha_cache::prefetch::Valleys;
use mocha_sim::replay::{Measures, Playback, Simulation, cache};
use mocha_sim::trace::{ViewReader, Viewing, write_viewings};
use mocha_sim::workload::{Scene, Workload};

use crate::{mixed, seconds};

fn simulation(policy: &str, capacity: u64, chunk: f64) -> Simulation {
    let playback = Playback {
        chunk: seconds(chunk),
        ..Playback::default()
    };
    Simulation::new(cache(capacity).policy(by_name(policy).unwrap()), playback).unwrap()
}

fn play(mut simulation: Simulation, views: &[Viewing]) -> Measures {
    simulation.skip_fetches(true);
    simulation
        .play(views.iter().cloned().map(Ok), None)
        .unwrap()
}

#[test]
fn in_every_scene_demand_beats_or_stays_close_to_lru_and_s3_fifo() {
    for &scene in Scene::value_variants() {
        let workload = Workload {
            views: if scene == Scene::Scrubbing { 200 } else { 700 },
            gap: seconds(10.0),
            titles: 100,
            shortest: seconds(60.0),
            longest: seconds(180.0),
            ..Workload::default()
        };
        let views = workload.stage(&[scene]).unwrap();
        let [demand, lru, s3_fifo] = ["demand", "lru", "s3-fifo"]
            .map(|policy| play(simulation(policy, 250_000_000, 10.0), &views).origin_bytes as f64);
        let most = match scene {
            Scene::Live => 1.0,
            Scene::LiveMix => 0.95,
            // In so short a run, learning these two patterns costs it 2.5%.
            Scene::Loop | Scene::Files => 1.03,
            _ => 1.02,
        };
        let ratio = demand / lru.min(s3_fifo);
        assert!(ratio <= most, "{ratio} in {scene:?}");
    }
}

#[test]
fn skipping_the_fetches_changes_no_figure_of_a_general_policy() {
    let views = mixed(1).stage(&[Scene::LiveMix]).unwrap();
    for policy in ["lru", "s3-fifo", "gdsf"] {
        let new = || simulation(policy, 60_000_000, 10.0);
        let fetched = new().play(views.iter().cloned().map(Ok), None).unwrap();
        assert!(fetched.replacements > 0);
        assert_eq!(play(new(), &views), fetched, "{policy}");
    }
}

#[test]
fn viewers_and_broadcasts_survive_a_trace_file_and_are_checked() {
    let views = mixed(2).stage(&[Scene::LiveMix, Scene::Series]).unwrap();
    let mut text = Vec::new();
    write_viewings(views.clone(), &mut text).unwrap();
    let read = |text: &[u8]| -> anyhow::Result<Vec<_>> {
        ViewReader::new(text, None)?.viewings().collect()
    };
    let again = read(&text).unwrap();
    assert_eq!(again.len(), views.len());
    for number in 0..views.len() {
        assert_eq!(again[number].broadcast, views[number].broadcast);
        let first = |all: &[Viewing]| all.iter().position(|it| it.viewer == all[number].viewer);
        assert_eq!(first(&again), first(&views));
    }
    for (rows, cause) in [
        ("100,a,900,1,95,99,1,10,", "start 95 is not on the air yet"),
        ("100,a,900,1,5,99,1,10,60", "start 5 has left the window"),
        (
            "100,a,900,1,5,9,1,10,\n100,a,900,1,5,9,1,,",
            "another aired",
        ),
    ] {
        let text = format!("time,title,duration,bitrates,start,end,layers,aired,window\n{rows}\n");
        let error = format!("{:#}", read(text.as_bytes()).unwrap_err());
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn filling_off_peak_lowers_the_95th_percentile() {
    let workload = Workload {
        views: 400,
        gap: seconds(216.0),
        titles: 1000,
        shortest: seconds(5400.0),
        longest: seconds(7200.0),
        ..Workload::default()
    };
    let views = workload.stage(&[Scene::Daily]).unwrap();
    let new = || simulation("demand", 200_000_000_000, 300.0);
    let (plain, mut filled) = (play(new(), &views), new());
    filled.fill_off_peak(Valleys::up_to(plain.peak_rate / 100 * 88));
    let filled = play(filled, &views);
    assert_eq!(filled.requested_bytes, plain.requested_bytes);
    assert!(
        filled.peak_rate < plain.peak_rate / 100 * 95,
        "{filled:?} {plain:?}"
    );
    assert!(
        filled.origin_bytes < plain.origin_bytes / 100 * 115,
        "{filled:?} {plain:?}"
    );
}
