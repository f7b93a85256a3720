//! Choosing the cut-offs of many streams that share a proxy.

use crate::{InvalidSegmenter, RateProfile, RateSplit};

/// A catalogue whose streams compete for a proxy's space and disk bandwidth.
///
/// Both plans give a [`RateSplit`] for each stream, in the catalogue's order, and pass neither
/// limit. The backbone must then reserve the sum of viewers × [`RateSplit::backbone_rate`].
#[derive(Clone, Debug)]
pub struct StagingPlanner {
    streams: Vec<(RateProfile, f64)>,
    disk_rate: f64,
}

impl StagingPlanner {
    /// `streams`, each with its expected number of viewers at a time, on a disk that reads
    /// `disk_rate` bytes a second. An infinite rate sets no limit.
    ///
    /// # Errors
    ///
    /// If there is no stream, a number of viewers is negative or not finite, or the rate is not
    /// above zero.
    pub fn new(
        streams: impl IntoIterator<Item = (RateProfile, f64)>,
        disk_rate: f64,
    ) -> Result<Self, InvalidSegmenter> {
        let streams: Vec<_> = streams.into_iter().collect();
        let countable = |(_, viewers): &(_, f64)| viewers.is_finite() && *viewers >= 0.0;
        let (parameter, requirement) = if streams.is_empty() {
            ("catalogue", "at least one stream")
        } else if !streams.iter().all(countable) {
            ("numbers of viewers", "finite and not negative")
        } else if disk_rate.is_nan() || disk_rate <= 0.0 {
            ("disk rate", "above zero")
        } else {
            return Ok(Self { streams, disk_rate });
        };
        Err(InvalidSegmenter {
            parameter,
            requirement,
        })
    }

    /// Stages whole streams, the most watched first, and skips those that do not fit.
    pub fn hottest_first(&self, mut space: u64) -> Vec<RateSplit> {
        let mut order: Vec<_> = self.streams.iter().enumerate().collect();
        order.sort_by(|(_, a), (_, b)| b.1.total_cmp(&a.1));
        let mut cut_offs = vec![u64::MAX; order.len()];
        let mut disk_rate = self.disk_rate;
        for (index, (profile, viewers)) in order {
            let whole = profile.split_at(0);
            let load = viewers * whole.disk_rate;
            if whole.staged_bytes <= space && load <= disk_rate {
                (space, disk_rate) = (space - whole.staged_bytes, disk_rate - load);
                cut_offs[index] = 0;
            }
        }
        self.splits(cut_offs)
    }

    /// Lowers cut-offs wherever a byte of space takes the most off the backbone.
    ///
    /// Each step down costs a stream more space than the last, and whatever leaves the backbone
    /// comes from the disk. So this order is optimal, but for the rounding to whole bytes.
    pub fn largest_reduction_first(&self, mut space: u64) -> Vec<RateSplit> {
        let mut steps = Vec::new();
        for (index, (profile, viewers)) in self.streams.iter().enumerate() {
            let gain = viewers / profile.period.as_secs_f64();
            let watched = profile.steps().filter(|_| gain > 0.0);
            steps.extend(watched.map(|(periods, depth)| (index, gain, periods, depth)));
        }
        steps.sort_by(|a, b| (b.1 / b.2 as f64).total_cmp(&(a.1 / a.2 as f64)));
        let peaks = self.streams.iter().map(|(profile, _)| profile.sizes[0]);
        let (mut cut_offs, mut disk_rate): (Vec<_>, _) = (peaks.collect(), self.disk_rate);
        for (index, gain, periods, depth) in steps {
            let lowered = depth.min(space / periods).min((disk_rate / gain) as u64);
            cut_offs[index] -= lowered;
            space -= lowered * periods;
            disk_rate -= lowered as f64 * gain;
        }
        self.splits(cut_offs)
    }

    fn splits(&self, cut_offs: Vec<u64>) -> Vec<RateSplit> {
        let profiles = self.streams.iter().map(|(profile, _)| profile);
        let pairs = profiles.zip(cut_offs);
        pairs
            .map(|(profile, cut_off)| profile.split_at(cut_off))
            .collect()
    }
}
