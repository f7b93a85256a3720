//! What a replay counts.

use std::time::Duration;

use crate::report::Row;

/// Totals of a replay. A request is for one chunk of one layer, or for one object; an object is
/// also a view of one chunk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Measures {
    /// All requests.
    pub requests: u64,
    /// Requests that were not served from the store.
    pub misses: u64,
    /// The bytes of all requests.
    pub requested_bytes: u64,
    /// The bytes of the requests that were served from the store.
    pub hit_bytes: u64,
    /// Everything that the origin sent, played or not.
    pub origin_bytes: u64,
    /// Everything that was stored.
    pub written_bytes: u64,
    /// What was prefetched for a viewer who never read it.
    pub unread_bytes: u64,
    /// What was fetched off-peak, ahead of need.
    pub filled_bytes: u64,
    /// The 95th percentile of the origin's bytes per second, over intervals of five minutes.
    pub peak_rate: u64,
    /// The chunks evicted.
    pub replacements: u64,
    /// The views that started.
    pub views: u64,
    /// The views that had to wait for the origin for their first chunk.
    pub delayed_starts: u64,
    /// How long they waited.
    pub start_delay: Duration,
    /// How long viewers waited later on.
    pub stall_time: Duration,
    /// The chunk-long stretches that were played, in however many layers.
    pub stretches: u64,
    /// The layers that those had, added up.
    pub delivered_layers: u64,
}

fn ratio(part: f64, whole: u64) -> f64 {
    if whole == 0 { 0.0 } else { part / whole as f64 }
}

impl Measures {
    /// The share of the requested bytes that came from the store.
    pub fn byte_hit_ratio(&self) -> f64 {
        ratio(self.hit_bytes as f64, self.requested_bytes)
    }

    /// The share of views that had to wait for their first chunk.
    pub fn delayed_start_ratio(&self) -> f64 {
        ratio(self.delayed_starts as f64, self.views)
    }

    /// The delivered quality.
    pub fn mean_delivered_layers(&self) -> f64 {
        ratio(self.delivered_layers as f64, self.stretches)
    }

    /// The columns that `replay` and `compare` print.
    pub fn row(&self) -> Row {
        Row::new()
            .with("requests", self.requests)
            .with("misses", self.misses)
            .with("requested_bytes", self.requested_bytes)
            .with("origin_bytes", self.origin_bytes)
            .with("byte_hit_ratio", self.byte_hit_ratio())
            .with("delayed_start_ratio", self.delayed_start_ratio())
            .with("replacements", self.replacements)
            .with("mean_delivered_layers", self.mean_delivered_layers())
            .with("views", self.views)
            .with(
                "mean_start_seconds",
                ratio(self.start_delay.as_secs_f64(), self.views),
            )
            .with("stall_seconds", self.stall_time.as_secs_f64())
            .join(self.costs())
            .with("unread_bytes", self.unread_bytes)
            .with("filled_bytes", self.filled_bytes)
    }

    /// What an operator pays for besides the origin's bytes.
    pub(crate) fn costs(&self) -> Row {
        Row::new()
            .with("written_bytes", self.written_bytes)
            .with(
                "written_per_served",
                ratio(self.written_bytes as f64, self.requested_bytes),
            )
            .with("p95_bytes_per_second", self.peak_rate)
    }

    /// Counts a request of an access log, which may be a hit in part.
    pub(super) fn reply(&mut self, bytes: u64, hit_bytes: u64, starts_view: bool) {
        self.request(hit_bytes, true);
        self.requested_bytes = self.requested_bytes.saturating_add(bytes - hit_bytes);
        self.misses += u64::from(hit_bytes < bytes);
        self.views += u64::from(starts_view);
        self.delayed_starts += u64::from(starts_view && hit_bytes < bytes);
    }

    /// The totals of a whole log with these requests and bytes, from those of one chunk in `sample`.
    pub(super) fn scaled(self, sample: u64, (requests, requested_bytes): (u64, u64)) -> Self {
        let times = |count: u64| count.saturating_mul(sample);
        Self {
            requests,
            misses: (ratio(self.misses as f64, self.requests) * requests as f64).round() as u64,
            requested_bytes,
            hit_bytes: requested_bytes.saturating_sub(times(self.requested_bytes - self.hit_bytes)),
            origin_bytes: times(self.origin_bytes),
            written_bytes: times(self.written_bytes),
            peak_rate: times(self.peak_rate),
            replacements: times(self.replacements),
            stretches: requests,
            delivered_layers: requests,
            ..self
        }
    }

    #[inline]
    pub(super) fn written(&mut self, bytes: u64) {
        self.written_bytes = self.written_bytes.saturating_add(bytes);
    }

    #[inline]
    pub(super) fn request(&mut self, bytes: u64, hit: bool) {
        self.requests += 1;
        self.misses += u64::from(!hit);
        self.requested_bytes = self.requested_bytes.saturating_add(bytes);
        self.hit_bytes = self.hit_bytes.saturating_add(if hit { bytes } else { 0 });
    }

    #[inline]
    pub(super) fn fetched(&mut self, bytes: u64) {
        self.origin_bytes = self.origin_bytes.saturating_add(bytes);
    }
}
