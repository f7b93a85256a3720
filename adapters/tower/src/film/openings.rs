//! Pins the opening of each MP4: its index, wherever that lies, and its first frames.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use mocha_cache::store::StreamId;
use parking_lot::RwLock;

use crate::StreamPin;
use crate::object::Stored;

const MAX_FILES: usize = 4096;

/// The files that were opened last, within a budget of bytes.
#[derive(Debug)]
pub(super) struct Openings {
    budget: u64,
    files: RwLock<HashMap<(StreamId, u16), Opening>>,
}

#[derive(Debug, Default)]
struct Opening {
    /// When it was last opened, in microseconds.
    used: AtomicU64,
    bytes: u64,
    _pins: Vec<StreamPin>,
}

fn name(stored: &Stored) -> (StreamId, u16) {
    (stored.stream.id(), stored.track)
}

impl Openings {
    pub(super) fn new(budget: u64) -> Self {
        Self {
            budget,
            files: RwLock::default(),
        }
    }

    /// Pins `span`, unless it would take over half of the budget.
    pub(super) fn pin(&self, stored: &Stored, span: Range<u64>) -> Option<StreamPin> {
        (span.end.saturating_sub(span.start) <= self.budget / 2)
            .then(|| stored.stream.pin(stored.track, 0, span))
    }

    /// Notes that a player opens the file. Returns whether it is known.
    pub(super) fn touch(&self, stored: &Stored, now: Duration) -> bool {
        let files = self.files.read();
        let opening = files.get(&name(stored));
        opening
            .inspect(|opening| opening.used.store(now.as_micros() as u64, Relaxed))
            .is_some()
    }

    /// Makes the file known, and keeps these spans of it in the place of the oldest openings.
    pub(super) fn keep(&self, stored: &Stored, spans: &[Range<u64>], now: Duration) {
        let pins: Option<Vec<_>> = spans
            .iter()
            .map(|span| self.pin(stored, span.clone()))
            .collect();
        let opening = Opening {
            used: AtomicU64::new(now.as_micros() as u64),
            bytes: pins
                .as_ref()
                .map_or(0, |_| spans.iter().map(|span| span.end - span.start).sum()),
            _pins: pins.unwrap_or_default(),
        };
        // Ending a pin takes the engine's lock, so they are dropped after this one.
        let mut gone = Vec::new();
        let mut files = self.files.write();
        gone.extend(files.insert(name(stored), opening));
        let mut bytes: u64 = files.values().map(|opening| opening.bytes).sum();
        while (bytes > self.budget || files.len() > MAX_FILES)
            && let Some((&oldest, opening)) = files
                .iter()
                .filter(|(_, opening)| opening.bytes > 0 || bytes <= self.budget)
                .min_by_key(|(_, opening)| opening.used.load(Relaxed))
        {
            bytes -= opening.bytes;
            gone.extend(files.remove(&oldest));
        }
        drop(files);
    }

    pub(super) fn forget(&self, stored: &Stored) {
        let _gone = self.files.write().remove(&name(stored));
    }
}
