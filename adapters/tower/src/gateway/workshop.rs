//! Limits the encodes, and remembers what goes wrong with them.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use mocha_host::{Counter, Counters};
use mocha_http_model::gateway::{Job, Unfit};
use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, timeout};

use super::{Derive, Encoder};
use crate::BoxError;

/// How many segments may be read or waiting for each that is encoded.
const PLACES_PER_JOB: usize = 16;
/// A job waits for its turn as long as its segment plays, within these bounds.
const PATIENCE: (f64, f64) = (2.0, 6.0);
/// How long after an overload no job waits, and new viewers are offered nothing derived.
const OVERLOAD_PAUSE: Duration = Duration::from_secs(5);
/// How long a source that failed is not tried again.
const FAILURE_PAUSE: Duration = Duration::from_secs(30);
/// After this many failures in a row, new viewers are offered nothing derived for that long.
const FAILURES: u32 = 3;
const MAX_REMEMBERED: usize = 4096;

#[derive(Debug)]
pub(super) struct Workshop {
    encoder: Arc<dyn Encoder>,
    timeout: Duration,
    places: Semaphore,
    jobs: Semaphore,
    health: Mutex<Health>,
    encodes: Counter,
    milliseconds: Counter,
    failures: Counter,
    pub(super) fallbacks: Counter,
}

#[derive(Debug, Default)]
struct Health {
    overloaded_until: Option<Instant>,
    broken_until: Option<Instant>,
    failures_in_a_row: u32,
    /// When each source that failed may be tried again.
    failed: HashMap<u64, Instant>,
}

fn lasts(until: Option<Instant>) -> bool {
    until.is_some_and(|until| Instant::now() < until)
}

impl Workshop {
    pub(super) fn new(settings: &Derive, counters: &Counters) -> Self {
        Self {
            encoder: settings.encoder.clone(),
            timeout: settings.timeout,
            places: Semaphore::new(settings.jobs * PLACES_PER_JOB),
            jobs: Semaphore::new(settings.jobs),
            health: Mutex::default(),
            encodes: counters.counter(
                "encodes",
                "Encodes that were started for derived renditions.",
            ),
            milliseconds: counters.counter("encode_milliseconds", "The time that those took."),
            failures: counters.counter("encode_failures", "Those that failed or ran out of time."),
            fallbacks: counters.counter(
                "derive_fallbacks",
                "Derived segments that could not be made.",
            ),
        }
    }

    /// Whether new viewers should be offered derived renditions.
    pub(super) fn is_open(&self) -> bool {
        let health = self.health.lock();
        !lasts(health.overloaded_until) && !lasts(health.broken_until)
    }

    /// The right to hold a source in memory.
    pub(super) fn place(&self) -> Option<SemaphorePermit<'_>> {
        self.places
            .try_acquire()
            .inspect_err(|_| self.note_overload())
            .ok()
    }

    fn note_overload(&self) {
        let before = self
            .health
            .lock()
            .overloaded_until
            .replace(Instant::now() + OVERLOAD_PAUSE);
        if !lasts(before) {
            tracing::warn!("the encoders are overloaded; viewers get the origin's renditions");
        }
    }

    async fn turn(&self, job: &Job) -> Option<SemaphorePermit<'_>> {
        let patience = match lasts(self.health.lock().overloaded_until) {
            true => Duration::ZERO,
            false => Duration::from_secs_f64(job.seconds().clamp(PATIENCE.0, PATIENCE.1)),
        };
        let turn = timeout(patience, self.jobs.acquire()).await;
        turn.inspect_err(|_| self.note_overload()).ok()?.ok()
    }

    /// Does `job` in its turn. Gives what `finish` makes of the result, and how long the encode took.
    pub(super) async fn run(
        &self,
        path: &str,
        job: &Job,
        finish: impl FnOnce(&[u8]) -> Result<Vec<u8>, Unfit>,
    ) -> Option<(Vec<u8>, Duration)> {
        // By content, so that what one client asks for cannot bar another's segment.
        let source = xxhash_rust::xxh3::xxh3_64_with_seed(&job.bytes, job.size.1.into());
        if lasts(self.health.lock().failed.get(&source).copied()) {
            return None;
        }
        let turn = self.turn(job).await?;
        let started = Instant::now();
        self.encodes.add(1);
        let encoded = timeout(self.timeout, self.encoder.encode(job)).await;
        let took = started.elapsed();
        drop(turn);
        self.milliseconds.add(took.as_millis() as u64);
        let made = || -> Result<_, BoxError> {
            let encoded =
                encoded.map_err(|_| format!("the encoder took over {:?}", self.timeout))??;
            Ok(finish(&encoded)?)
        };
        match made() {
            Ok(made) => {
                let mut health = self.health.lock();
                (health.failures_in_a_row, health.broken_until) = (0, None);
                Some((made, took))
            }
            Err(error) => {
                tracing::warn!(path, "cannot derive: {error}");
                self.note_failure(source);
                None
            }
        }
    }

    fn note_failure(&self, source: u64) {
        self.failures.add(1);
        let (mut health, until) = (self.health.lock(), Instant::now() + FAILURE_PAUSE);
        if health.failed.len() >= MAX_REMEMBERED {
            health.failed.clear();
        }
        health.failed.insert(source, until);
        health.failures_in_a_row = health.failures_in_a_row.saturating_add(1);
        if health.failures_in_a_row >= FAILURES {
            health.broken_until = Some(until);
        }
    }
}
