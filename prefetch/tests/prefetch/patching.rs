//! Batching, patching and the choice of prefixes.

use std::time::Duration;

use mocha_prefetch::{PatchedTitle, Patching, Sharing};

const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

#[test]
fn the_best_threshold_is_the_root_of_the_quadratic() {
    let (length, requests) = (7200.0, 0.05);
    let title = PatchedTitle::new(seconds(7200), 1, requests).unwrap();
    let proxy = Patching::new(Sharing::Patching, 0.3).unwrap();
    for prefix in [0, 60, 1000] {
        // λG²/2 + (1 + λv)·G = L − v, for the longest patch G.
        let (v, batch) = (prefix as f64, 1.0 + requests * prefix as f64);
        let patch = ((batch * batch + 2.0 * requests * (length - v)).sqrt() - batch) / requests;
        let threshold = proxy.threshold(&title, seconds(prefix)).as_secs_f64();
        assert!((threshold - v - patch).abs() < 1e-6, "{threshold}");
        // At the best threshold the mean viewer costs the origin as much as the last.
        let cost = proxy.cost(&title, seconds(prefix));
        assert!(
            (cost - requests * (patch + 0.3 * length)).abs() < 1e-6,
            "{cost}"
        );
    }
}

#[test]
fn a_viewer_shares_within_the_prefix_patches_after_it_and_then_opens_a_stream() {
    // The longest patch is 10 s: 0.2·10²/2 + (1 + 0.2·5)·10 = 35 − 5.
    let title = PatchedTitle::new(seconds(35), 1, 0.2).unwrap();
    let mut schedule = Patching::new(Sharing::MulticastPatching, 0.0)
        .unwrap()
        .schedule(&title, seconds(5));
    for (now, lag, origin_to, proxy_to) in [
        (100, None, 35, 35),
        (103, Some(3), 5, 3),
        (114, Some(14), 14, 14),
        (116, None, 35, 35),
    ] {
        let sent = schedule.request(seconds(now));
        assert_eq!(sent.lag, lag.map(seconds));
        assert_eq!(sent.from_origin, seconds(5)..seconds(origin_to));
        assert_eq!(sent.from_proxy, seconds(0)..seconds(proxy_to));
    }
}

#[test]
fn the_chosen_prefixes_cost_as_little_as_brute_force_finds() {
    let shapes = [(60, 1, 0.5), (25, 2, 0.1), (90, 1, 0.02)];
    let titles = shapes.map(|(length, rate, requests)| {
        PatchedTitle::new(seconds(length), rate, requests).unwrap()
    });
    for sharing in [
        Sharing::Unicast,
        Sharing::Batching,
        Sharing::Patching,
        Sharing::MulticastPatching,
    ] {
        let proxy = Patching::new(sharing, 0.2).unwrap();
        let cost = |index: usize, grains: u64| {
            proxy.cost(&titles[index], seconds(grains * 10 / shapes[index].1))
        };
        for room in [0, 3, 8, 14] {
            let splits = (0..=room).flat_map(|a| (0..=room - a).map(move |b| (a, b, room - a - b)));
            let least = splits
                .map(|(a, b, c)| cost(0, a) + cost(1, b) + cost(2, c))
                .fold(f64::MAX, f64::min);
            let prefixes = proxy.best_prefixes(&titles, room * 10, 10).unwrap();
            let bytes: u64 = prefixes
                .iter()
                .zip(shapes)
                .map(|(prefix, shape)| prefix.as_secs() * shape.1)
                .sum();
            let found: f64 = titles
                .iter()
                .zip(prefixes)
                .map(|(title, prefix)| proxy.cost(title, prefix))
                .sum();
            assert!(
                bytes <= room * 10 && (found - least).abs() < 1e-9,
                "{sharing:?} in {room}"
            );
        }
    }
}

#[test]
fn impossible_parameters_are_refused_and_extreme_ones_give_finite_costs() {
    for (length, rate, requests) in [(0, 1, 1.0), (1, 0, 1.0), (1, 1, f64::NAN), (1, 1, -1.0)] {
        assert!(PatchedTitle::new(seconds(length), rate, requests).is_err());
    }
    assert!(Patching::new(Sharing::Patching, f64::NAN).is_err());
    let proxy = Patching::new(Sharing::MulticastPatching, 1e12).unwrap();
    let title = PatchedTitle::new(Duration::MAX, u64::MAX, 1e12).unwrap();
    assert!(proxy.cost(&title, Duration::MAX).is_finite());
    assert!(proxy.best_prefixes(&[], 10, 1).is_err());
    assert!(proxy.best_prefixes(&[title], 10, 0).is_err());
    assert!(proxy.best_prefixes(&[title], 5000, 1).is_err());
}

#[test]
fn no_threshold_is_cheaper_under_multicast_than_the_one_chosen() {
    let (length, requests) = (600.0, 0.5);
    let title = PatchedTitle::new(seconds(600), 1, requests).unwrap();
    for (local, prefix) in [(0.2, 0), (0.2, 30), (3.0, 30), (3.0, 400)] {
        let cost_at = |threshold: f64| {
            let patch = (threshold - prefix as f64).max(0.0);
            let origin = length - prefix as f64 + requests * patch * patch / 2.0;
            let multicast = length + requests * threshold * threshold / 2.0;
            requests * (origin + local * multicast) / (1.0 + requests * threshold)
        };
        let costs = (0..60_000).map(|step| cost_at(f64::from(step) / 100.0));
        let least = costs.fold(f64::INFINITY, f64::min);
        let proxy = Patching::new(Sharing::MulticastPatching, local).unwrap();
        assert!((proxy.cost(&title, seconds(prefix)) / least - 1.0).abs() < 1e-6);
    }
}
