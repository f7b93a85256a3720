//! Using the origin link while no viewer needs it.

use std::time::Duration;

use super::{TrackId, batching, fetch_end};
use crate::Part;
use crate::prefetch::{Batching, Offline, Order, Scheduler};
use crate::store::{Reader, StreamId};

/// Stands for off-line prefetching among the scheduler's viewers.
const NOBODY: u64 = u64::MAX;
/// The link is idle once no viewer has started a fetch for this long.
const QUIET: Duration = Duration::from_secs(2);
/// The play time in one fetch, and so the most by which the budget is overdrawn.
const FETCH_SECONDS: u64 = 4;

pub(crate) struct OfflineState {
    planner: Offline<TrackId>,
    /// The latest off-line fetch, until a viewer needs the link.
    latest: Option<(TrackId, Part)>,
    quiet_at: Duration,
}

impl OfflineState {
    pub(super) fn new(bytes_per_second: u64) -> Self {
        Self {
            planner: Offline::new(bytes_per_second),
            latest: None,
            quiet_at: Duration::ZERO,
        }
    }

    pub(crate) fn requested(&mut self, track: TrackId, utilities: &[f64], now: Duration) {
        self.planner.requested(track, utilities, now);
    }

    pub(super) fn forget(&mut self, track: TrackId) {
        self.planner.forget(&track);
    }

    /// An origin may send more layers and tracks than were asked for, and all of them count.
    pub(super) fn charge(&mut self, stream: StreamId, bytes: u64, now: Duration) {
        if self
            .latest
            .as_ref()
            .is_some_and(|((latest, _), _)| *latest == stream)
        {
            self.planner.spent(bytes, now);
        }
    }

    pub(super) fn poll_timeout(&self) -> Option<Duration> {
        self.planner
            .poll_timeout()
            .map(|paid_at| paid_at.max(self.quiet_at))
    }

    pub(super) fn is_charging(&self) -> bool {
        self.latest.is_some()
    }

    pub(crate) fn preload(
        &mut self,
        track: TrackId,
        utilities: &[f64],
        layers: u8,
        now: Duration,
    ) -> bool {
        self.planner.preload(track, utilities, layers, now)
    }

    pub(super) fn poll<K, P>(
        &mut self,
        scheduler: &mut Scheduler<TrackId>,
        reader: &Reader<K, P>,
        now: Duration,
    ) -> Option<Order<TrackId>> {
        if scheduler.fetches() > 0 || now < self.quiet_at {
            return None;
        }
        let (key, part) = self.planner.next_part(now, |&(id, track), layer, from| {
            let description = reader.description(id)?;
            let shape = description.track(track);
            let shape = shape.filter(|shape| shape.live.is_none() && shape.is_fetched)?;
            let gap =
                reader.first_missing(id.layer(track, layer), from.max(shape.start)..u64::MAX)?;
            let most = shape.units_per_second.saturating_mul(FETCH_SECONDS);
            let end = fetch_end(shape, gap.start.saturating_add(most));
            let run_end = match batching(shape) {
                Batching::Ranges { run } => (gap.start - gap.start % run).saturating_add(run),
                _ => u64::MAX,
            };
            Some(gap.start..gap.end.min(end).min(run_end))
        })?;
        let batching = batching(reader.description(key.0)?.track(key.1)?);
        scheduler.request(&key, NOBODY, std::slice::from_ref(&part), batching);
        self.latest = Some((key, part));
        scheduler.poll_order(now)
    }

    /// Cancels the off-line fetch, to be taken up again when the link is quiet.
    pub(super) fn yield_link(&mut self, scheduler: &mut Scheduler<TrackId>, now: Duration) {
        self.quiet_at = now.saturating_add(QUIET);
        if let Some((key, part)) = self.latest.take() {
            scheduler.release(&key, NOBODY);
            self.planner.retry(&key, &part);
        }
    }
}
