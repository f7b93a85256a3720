//! How often each title will be asked for.
//!
//! Time here is counted in ticks, one per request to any title. A title's rate is then its share
//! of the requests, which stays put through busy and quiet hours, and needs no real clock.

mod blend;
mod history;
mod model;
mod network;

use std::collections::VecDeque;

use self::history::History;
use self::model::Model;
use super::random::Random;
use crate::RestoreError;
use crate::support::{Reader, Writer};

/// The latest requests are kept as a list of titles to sample from: 2 to this power of them.
const RECENT_OCTAVES: u32 = 16;
/// The number of requests over which the length of a tick is averaged.
const TEMPO_MEMORY: f32 = 256.0;
/// A forecast is used until the title has been idle for this much longer, as a share.
const SHELF_LIFE: f32 = 0.125;
/// Each time this many requests have been learnt from, the training thins out further.
const PLENTY: u64 = 1 << 17;

/// The share of its mean rate so far that a title may keep, however long it has been idle.
const LASTING: f32 = 0.25;

/// The number of repeat requests over which their regularity is averaged.
const REGULARITY_MEMORY: f32 = 64.0;

/// The titles that are drawn in each way for one step of training.
const ROUNDS: usize = 4;

/// An observation of one title.
#[derive(Clone, Copy, Debug)]
struct Sample {
    requests: f32,
    /// How many ticks of waiting, by titles like it, the observation stands for.
    ticks: f32,
}

#[derive(Clone, Debug, Default)]
struct Record {
    history: History,
    rate: f32,
    /// The tick at which `rate` goes stale.
    expiry: u64,
}

/// The requests of all titles, which the caller numbers densely from 0.
#[derive(Clone, Debug, Default)]
pub(super) struct Popularity {
    records: Vec<Record>,
    model: Model,
    /// The titles of the latest requests, newest first.
    recent: VecDeque<u32>,
    /// Faded sums of the requests and of the seconds between them.
    tempo: (f32, f32),
    last_request: Option<f64>,
    /// The share of recent repeat requests that came no sooner than half the title's mean gap.
    regularity: f32,
    repeats: f32,
    random: Random,
}

impl Popularity {
    /// Gives a number, new or used before, to a title without history.
    pub(super) fn reset(&mut self, title: usize) {
        if title >= self.records.len() {
            self.records.resize(title + 1, Record::default());
        }
        self.records[title] = Record::default();
    }

    pub(super) fn request(&mut self, title: usize, now: f64) {
        let thinning = 1 + (self.model.tick / PLENTY).min(15);
        if self.random.below(thinning as usize) == 0 {
            self.train(title);
        }
        let history = &self.records[title].history;
        if !history.is_empty() {
            let idle = (self.model.tick + 1 - history.last) as f32;
            let is_regular = idle * self.lifetime_rate(title) > 0.5;
            self.repeats = (self.repeats + 1.0).min(REGULARITY_MEMORY);
            self.regularity += (f32::from(is_regular) - self.regularity) / (self.repeats + 2.0);
        }
        self.model.advance();
        let record = &mut self.records[title];
        record.history.record(self.model.tick);
        record.history.expect(-1.0, now);
        record.expiry = 0;
        // Among few titles an even draw soon finds any, so one channel needs no long list.
        let most = (32 * self.records.len()).next_power_of_two();
        self.recent.truncate(most.min(1 << RECENT_OCTAVES) - 2);
        self.recent.push_front(title as u32);

        if let Some(last) = self.last_request.replace(now) {
            let (requests, seconds) = self.tempo;
            let kept = 1.0 - 1.0 / TEMPO_MEMORY;
            let gap = (now - last).max(1e-6) as f32;
            self.tempo = (requests * kept + 1.0, seconds * kept + gap);
        }
        self.model.clock = (now, 1.0 / self.ticks_per_second(now));
    }

    /// Says that a viewer of another title will come to this one with this chance.
    pub(super) fn expect(&mut self, title: usize, chance: f32, now: f64) {
        let record = &mut self.records[title];
        record.history.expect(chance, now);
        record.expiry = 0;
    }

    /// Requests per tick. Where titles come round in turn, one that is not due yet is still worth
    /// its wait, so it keeps a share of its mean rate.
    #[inline]
    pub(super) fn rate(&mut self, title: usize) -> f32 {
        let share = (4.0 * self.regularity - 3.0).min(LASTING);
        self.rate_keeping(title, share.max(20.0 * self.regularity - 19.0))
    }

