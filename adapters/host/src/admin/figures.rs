//! The numbers behind `/stats` and `/metrics`.

use std::collections::HashSet;

use mocha_cache::Key;
use serde_json::Value;

use crate::Host;

/// One number at one moment.
#[derive(Debug)]
pub(super) struct Figure {
    pub(super) name: &'static str,
    pub(super) value: u64,
    pub(super) help: &'static str,
    pub(super) only_grows: bool,
}

impl Figure {
    fn total(name: &'static str, value: u64, help: &'static str) -> Self {
        Self {
            name,
            value,
            help,
            only_grows: true,
        }
    }

    fn level(name: &'static str, value: u64, help: &'static str) -> Self {
        Self {
            name,
            value,
            help,
            only_grows: false,
        }
    }
}

#[rustfmt::skip]
pub(super) fn gather<K: Key>(host: &Host<K>) -> Vec<Figure> {
    let (cache, counters) = (host.cache().stats(), host.counters());
    // Read first, so that hits never seem to pass what was served.
    let hit_bytes = counters.hit_bytes();
    let mut figures = vec![
        Figure::level("capacity_bytes", cache.capacity_bytes, "The most bytes that are stored."),
        Figure::level("stored_bytes", cache.stored_bytes, "Bytes stored."),
        Figure::total("served_bytes", counters.served_bytes(), "Media bytes sent to viewers."),
        Figure::total("hit_bytes", hit_bytes, "Served bytes that were hits."),
        Figure::total("origin_bytes", counters.origin_bytes(), "Media bytes received from the origin."),
        Figure::level("viewers", counters.viewers(), "Viewers being served."),
        Figure::level("streams", cache.streams, "Streams open."),
        Figure::level("chunks", cache.chunks, "Chunks stored."),
        Figure::level("pins", cache.pins, "Spans kept from eviction."),
        Figure::level("fetches", cache.fetches, "Fetches queued or under way."),
        Figure::level("pass_through_bytes", cache.pass_through_bytes, "Bytes on their way to viewers and not stored."),
        Figure::total("chunk_hits", cache.hits, "Reads of stored chunks."),
        Figure::total("chunk_misses", cache.misses, "Reads that waited for a fetch."),
        Figure::total("inserted_bytes", cache.inserted_bytes, "Bytes offered to the cache."),
        Figure::total("refused_bytes", cache.refused_bytes, "Offered bytes that were not stored."),
        Figure::total("unread_bytes", cache.unread_bytes, "Bytes prefetched for a viewer who never read them."),
        Figure::total("evictions", cache.evictions, "Chunks evicted."),
        Figure::total("evicted_bytes", cache.evicted_bytes, "Bytes evicted."),
        Figure::total("failed_fetches", cache.failed_fetches + counters.failed_fetches.get(), "Fetches that brought nothing."),
    ];
    if let Some(tier) = host.disk().map(|disk| disk.stats()) {
        figures.extend([
            Figure::level("disk_bytes", tier.disk.file_bytes, "The length of the cache's files, at most."),
            Figure::level("disk_loading", tier.disk.loading.into(), "1 while stored streams are still being found."),
            Figure::level("disk_degraded", tier.degraded.into(), "1 while new chunks stay in memory only."),
            Figure::level("disks_out", tier.disks_out, "Disks that are absent, failing or stalled."),
            Figure::level("memory_bytes", tier.memory_bytes, "Memory taken by chunks in front of the disk."),
            Figure::level("unwritten_bytes", tier.unwritten_bytes, "The part of that which is not on disk yet."),
            Figure::level("disk_reads", tier.reads, "Chunks being read from disk."),
            Figure::total("disk_read_bytes", tier.disk.read_bytes, "Bytes read from disk."),
            Figure::total("disk_written_bytes", tier.disk.written_bytes, "Bytes sent to disk."),
            Figure::total("disk_skipped_bytes", tier.skipped_bytes, "Bytes not stored because the disk was behind."),
            Figure::total("disk_errors", tier.disk.errors, "Reads, writes and syncs that failed."),
            Figure::total("damaged_records", tier.disk.damaged, "Records that failed their checks."),
            Figure::total("lost_chunks", tier.lost_chunks, "Stored chunks that could not be read back."),
        ]);
    }
    let named = counters.named().into_iter();
    figures.extend(named.map(|(name, total, help)| Figure::total(name, total, help)));
    let mut names = HashSet::new();
    figures.retain(|figure| names.insert(figure.name));
    figures
}

pub(super) fn json(figures: &[Figure]) -> Value {
    figures
        .iter()
        .map(|figure| (figure.name, figure.value))
        .collect()
}
