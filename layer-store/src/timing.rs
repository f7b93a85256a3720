//! When the bytes of a file play.

use std::sync::Arc;
use std::time::Duration;

/// The offsets in a file that play at evenly spaced times. Between two, play is taken to be steady.
///
/// ```
/// use std::time::Duration;
/// use mocha_layer_store::Timing;
///
/// let seconds = Duration::from_secs;
/// let timing = Timing::new(&[(seconds(0), 100), (seconds(10), 200), (seconds(20), 1200)]).unwrap();
/// assert_eq!(timing.offset_at(seconds(15)), 700);
/// assert_eq!(timing.time_at(150), seconds(5));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Timing {
    step: Duration,
    offsets: Arc<[u64]>,
}

impl Timing {
    /// The most steps. They last about a second, or longer where this many would not do.
    pub const MAX_STEPS: usize = 2048;

    /// Takes times from zero to the end, with the offsets that play then. `None` if either falls,
    /// or neither time nor bytes pass.
    pub fn new(points: &[(Duration, u64)]) -> Option<Self> {
        let &(duration, end) = points.last()?;
        if !points.is_sorted_by(|a, b| a.0 <= b.0 && a.1 <= b.1) {
            return None;
        }
        let steps = duration
            .as_secs_f64()
            .round()
            .clamp(1.0, Self::MAX_STEPS as f64) as u32;
        let step = duration / steps;
        let offset_at = |time: Duration| {
            let next = points
                .partition_point(|point| point.0 <= time)
                .min(points.len() - 1);
            let ((from, start), (to, end)) = (points[next.saturating_sub(1)], points[next]);
            between(
                start,
                end,
                time.saturating_sub(from).div_duration_f64(to - from),
            )
        };
        Self::of_steps(
            step,
            (0..steps)
                .map(|index| offset_at(step * index))
                .chain([end])
                .collect(),
        )
    }

    pub(crate) fn of_steps(step: Duration, offsets: Arc<[u64]>) -> Option<Self> {
        let is_valid = (1..=u64::MAX as u128).contains(&step.as_nanos())
            && offsets.len() <= Self::MAX_STEPS + 1
            && offsets.is_sorted()
            && offsets.first() < offsets.last();
        is_valid.then_some(Self { step, offsets })
    }

    /// The time between two of its [`offsets`](Self::offsets).
    pub fn step(&self) -> Duration {
        self.step
    }

    /// What plays at time zero, after one step, and so on to the end. There are at least two.
    pub fn offsets(&self) -> &[u64] {
        &self.offsets
    }

    /// How long the file plays.
    pub fn duration(&self) -> Duration {
        self.step * (self.offsets.len() - 1) as u32
    }

    /// The mean bytes a second, and at least 1.
    pub fn bytes_per_second(&self) -> u64 {
        let bytes = self.offsets[self.offsets.len() - 1] - self.offsets[0];
        ((bytes as f64 / self.duration().as_secs_f64()).round() as u64).max(1)
    }

    /// The offset that plays at `time`, or the end.
    pub fn offset_at(&self, time: Duration) -> u64 {
        let steps = time.div_duration_f64(self.step);
        let index = (steps as usize).min(self.offsets.len() - 2);
        between(
            self.offsets[index],
            self.offsets[index + 1],
            steps - index as f64,
        )
    }

    /// When the byte at `offset` plays.
    pub fn time_at(&self, offset: u64) -> Duration {
        match self.offsets.partition_point(|&each| each <= offset) {
            0 => Duration::ZERO,
            next if next == self.offsets.len() => self.duration(),
            next => {
                let (start, end) = (self.offsets[next - 1], self.offsets[next]);
                let share = (offset - start) as f64 / (end - start) as f64;
                self.step * (next - 1) as u32 + self.step.mul_f64(share)
            }
        }
    }
}

fn between(start: u64, end: u64, share: f64) -> u64 {
    start + (((end - start) as f64 * share).round() as u64).min(end - start)
}
