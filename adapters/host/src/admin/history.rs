//! What was served and fetched over time, for the page's chart.

use std::time::Duration;

use serde::Serialize;

/// The least time between two samples.
pub(super) const FIRST_STEP: Duration = Duration::from_secs(2);
const MOST_SAMPLES: usize = 240;
/// With this step the samples span more than a day, and the oldest go.
const LAST_STEP: Duration = Duration::from_secs(512);

/// The totals at one time.
#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct Sample {
    /// Seconds since the Unix epoch.
    pub(super) time: u64,
    pub(super) served_bytes: u64,
    pub(super) origin_bytes: u64,
}

/// Samples that grow sparser as the process ages.
#[derive(Debug)]
pub(super) struct History {
    step: Duration,
    samples: Vec<Sample>,
}

impl History {
    pub(super) fn new(first: Sample) -> Self {
        Self {
            step: FIRST_STEP,
            samples: vec![first],
        }
    }

    /// Keeps `sample` if it is due.
    pub(super) fn offer(&mut self, sample: Sample) {
        if self
            .samples
            .last()
            .is_some_and(|last| sample.time < last.time + self.step.as_secs())
        {
            return;
        }
        if self.samples.len() == MOST_SAMPLES && self.step < LAST_STEP {
            self.samples = self.samples.iter().copied().step_by(2).collect();
            self.step *= 2;
        } else if self.samples.len() == MOST_SAMPLES {
            self.samples.remove(0);
        }
        self.samples.push(sample);
    }

    /// The samples, and then `latest`.
    pub(super) fn until(&self, latest: Sample) -> Vec<Sample> {
        self.samples.iter().copied().chain([latest]).collect()
    }
}
