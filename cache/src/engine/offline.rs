//! Using the origin link while no viewer needs it.

use std::time::Duration;

use super::plan::{batching, fetch_end};
use super::{Engine, TrackId};
use crate::prefetch::{Offline, Order};
use crate::store::StreamId;
use crate::{Key, Part, Payload};

/// Stands for off-line prefetching among the scheduler's viewers.
const NOBODY: u64 = u64::MAX;
/// The link is idle once no viewer has started a fetch for this long.
const QUIET: Duration = Duration::from_secs(2);
/// The play time in one fetch, and so the most by which the budget is overdrawn.
const FETCH_SECONDS: u64 = 4;

pub(super) struct OfflineState {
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

    pub(super) fn requested(&mut self, track: TrackId, utilities: &[f64], now: Duration) {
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
}

impl<K: Key, P: Payload> Engine<K, P> {
    pub(crate) fn preload(&mut self, id: StreamId, track: u16, layers: u8) -> bool {
        let shape = self
            .streams
            .get(id)
            .and_then(|stream| stream.description.track(track));
        shape.is_some_and(|shape| {
            self.offline
                .planner
                .preload((id, track), &shape.utilities, layers, self.now)
        })
    }

    pub(super) fn poll_offline(&mut self) -> Option<Order<TrackId>> {
        if self.scheduler.fetches() > 0 || self.now < self.offline.quiet_at {
            return None;
        }
        let shape = |(id, track): TrackId| self.streams.get(id)?.description.track(track);
        let (key, part) =
            self.offline
                .planner
                .next_part(self.now, |&(id, track), layer, from| {
                    let shape = shape((id, track))?;
                    if shape.live.is_some() || !shape.is_fetched {
                        return None;
                    }
                    let from = from.max(shape.start);
                    let gap = self
                        .store
                        .reader()
                        .first_missing(id.layer(track, layer), from..u64::MAX)?;
                    let end = fetch_end(
                        shape,
                        gap.start
                            .saturating_add(shape.units_per_second.saturating_mul(FETCH_SECONDS)),
                    );
                    let run_end = match batching(shape) {
                        crate::prefetch::Batching::Ranges { run } => {
                            (gap.start - gap.start % run).saturating_add(run)
                        }
                        _ => u64::MAX,
                    };
                    Some(gap.start..gap.end.min(end).min(run_end))
                })?;
        self.scheduler.request(
            &key,
            NOBODY,
            std::slice::from_ref(&part),
            batching(shape(key)?),
        );
        self.offline.latest = Some((key, part));
        self.scheduler.poll_order(self.now)
    }

    /// Cancels the off-line fetch, to be taken up again when the link is quiet.
    pub(super) fn yield_link_to_viewers(&mut self) {
        self.offline.quiet_at = self.now.saturating_add(QUIET);
        if let Some((key, part)) = self.offline.latest.take() {
            self.scheduler.release(&key, NOBODY);
            self.offline.planner.retry(&key, &part);
        }
    }
}
