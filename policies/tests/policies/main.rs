//! The policies through their public API.

mod classic;
mod conformance;
mod demand_few_plays;
mod demand_knowledge;
mod demand_learning;
mod freshness;
mod keyed;
mod knapsack;
mod layer_popularity;
mod names;
mod prefix;
mod quality_per_byte;
mod restart;
mod segments;
mod staging;
mod test_cache;
mod two_part;

use proptest::test_runner::{Config, RngSeed};

fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}
