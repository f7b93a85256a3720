//! Handing fetches to the host, and dealing with those that fall short.

use std::ops::Range;
use std::time::Duration;

use super::viewers::layer_bit;
use super::{Engine, TrackId};
use crate::prefetch::{Ended, Order};
use crate::store::LayerId;
use crate::{FetchId, Key, Part, Payload};

impl<K: Key, P: Payload> Engine<K, P> {
    pub(crate) fn poll_order(&mut self) -> Option<Order<TrackId>> {
        self.expire_loads();
        self.expire_writers();
        self.scheduler
            .expire(self.now)
            .into_iter()
            .for_each(|ended| self.fell_short(ended));
        let order = match self.scheduler.poll_order(self.now) {
            Some(order @ Order::Fetch { .. }) => {
                self.yield_link_to_viewers();
                Some(order)
            }
            order => order.or_else(|| self.poll_offline()),
        };
        if order.is_none() {
            (self.host.woken, self.host.timeout) = (false, self.poll_timeout());
        }
        order
    }

    pub(crate) fn poll_timeout(&self) -> Option<Duration> {
        let fetches = if self.scheduler.fetches() > 0 {
            self.scheduler.poll_timeout()
        } else {
            self.offline.poll_timeout()
        };
        let writers = self.check_writers_at.filter(|_| !self.writing.is_empty());
        [fetches, writers, self.loads_timeout()]
            .into_iter()
            .flatten()
            .min()
    }

    pub(crate) fn adopt(&mut self, at: LayerId, span: Range<u64>) -> Option<FetchId> {
        self.streams.get(at.stream)?;
        Some(
            self.scheduler
                .adopt(&(at.stream, at.track), Part::new(at.layer, span), self.now),
        )
    }

    pub(crate) fn is_pending(&self, fetch: FetchId) -> bool {
        self.scheduler.is_pending(fetch)
    }

    pub(crate) fn finish(&mut self, fetch: FetchId) {
        if let Some(ended) = self.scheduler.finish(fetch) {
            self.fell_short(ended);
        }
    }

    /// Asks again for the rest of a fetch that brought something, and reports one that did not.
    fn fell_short(&mut self, ended: Ended<TrackId>) {
        let (id, track) = ended.key;
        self.stats.failed_fetches += u64::from(!ended.progressed);
        let stream = self.streams.get_mut(id).filter(|_| !ended.progressed);
        if let Some(broadcast) = stream.and_then(|stream| stream.broadcasts.get_mut(track)) {
            // The first part is the one that failed. The others may never have been tried.
            (ended.parts.iter().take(1)).for_each(|part| broadcast.fail(part.span.clone()));
        }
        let seated = self
            .streams
            .get(id)
            .into_iter()
            .flat_map(|stream| &stream.viewers)
            .copied();
        let affected: Vec<_> = seated
            .filter(|index| ended.viewers.contains(&self.viewers[*index].id))
            .collect();
        for index in affected {
            if ended.progressed {
                self.plan(index);
                continue;
            }
            let viewer = &mut self.viewers[index];
            viewer.resume_at = self.now.saturating_add(self.prefetcher.period());
            let awaited = ended
                .parts
                .iter()
                .filter(|part| viewer.waits_for(track, part.layer, &part.span));
            let failed = awaited.fold(0, |layers, part| layers | layer_bit(part.layer));
            viewer.failed |= failed;
            self.wakers
                .extend(viewer.waker.clone().filter(|_| failed != 0));
        }
    }
}
