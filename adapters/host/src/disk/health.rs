//! The log lines that tell an operator how the disk is doing.

use std::path::Path;
use std::time::{Duration, Instant};

use mocha_cache::TierStats;

/// The least time between two lines about errors or damage that goes on.
const REPEAT: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Health {
    told_of_rebuild: bool,
    told_of_load: bool,
    degraded: bool,
    errors: Repeated,
    damaged: Repeated,
}

#[derive(Default)]
struct Repeated {
    count: u64,
    told: Option<Instant>,
}

impl Repeated {
    /// How many more there are than were last told of, if it is time to tell.
    fn news(&mut self, count: u64) -> Option<u64> {
        let is_due = count > self.count && self.told.is_none_or(|told| told.elapsed() >= REPEAT);
        is_due.then(|| {
            self.told = Some(Instant::now());
            count - std::mem::replace(&mut self.count, count)
        })
    }
}

impl Health {
    /// Logs what has changed since the last call.
    pub(super) fn report(
        &mut self,
        folder: &Path,
        stats: &TierStats,
        last_error: &str,
        is_alone: bool,
    ) {
        let (folder, disk) = (folder.display(), &stats.disk);
        if let Some(error) = stats.refused.as_ref().filter(|_| !self.told_of_load) {
            self.told_of_load = true;
            tracing::error!("the folder {folder} is left untouched: {error}");
        }
        if disk.rebuilt && !std::mem::replace(&mut self.told_of_rebuild, true) {
            tracing::warn!(
                "the index in {folder} is missing or damaged, and is rebuilt from the records"
            );
        }
        if !disk.loading && !std::mem::replace(&mut self.told_of_load, true) {
            tracing::info!("the cache in {folder} is loaded");
        }
        if let Some(count) = self.errors.news(disk.errors) {
            tracing::warn!("{count} disk error(s) in {folder}, the last: {last_error}");
        }
        if let Some(count) = self.damaged.news(disk.damaged) {
            tracing::warn!("{count} damaged record(s) in {folder} are treated as misses");
        }
        let meanwhile = if is_alone {
            "caching in memory only"
        } else {
            "new chunks go to the other disks"
        };
        let degraded = stats.degraded && !disk.loading;
        match (std::mem::replace(&mut self.degraded, degraded), degraded) {
            (false, true) => {
                tracing::warn!("the disk of {folder} is full, failing or stalled: {meanwhile}")
            }
            (true, false) => tracing::info!("the disk of {folder} works again"),
            _ => {}
        }
    }
}
