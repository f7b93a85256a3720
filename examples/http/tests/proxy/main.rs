//! Drives the real program over loopback, against origins that misbehave on cue.

mod bad_input;
mod bad_origins;
mod broadcasts;
#[cfg(unix)]
mod browsers;
#[cfg(unix)]
mod churn;
#[cfg(unix)]
mod cluster;
#[cfg(unix)]
mod disk;
mod downloads;
mod failover;
mod films;
mod freshness;
#[cfg(unix)]
mod gateway;
mod harm;
mod hints;
mod leaks;
mod listings;
#[cfg(unix)]
mod live_players;
mod manifests;
mod players;
mod preload;
mod privacy;
mod protocols;
mod purged_titles;
mod purging;
mod ranges;
mod restarts;
mod schemes;
mod sharing;
mod shielding;
#[cfg(target_os = "linux")]
mod soak;
mod support;
mod tiers;
mod titles;
mod variants;
mod viewers;
