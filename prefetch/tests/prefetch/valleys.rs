//! The level up to which quiet hours are filled.

use std::f64::consts::TAU;
use std::time::Duration;

use mocha_prefetch::Valleys;

const DAY: u64 = 86_400;

/// Viewers' bytes per second: from 200 at night to 1,800 at the peak.
fn wanted(time: u64) -> f64 {
    1000.0 - 800.0 * (TAU * time as f64 / DAY as f64).cos()
}

#[test]
fn filling_tops_each_interval_up_to_the_level_and_never_beyond() {
    let (mut valleys, mut total) = (Valleys::up_to(1200), 0);
    for interval in (0..DAY).step_by(300) {
        let before = total;
        for time in (interval..interval + 300).step_by(30) {
            total += valleys.allowance(total, Duration::from_secs(time)) + 30 * wanted(time) as u64;
        }
        let rate = (total - before) as f64 / 300.0;
        assert!(
            rate < 1.02 * wanted(interval + 150).max(1200.0),
            "{rate} at {interval}"
        );
        assert!(rate > 1050.0 || interval > DAY / 2, "{rate} at {interval}");
    }
}

#[test]
fn a_learnt_level_waits_for_a_day_and_settles_just_under_a_peak_that_cannot_be_moved() {
    let (mut valleys, mut total, mut at_night) = (Valleys::learnt(), 0, 0.0);
    for time in (0..10 * DAY).step_by(30) {
        let allowance = valleys.allowance(total, Duration::from_secs(time));
        assert!(time >= DAY || allowance == 0);
        total += allowance + 30 * wanted(time) as u64;
        if time % DAY == 0 {
            at_night = allowance as f64 / 30.0 + wanted(time);
        }
    }
    assert!((1620.0..1800.0).contains(&at_night), "{at_night}");
}
