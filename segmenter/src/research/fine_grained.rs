//! Fine-grained scalability: an enhancement layer that can be cut at any rate.

use std::time::Duration;

use crate::InvalidSegmenter;

/// As many as a track can have.
const MAX_LAYERS: usize = 32;

/// A base layer, and an embedded enhancement of which any first part can be decoded.
///
/// A cache holds the enhancement in slices, as layers 1 and up. It then evicts and fetches slice
/// by slice, and cuts the last one that a viewer takes at the byte. Rates are bytes a second and
/// include the base.
///
/// ```
/// use std::time::Duration;
/// use mocha_segmenter::FineGrained;
///
/// let video = FineGrained::new([(10, 30.0), (14, 34.0), (18, 36.0)])?;
/// let second = Duration::from_secs(1);
/// let slices: Vec<_> = video.slices(b"abcdefgh", second).collect();
/// assert_eq!(slices, [b"abcd", b"efgh"]);
/// assert_eq!([3, 4, 99].map(|offset| video.layer_at(offset, second)), [1, 2, 2]);
/// assert_eq!(video.layers_for(15), 3);
/// assert_eq!(video.assemble(slices, second, 15), b"abcde");
/// assert_eq!(video.quality(15), 34.5);
/// # Ok::<(), mocha_segmenter::InvalidSegmenter>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct FineGrained {
    /// The rate and the quality at the top of each layer.
    curve: Vec<(u64, f64)>,
}

impl FineGrained {
    /// Takes the rate and the quality, such as the PSNR, of the base and then at the top of each
    /// slice. Quality is linear within a slice.
    ///
    /// # Errors
    ///
    /// Unless there are 1 to 32 points, rates rise from above zero, and qualities are finite, not
    /// negative and never fall.
    pub fn new(curve: impl IntoIterator<Item = (u64, f64)>) -> Result<Self, InvalidSegmenter> {
        let video = Self {
            curve: curve.into_iter().take(MAX_LAYERS + 1).collect(),
        };
        let (parameter, requirement) = if !(1..=MAX_LAYERS).contains(&video.curve.len()) {
            ("curve", "1 to 32 points")
        } else if video.steps().any(|(rate, _)| rate == 0) {
            ("rates", "above zero and rising")
        } else if !video
            .steps()
            .all(|(_, gain)| gain.is_finite() && gain >= 0.0)
        {
            ("qualities", "finite, not negative and never falling")
        } else {
            return Ok(video);
        };
        Err(InvalidSegmenter {
            parameter,
            requirement,
        })
    }

    /// Weighs the quality of one video object against the others of its scene.
    ///
    /// # Errors
    ///
    /// Unless the relevance is from 0 to 1.
    pub fn with_relevance(self, relevance: f64) -> Result<Self, InvalidSegmenter> {
        if !(0.0..=1.0).contains(&relevance) {
            return Err(InvalidSegmenter {
                parameter: "relevance",
                requirement: "from 0 to 1",
            });
        }
        Self::new(
            self.curve
                .into_iter()
                .map(|(rate, quality)| (rate, quality * relevance)),
        )
    }

    /// The rate and the quality that each layer adds, base first. The latter are a track's
    /// utilities.
    pub fn steps(&self) -> impl Iterator<Item = (u64, f64)> {
        let below = [(0, 0.0)].into_iter().chain(self.curve.iter().copied());
        let pairs = self.curve.iter().zip(below);
        pairs.map(|(top, below)| (top.0.saturating_sub(below.0), top.1 - below.1))
    }

    /// The layers that a viewer at `rate` takes, the last of them perhaps in part. Zero if the
    /// base does not fit.
    pub fn layers_for(&self, rate: u64) -> u8 {
        if rate < self.curve[0].0 {
            return 0;
        }
        let below = self.curve.partition_point(|point| point.0 < rate);
        (below + 1).min(self.curve.len()) as u8
    }

    /// The quality of the stream when it is cut at `rate`.
    pub fn quality(&self, mut rate: u64) -> f64 {
        let taken = self.steps().take(self.layers_for(rate).into());
        taken.fold(0.0, |quality, (width, gain)| {
            let part = rate.min(width);
            rate -= part;
            quality + gain * (part as f64 / width as f64)
        })
    }

    /// Cuts the enhancement of a frame or group that plays for `duration` into layers 1 and up.
    /// The top slice takes whatever is left.
    pub fn slices<'a>(
        &self,
        mut enhancement: &'a [u8],
        duration: Duration,
    ) -> impl Iterator<Item = &'a [u8]> {
        let mut taken = 0;
        (1..self.curve.len()).map(move |layer| {
            let end = self.budget(self.curve[layer].0, duration);
            let (slice, rest) = enhancement.split_at((end - taken).min(enhancement.len()));
            (enhancement, taken) = (rest, end);
            slice
        })
    }

    /// The layer that has the byte at `offset` in the enhancement of a frame or group that plays
    /// for `duration`. This is for a codec that can be cut only between packets or frames.
    pub fn layer_at(&self, offset: usize, duration: Duration) -> u8 {
        let tops = &self.curve[1..];
        let below = tops.partition_point(|top| self.budget(top.0, duration) <= offset);
        (below + 1).min(tops.len()) as u8
    }

    /// Joins slices, from the cache and the origin alike, and drops what is above `rate`.
    pub fn assemble<'a>(
        &self,
        slices: impl IntoIterator<Item = &'a [u8]>,
        duration: Duration,
        rate: u64,
    ) -> Vec<u8> {
        let (budget, mut joined) = (self.budget(rate, duration), Vec::new());
        for slice in slices {
            joined.extend_from_slice(&slice[..slice.len().min(budget - joined.len())]);
        }
        joined
    }

    /// Divides a viewer's `rate` among the video objects of a scene, each byte to where it adds the
    /// most quality. An object whose base does not fit gets nothing.
    pub fn share(objects: &[Self], mut rate: u64) -> Vec<u64> {
        let mut steps = Vec::new();
        for (index, object) in objects.iter().enumerate() {
            // A slice cannot go before those below it.
            let mut slope = f64::INFINITY;
            for (layer, (width, gain)) in object.steps().enumerate() {
                slope = slope.min(gain / width as f64);
                steps.push((slope, index, layer, width));
            }
        }
        steps.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut shares = vec![0; objects.len()];
        for (_, index, layer, width) in steps {
            if (layer == 0 && width <= rate) || shares[index] > 0 {
                shares[index] += width.min(rate);
                rate -= width.min(rate);
            }
        }
        shares
    }

    /// The bytes of enhancement that `rate` allows in `duration`. The top rate allows all.
    fn budget(&self, rate: u64, duration: Duration) -> usize {
        if self.curve.last().is_some_and(|top| rate >= top.0) {
            return usize::MAX;
        }
        (rate.saturating_sub(self.curve[0].0) as f64 * duration.as_secs_f64()) as usize
    }
}
