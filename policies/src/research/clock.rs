//! Time as a signed number, since what happened before a restart lies before the clock's zero.

use std::time::Duration;

/// Nanoseconds since the caller's fixed instant.
pub(crate) type Nanos = i64;

/// 146 years. Within ± this, the difference of two times cannot overflow.
const LIMIT: Nanos = Nanos::MAX / 2;

#[inline]
pub(crate) fn nanos(time: Duration) -> Nanos {
    time.as_nanos().min(LIMIT as u128) as Nanos
}

/// How long ago `then` was; zero if the clock went backwards.
#[inline]
pub(crate) fn age(then: Nanos, now: Nanos) -> u64 {
    (now - then).max(0) as u64
}

/// The time that was `age` nanoseconds before `now`.
pub(crate) fn before(now: Nanos, age: u64) -> Nanos {
    now.saturating_sub_unsigned(age).max(-LIMIT)
}