    /// The same for a file. Files are read in loops, and a late return cannot be learnt before it
    /// has happened.
    #[inline]
    pub(super) fn file_rate(&mut self, title: usize) -> f32 {
        self.rate_keeping(title, LASTING)
    }

    #[inline]
    fn rate_keeping(&mut self, title: usize, share: f32) -> f32 {
        let least = share * self.lifetime_rate(title);
        let record = &mut self.records[title];
        if self.model.tick >= record.expiry {
            let idle = (self.model.tick - record.history.last) as f32;
            record.rate = self.model.rate(&record.history);
            record.expiry = self.model.tick + 1 + (idle * SHELF_LIFE) as u64;
        }
        record.rate.max(least)
    }

    /// A title's share of all requests so far.
    #[inline]
    fn lifetime_rate(&self, title: usize) -> f32 {
        self.records[title].history.requests / (self.model.tick + 1) as f32
    }

    /// Orders titles about as [`rate`](Self::rate) does, at a fraction of the cost.
    pub(super) fn rough_rate(&self, title: usize) -> f32 {
        let history = &self.records[title].history;
        history.requests / (self.model.tick + 1 - history.last) as f32
    }

    #[inline]
    pub(super) fn ticks(&self) -> f32 {
        self.model.tick as f32
    }

    #[inline]
    pub(super) fn ticks_per_second(&self, now: f64) -> f32 {
        let silence = self.last_request.map_or(0.0, |last| (now - last).max(0.0));
        // The prior is one request in ten seconds.
        (self.tempo.0 + 0.1) / (self.tempo.1 + silence as f32 + 1.0)
    }

    /// A title whose last request is as likely to be 1 tick old as 2–3, 4–7 and so on.
    ///
    /// That is the pace at which forecasts change. `None` if the draw finds no such title.
    pub(super) fn sample_recent(&mut self) -> Option<usize> {
        let octave = 1 << self.random.below(self.octaves() as usize);
        let back = octave + self.random.below(octave) - 1;
        let title = *self.recent.get(back)? as usize;
        (self.records[title].history.last + back as u64 == self.model.tick).then_some(title)
    }

    fn octaves(&self) -> u32 {
        self.recent.len().max(1).ilog2() + 1
    }

    /// The chance that [`sample_recent`](Self::sample_recent) gives this title.
    fn chance_as_recent(&self, title: usize) -> f32 {
        let back = self.model.tick - self.records[title].history.last;
        if back >= self.recent.len() as u64 {
            return 0.0;
        }
        1.0 / (self.octaves() << (back + 1).ilog2()) as f32
    }

    /// One step on the likelihood of a point process: ln rate(requested) − Σ rate(title).
    ///
    /// The sum over all titles is estimated from a few, drawn evenly and by recency, each
    /// weighted by the inverse of its chance.
    fn train(&mut self, requested: usize) {
        let titles = self.records.len();
        for _ in 0..ROUNDS {
            let drawn = [Some(self.random.below(titles)), self.sample_recent()];
            for title in drawn.into_iter().flatten() {
                let chance = 1.0 / titles as f32 + self.chance_as_recent(title);
                let waiting = Sample {
                    requests: 0.0,
                    ticks: 1.0 / (chance * ROUNDS as f32),
                };
                self.model.learn(&self.records[title].history, waiting);
            }
        }
        let request = Sample {
            requests: 1.0,
            ticks: 0.0,
        };
        self.model.learn(&self.records[requested].history, request);
    }

    pub(super) fn save(&self, out: &mut Writer) {
        self.model.save(out);
        out.tallies(&[self.tempo.0, self.tempo.1]);
        out.count(self.records.len());
        for record in &self.records {
            record.history.save(out);
        }
        out.count(self.recent.len());
        for &title in &self.recent {
            out.u32(title);
        }
    }

    pub(super) fn restore(saved: &mut Reader) -> Result<Self, RestoreError> {
        let mut restored = Self {
            model: Model::restore(saved)?,
            tempo: saved.tallies::<2>()?.into(),
            ..Self::default()
        };
        for _ in 0..saved.count()? {
            restored.records.push(Record {
                history: History::restore(saved, restored.model.tick)?,
                ..Record::default()
            });
        }
        for _ in 0..saved.count()? {
            let title = saved.u32()?;
            if title as usize >= restored.titles() || restored.recent.len() >> RECENT_OCTAVES > 0 {
                return Err(RestoreError::Damaged);
            }
            restored.recent.push_back(title);
        }
        Ok(restored)
    }

    pub(super) fn titles(&self) -> usize {
        self.records.len()
    }
}
