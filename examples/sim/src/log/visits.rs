//! What viewers did, ready to be replayed.

use std::ops::Range;
use std::time::Duration;

use anyhow::{Context, Result};
use indicatif::ProgressBar;

use super::audience::Audience;
use super::entry::Entry;
use super::sample::shrink;
use super::spool::Spool;
use super::{Log, NO_ROOM, Object};

const SECOND: u64 = 1_000_000;
/// The most lines that are spread over one second.
const MAX_PER_SECOND: usize = 1 << 18;

/// One reply to a viewer.
#[derive(Clone, Debug)]
pub(crate) struct Visit {
    pub(crate) object: u32,
    /// What it carries, on the object's axis.
    pub(crate) span: Range<u64>,
    /// Where the proxy stops fetching for it.
    pub(crate) limit: u64,
    /// It starts where the viewer's last ended.
    pub(crate) follows_on: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Step {
    /// Since the log's first request.
    pub(crate) time: Duration,
    /// A small number, which is used again after the viewer has left.
    pub(crate) viewer: usize,
    /// `None` when the viewer leaves.
    pub(crate) visit: Option<Visit>,
}

impl From<Step> for [u64; 6] {
    fn from(
        Step {
            time,
            viewer,
            visit,
        }: Step,
    ) -> Self {
        let (time, viewer) = (time.as_micros() as u64, viewer as u64);
        visit.map_or([time, viewer, 0, 0, 0, 0], |visit| {
            let object = u64::from(visit.follows_on) << 32 | u64::from(visit.object);
            [
                time,
                viewer,
                object,
                visit.span.start,
                visit.span.end,
                visit.limit,
            ]
        })
    }
}

impl From<[u64; 6]> for Step {
    fn from([time, viewer, object, start, end, limit]: [u64; 6]) -> Self {
        let visit = Visit {
            object: object as u32,
            span: start..end,
            limit,
            follows_on: object >> 32 == 1,
        };
        Self {
            time: Duration::from_micros(time),
            viewer: viewer as usize,
            visit: (limit > 0).then_some(visit),
        }
    }
}

/// The viewers of a log, in a temporary file.
#[derive(Debug)]
pub struct Visits {
    pub(crate) objects: Vec<Object>,
    /// One chunk in so many is kept.
    pub(crate) sample: u64,
    /// The requests and their bytes, before sampling.
    pub(crate) requested: (u64, u64),
    steps: Spool<6>,
}

impl Log {
    /// Follows the clients up to `until` after the first request, keeping one chunk in `sample`.
    pub fn follow(mut self, sample: u64, until: Option<Duration>) -> Result<Visits> {
        let (sample, until) = (sample.max(1), until.unwrap_or(Duration::MAX));
        let mut audience = Audience::new(&mut self.objects, sample)?;
        let (mut first, mut requested) = (None, (0, 0_u64));
        // Most logs give whole seconds. Lines of one second keep their order, and share it evenly.
        let mut tied: Vec<Entry> = Vec::new();
        let mut spread = |tied: &mut Vec<Entry>| -> Result<()> {
            let count = tied.len() as u64;
            for (place, entry) in (0..).zip(tied.drain(..)) {
                let within = if entry.time % SECOND == 0 {
                    place * SECOND / count
                } else {
                    0
                };
                let time = Duration::from_micros(entry.time - *first.get_or_insert(entry.time));
                if time <= until {
                    requested = (requested.0 + 1, requested.1.saturating_add(entry.bytes));
                    audience
                        .request(&entry, time + Duration::from_micros(within))
                        .context(NO_ROOM)?;
                }
            }
            Ok(())
        };
        self.entries.each(|record| {
            let entry = Entry::from(record);
            if let Some(last) = tied
                .last()
                .filter(|last| last.time != entry.time || tied.len() == MAX_PER_SECOND)
            {
                // A time with a fraction that follows shows that the log has finer times.
                if entry.time - last.time < SECOND && entry.time != last.time {
                    tied.iter_mut().for_each(|entry| entry.time |= 1);
                }
                spread(&mut tied)?;
            }
            tied.push(entry);
            Ok(())
        })?;
        spread(&mut tied)?;
        let steps = audience.finish().context(NO_ROOM)?;
        self.objects
            .iter_mut()
            .for_each(|object| shrink(object, sample));
        Ok(Visits {
            objects: self.objects,
            sample,
            requested,
            steps,
        })
    }
}

impl Visits {
    /// The number of steps in one replay, for a progress bar.
    pub fn steps(&self) -> u64 {
        self.steps.len()
    }

    pub(crate) fn each(
        &self,
        progress: &ProgressBar,
        mut visit: impl FnMut(Step) -> Result<()>,
    ) -> Result<()> {
        let mut count = 0_u64;
        self.steps.each(|record| {
            count += 1;
            if count.is_multiple_of(4096) {
                progress.inc(4096);
            }
            visit(record.into())
        })
    }
}
