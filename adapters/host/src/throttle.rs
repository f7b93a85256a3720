//! Keeping one lasting fault from flooding the log.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

const BURST: u32 = 10;
const PERIOD: Duration = Duration::from_secs(10);

/// Lets ten warnings through in ten seconds, and counts the rest.
#[derive(Debug, Default)]
pub struct Throttle(Mutex<Window>);

#[derive(Debug, Default)]
struct Window {
    began: Option<Instant>,
    passed: u32,
    skipped: u64,
}

impl Throttle {
    /// If this one may be logged, how many were skipped since the last that was.
    pub fn admit(&self) -> Option<u64> {
        let mut window = self.0.lock();
        if window.began.is_none_or(|began| began.elapsed() >= PERIOD) {
            (window.began, window.passed) = (Some(Instant::now()), 0);
        }
        if window.passed == BURST {
            window.skipped += 1;
            return None;
        }
        window.passed += 1;
        Some(std::mem::take(&mut window.skipped))
    }
}
