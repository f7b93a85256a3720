//! The best threshold for patching. `mocha-policies` and `mocha-prefetch` depend on no sibling, so
//! the latter has a link to this file.

/// The patch G that costs as much as the mean request: λG²/2 + (1 + λv)·G = s.
///
/// λ is the `rate` of requests, v the `prefix`, and s the `suffix` that a new stream costs, both in
/// seconds of play.
pub(super) fn longest_patch(rate: f64, prefix: f64, suffix: f64) -> f64 {
    let batch = 1.0 + rate * prefix;
    2.0 * suffix / (batch + (batch * batch + 2.0 * rate * suffix).sqrt())
}
