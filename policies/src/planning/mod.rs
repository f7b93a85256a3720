//! Decisions made ahead of time: which layers to load, and how often each tier is refreshed.

mod knapsack;
mod tiers;

pub use knapsack::{LayerPlan, LayerPlanner, PricedLayer, PricedTitle};
pub use tiers::TierSchedule;
