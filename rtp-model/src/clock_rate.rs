//! Conversion between media ticks and time.

use std::num::NonZeroU32;
use std::time::Duration;

const NANOS: u128 = 1_000_000_000;

/// The ticks per second of a track's timestamps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ClockRate(NonZeroU32);

impl ClockRate {
    /// 90 kHz, the rate of every video payload format.
    pub const VIDEO: Self = Self(NonZeroU32::new(90_000).expect("90,000 is not zero"));

    /// A rate of `hertz` ticks per second, or `None` for zero.
    pub fn new(hertz: u32) -> Option<Self> {
        NonZeroU32::new(hertz).map(Self)
    }

    /// Ticks per second.
    pub fn get(self) -> u32 {
        self.0.get()
    }

    /// The tick nearest to `time`, saturating.
    pub fn ticks(self, time: Duration) -> i64 {
        let scaled = time.as_nanos().saturating_mul(self.get().into());
        i64::try_from(scaled.saturating_add(NANOS / 2) / NANOS).unwrap_or(i64::MAX)
    }

    /// The time of tick `ticks`. Ticks before the start give zero.
    pub fn time(self, ticks: i64) -> Duration {
        let (ticks, rate) = (ticks.max(0).unsigned_abs(), u64::from(self.get()));
        Duration::from_secs(ticks / rate)
            + Duration::from_nanos(ticks % rate * 1_000_000_000 / rate)
    }

    /// As [`time`](Self::time), in nanoseconds that can be negative. The result is rounded, and
    /// small enough that sums of a few cannot overflow.
    pub fn to_nanos(self, ticks: i64) -> i64 {
        scale(ticks, 1_000_000_000, self.get())
    }

    /// The reverse of [`to_nanos`](Self::to_nanos).
    pub fn nearest_tick(self, nanos: i64) -> i64 {
        scale(nanos, self.get(), 1_000_000_000)
    }

    pub(crate) fn millis(self, millis: u64) -> i64 {
        self.ticks(Duration::from_millis(millis))
    }
}

/// `value × to ÷ from`.
fn scale(value: i64, to: u32, from: u32) -> i64 {
    const LIMIT: i128 = 1 << 60;
    let scaled =
        (i128::from(value) * i128::from(to) + i128::from(from / 2)).div_euclid(from.into());
    scaled.clamp(-LIMIT, LIMIT) as i64
}
