//! `/metrics`, in Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

use super::figures::Figure;
use crate::Counters;
use crate::serve::{BOUNDS, Latencies, Tally};

/// Everything at one moment.
#[derive(Debug)]
struct Snapshot {
    figures: Vec<Figure>,
    /// With their routes.
    tallies: Vec<(String, Tally)>,
}

pub(super) fn encode(figures: Vec<Figure>, counters: &Counters) -> String {
    let mut tallies = Vec::new();
    for (route, meter) in counters.routes() {
        tallies.extend(meter.tallies().map(|tally| (route.clone(), tally)));
    }
    let (mut registry, mut page) = (Registry::with_prefix("mocha"), String::new());
    registry.register_collector(Box::new(Snapshot { figures, tallies }));
    text::encode_registry(&mut page, &registry).expect("a string takes any text");
    page
}

impl Collector for Snapshot {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        for figure in &self.figures {
            let name = figure
                .name
                .replace(|c: char| !c.is_ascii_alphanumeric(), "_");
            let help = figure.help.replace('\\', r"\\").replace('\n', r"\n");
            let (name, kind) = match figure.only_grows {
                true => (name + "_total", MetricType::Counter),
                false => (name, MetricType::Gauge),
            };
            // In this format, unlike OpenMetrics, a counter's family is named as its samples are.
            // `encode_counter` would add a second suffix.
            encoder
                .encode_descriptor(&name, &help, None, kind)?
                .encode_gauge(&figure.value)?;
        }
        if self.tallies.is_empty() {
            return Ok(());
        }
        let mut family = |name, help, kind, encode: &dyn Fn(MetricEncoder<'_>) -> fmt::Result| {
            encode(encoder.encode_descriptor(name, help, None, kind)?)
        };
        family(
            "requests_total",
            "Requests that have ended.",
            MetricType::Counter,
            &|out| self.totals(out, |tally| tally.whole.buckets.iter().sum()),
        )?;
        family(
            "response_bytes_total",
            "Bytes of their bodies.",
            MetricType::Counter,
            &|out| self.totals(out, |tally| tally.bytes),
        )?;
        family(
            "first_byte_seconds",
            "Time until a response began.",
            MetricType::Histogram,
            &|out| self.histograms(out, |tally| &tally.first_byte),
        )?;
        family(
            "request_duration_seconds",
            "Time until it ended.",
            MetricType::Histogram,
            &|out| self.histograms(out, |tally| &tally.whole),
        )
    }
}

impl Snapshot {
    fn totals(&self, mut out: MetricEncoder<'_>, value: fn(&Tally) -> u64) -> fmt::Result {
        let mut sums = BTreeMap::<_, u64>::new();
        for (route, tally) in &self.tallies {
            *sums.entry((route, tally.status, tally.cache)).or_default() += value(tally);
        }
        sums.into_iter()
            .try_for_each(|((route, status, cache), sum)| {
                let status = status.to_string();
                let labels = [("route", &**route), ("status", &status), ("cache", cache)];
                out.encode_family(&labels)?.encode_gauge(&sum)
            })
    }

    fn histograms(
        &self,
        mut out: MetricEncoder<'_>,
        value: fn(&Tally) -> &Latencies,
    ) -> fmt::Result {
        let seconds = |micros| {
            if micros == u64::MAX {
                f64::INFINITY
            } else {
                micros as f64 / 1e6
            }
        };
        let mut sums = BTreeMap::new();
        for (route, tally) in &self.tallies {
            let empty = (0.0, BOUNDS.map(|bound| (seconds(bound), 0)));
            let (sum, buckets) = sums.entry((route, tally.cache)).or_insert(empty);
            *sum += seconds(value(tally).micros);
            (buckets.iter_mut().zip(value(tally).buckets))
                .for_each(|(bucket, more)| bucket.1 += more);
        }
        sums.into_iter()
            .try_for_each(|((route, cache), (sum, buckets))| {
                let count = buckets.iter().map(|bucket| bucket.1).sum();
                out.encode_family(&[("route", &**route), ("cache", cache)])?
                    .encode_histogram::<NoLabelSet>(sum, count, &buckets, None)
            })
    }
}
