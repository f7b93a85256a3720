//! What must hold after every call, after each read, and at the end.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering;
use std::time::Duration;

use mocha_cache::Read;

use super::{LANES, LENGTH, Model, Watcher};

impl Model {
    pub(super) fn check_holdings(&mut self) {
        let mut stored = 0;
        for (source, lane) in self
            .current
            .values()
            .flat_map(|source| LANES.map(|lane| (source, lane)))
        {
            let held = source.positions(lane);
            let missing: BTreeSet<_> = source
                .stream
                .missing(lane.0, lane.1, 0..u64::MAX)
                .flatten()
                .collect();
            assert_eq!(missing, &(0..LENGTH).collect() - &held);
            stored += held.len() as u64 * (2 - u64::from(lane.0));
        }
        let stats = self.cache.stats();
        assert_eq!(
            (stats.stored_bytes, stats.streams),
            (stored, self.current.len() as u64)
        );
        assert!(stored <= self.capacity);
        assert_eq!(
            stats.viewers,
            self.watchers
                .iter()
                .filter(|watcher| self.is_current(&watcher.source))
                .count() as u64
        );
        for pin in self
            .pins
            .iter_mut()
            .filter(|pin| pin.source.stream.description().is_some())
        {
            let held = pin
                .source
                .positions(pin.lane)
                .into_iter()
                .filter(|position| pin.span.contains(position))
                .collect();
            assert!(pin.held.is_subset(&held), "a pinned chunk was evicted");
            pin.held = held;
        }
    }

    pub(super) fn wind_down(mut self) {
        self.watchers.clear();
        self.pins.clear();
        self.cache.evict(u64::MAX, self.now);
        let stats = self.cache.stats();
        assert_eq!(
            [
                stats.viewers,
                stats.pins,
                stats.pass_through_bytes,
                stats.stored_bytes,
                stats.chunks
            ],
            [0; 5]
        );
        assert!(
            stats.fetches <= 1,
            "only an off-line fetch can outlive the viewers"
        );
    }
}

impl Watcher {
    pub(super) fn read(&mut self, layer: u8, position: u64, now: Duration) {
        self.woken.0.store(false, Ordering::Relaxed);
        let lane = (self.viewer.track(), layer);
        let (exists, gone) = (
            LANES.contains(&lane) && position < LENGTH,
            self.source.stream.description().is_none(),
        );
        let stored = self.source.positions(lane).contains(&position);
        let read = self.viewer.read(layer, position, now);
        self.pending = matches!(read, Read::Pending).then_some(layer);
        match read {
            Read::Ready { chunk, hit } => {
                self.source.check(lane, position, &chunk);
                assert!(stored || !hit);
            }
            Read::Pending | Read::Failed => assert!(exists && !gone && !stored),
            Read::End => assert!(!exists && lane.0 < 2),
            Read::NoSuchTrack => assert!(lane.0 >= 2),
            _ => assert!(gone),
        }
    }
}
