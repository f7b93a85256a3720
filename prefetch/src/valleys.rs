//! When the link to the origin is quiet, for an operator who pays for its 95th percentile.

use std::time::Duration;

/// Transit is billed by the rates of such intervals.
const INTERVAL: Duration = Duration::from_secs(300);
/// The intervals that are watched before a level is chosen: a day's.
const WATCHED: usize = 288;
/// The first level is this share of the 95th percentile of those.
const FIRST_LEVEL: f64 = 0.83;
/// The share of intervals that may exceed the level. The bill forgives 5%.
const EXCEEDING: f64 = 0.02;
/// The share by which the level rises after an interval that exceeds it.
const STEP: f64 = 0.001;
/// An interval that is within this factor of the level has kept to it.
const TOLERANCE: f64 = 1.05;
/// Unused room under the level is kept for so many seconds, so that no interval gets much of another's.
const CARRY: f64 = 30.0;

/// Says how much may be fetched ahead of need without raising the billed rate.
///
/// Traffic is topped up to a level. The operator can name that, as with a committed rate. Otherwise it
/// is learnt from the first day, and then follows the lowest rate that all but 2% of intervals keep to.
///
/// ```
/// use std::time::Duration;
/// use mocha_prefetch::Valleys;
///
/// let mut link = Valleys::up_to(1000);
/// link.allowance(0, Duration::ZERO);
/// // Viewers took 4,000 bytes of the 10,000 that ten seconds allow.
/// assert_eq!(link.allowance(4000, Duration::from_secs(10)), 6000);
/// ```
#[derive(Clone, Debug, Default)]
pub struct Valleys {
    /// Bytes per second, or zero while the first day is watched.
    level: f64,
    is_fixed: bool,
    watched: Vec<f64>,
    /// The total and the time at the last call, and at the start of the present interval.
    marks: Option<[(u64, Duration); 2]>,
    credit: f64,
}

impl Valleys {
    /// Learns the level, and allows nothing on the first day.
    pub fn learnt() -> Self {
        Self::default()
    }

    /// Tops traffic up to `bytes_per_second`.
    pub fn up_to(bytes_per_second: u64) -> Self {
        Self {
            level: bytes_per_second as f64,
            is_fixed: true,
            ..Self::default()
        }
    }

    /// The bytes that may be fetched now, given the `total` that the origin has sent for any reason.
    /// Call it at least every half minute.
    pub fn allowance(&mut self, total: u64, now: Duration) -> u64 {
        let [last, first] = self.marks.unwrap_or([(total, now); 2]);
        let since = |(bytes, time): (u64, Duration)| {
            (total.saturating_sub(bytes) as f64, now.saturating_sub(time))
        };
        let (bytes, time) = since(last);
        self.credit = (self.credit + self.level * time.as_secs_f64() - bytes)
            .clamp(-self.level * INTERVAL.as_secs_f64(), self.level * CARRY);
        let (bytes, time) = since(first);
        let is_over = time >= INTERVAL;
        if is_over && !self.is_fixed {
            self.learn(bytes / time.as_secs_f64());
        }
        self.marks = Some([(total, now), if is_over { (total, now) } else { first }]);
        self.credit as u64
    }

    fn learn(&mut self, rate: f64) {
        if self.level >= 1.0 {
            let exceeds = f64::from(rate > self.level * TOLERANCE);
            self.level *= 1.0 + STEP * (exceeds - EXCEEDING);
            return;
        }
        self.watched.push(rate);
        if self.watched.len() == WATCHED {
            let mut rates = std::mem::take(&mut self.watched);
            rates.sort_unstable_by(|a, b| b.total_cmp(a));
            self.level = FIRST_LEVEL * rates[WATCHED / 20];
        }
    }
}
