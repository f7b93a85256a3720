//! Cutting one stream along its rate.

use std::time::Duration;

use crate::InvalidSegmenter;
use crate::segmenter::positive;

/// How the rate of a stream varies: the bytes that it plays in each period.
///
/// ```
/// use std::time::Duration;
///
/// let profile = mocha_segmenter::RateProfile::new([4, 10, 3, 7], Duration::from_secs(1))?;
/// let split = profile.split_within(7);
/// assert_eq!((split.cut_off, split.backbone_rate, split.disk_rate), (5, 5.0, 5.0));
/// assert_eq!(split.parts(10), (5, 5));
/// # Ok::<(), mocha_segmenter::InvalidSegmenter>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RateProfile {
    /// Largest first, and never empty.
    pub(crate) sizes: Vec<u64>,
    pub(crate) period: Duration,
}

/// A stream cut at a rate (Zhang, Wang, Du and Su, 2000): the proxy stages what each period has
/// above the cut-off, and the origin sends the rest.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct RateSplit {
    /// The most bytes of a period that the origin sends.
    pub cut_off: u64,
    /// The room that the upper part takes.
    pub staged_bytes: u64,
    /// The bytes a second to reserve from the origin for each viewer.
    pub backbone_rate: f64,
    /// The bytes a second to reserve from the proxy's disk for each viewer.
    pub disk_rate: f64,
}

impl RateSplit {
    /// The lower and the upper part of a period of `bytes`.
    pub fn parts(&self, bytes: u64) -> (u64, u64) {
        (bytes.min(self.cut_off), bytes.saturating_sub(self.cut_off))
    }
}

impl RateProfile {
    /// A stream whose frames or segments have these `sizes` and each play for `period`.
    ///
    /// # Errors
    ///
    /// If the period is zero, or the sizes add up to zero or to more than a `u64` holds.
    pub fn new(
        sizes: impl IntoIterator<Item = u64>,
        period: Duration,
    ) -> Result<Self, InvalidSegmenter> {
        let mut sizes: Vec<_> = sizes.into_iter().collect();
        sizes.sort_unstable_by(|a, b| b.cmp(a));
        let total = sizes.iter().copied().try_fold(0, u64::checked_add);
        if total.is_none_or(|total| total == 0) {
            return Err(InvalidSegmenter {
                parameter: "total of sizes",
                requirement: "from 1 to 2⁶⁴ − 1",
            });
        }
        Ok(Self {
            sizes,
            period: positive("period", period)?,
        })
    }

    /// The split at `cut_off` bytes a period. From the largest size up, nothing is staged.
    pub fn split_at(&self, cut_off: u64) -> RateSplit {
        let (peak, seconds) = (self.sizes[0], self.period.as_secs_f64());
        let cut_off = cut_off.min(peak);
        let above = self.sizes.iter().take_while(|&&size| size > cut_off);
        RateSplit {
            cut_off,
            staged_bytes: above.map(|size| size - cut_off).sum(),
            backbone_rate: cut_off as f64 / seconds,
            disk_rate: (peak - cut_off) as f64 / seconds,
        }
    }

    /// The split with the lowest cut-off whose upper part fits in `space` bytes.
    pub fn split_within(&self, mut space: u64) -> RateSplit {
        let mut cut_off = self.sizes[0];
        for (periods, depth) in self.steps() {
            let lowered = depth.min(space / periods);
            (cut_off, space) = (cut_off - lowered, space - lowered * periods);
        }
        self.split_at(cut_off)
    }

    /// From the peak down: how many periods reach above the cut-off, and for how many bytes of
    /// lowering that number holds.
    pub(crate) fn steps(&self) -> impl Iterator<Item = (u64, u64)> {
        let below = self.sizes.iter().skip(1).chain([&0]);
        let depths = self.sizes.iter().zip(below).map(|(size, next)| size - next);
        (1..).zip(depths).filter(|&(_, depth)| depth > 0)
    }
}
