//! What a chunk is worth: the hits that it earns per tick of being held.
//!
//! A chunk takes room in proportion to the bytes that a hit on it saves, so its size cancels. And
//! a chunk that is given up can be taken in again when it is next read, so only its next read
//! counts. The value is therefore that of the best plan of the form "hold it until read, but for
//! at most T":
//!
//! ```text
//! value = max over T of  P(read within T) / E[time held]
//! ```
//!
//! The only T worth trying are the arrival of each viewer now behind the chunk, and for ever.

use super::Demand;
use super::approx::exp;
use super::chunks::Spot;
use super::track::Track;
use super::viewers::Viewer;
use crate::Worth;

/// The number of viewers behind a chunk that are looked at, nearest first.
const MAX_BEHIND: usize = 12;
/// A track's prefix counts once more for each so many seconds that a viewer goes on to watch. The
/// longer a view is, the smaller the share of its bytes that buys a start without delay.
const PREFIX_SECONDS: f32 = 300.0;
const MAX_PREFIX_WEIGHT: f32 = 16.0;
/// Chunks that start within so many seconds of the head belong to the prefix.
const PREFIX_LENGTH: f32 = 4.0;
/// A chunk that is admitted stays for about so many times as long as the cheapest waits for a read.
const STAY: f32 = 4.0;
/// The share of the usual run's play for which the readers of a section are known in advance.
const LEAD: f32 = 0.5;

/// The reads of a chunk by viewers who have yet to come.
struct Newcomers {
    /// Reads per tick, in the long run.
    rate: f32,
    /// The part of `rate` that is due to seeks, which may land close behind the chunk.
    seek_rate: f32,
    /// The ticks that such a viewer plays before it arrives.
    lead: f32,
    /// The ticks by which the first read is later than 1 / `rate`, since a viewer who starts now
    /// must first play its way to the chunk.
    delay: f32,
}

impl Newcomers {
    const NONE: Self = Self {
        rate: 1e-20,
        seek_rate: 0.0,
        lead: 0.0,
        delay: 0.0,
    };
}

impl Demand {
    #[inline]
    pub(super) fn value(&mut self, chunk: Spot, now: f64) -> f32 {
        self.forecast(chunk, now).0
    }

    /// A chunk's value, and its reads if it is kept for good: by those now playing, and by newcomers.
    pub(super) fn worth_at(&mut self, chunk: Spot, now: f64) -> Worth {
        let (value, newcomers) = self.forecast(chunk, now);
        let track = &self.tracks[chunk.track];
        let playing: f32 = self.behind(track, chunk).map(|(_, chance)| chance).sum();
        let margin = value / self.price.max(1e-30);
        Worth::new(
            f64::from((playing + newcomers) * self.cost(chunk)),
            margin.into(),
        )
    }

    /// A chunk's value, and its reads by viewers yet to come while it stays.
    fn forecast(&mut self, chunk: Spot, now: f64) -> (f32, f32) {
        let ticks_per_second = self.popularity.ticks_per_second(now);
        let runs = self.runs(chunk, ticks_per_second, now);
        let track = &self.tracks[chunk.track];
        let is_reported = self.titles[track.title].is_reported;
        let stay = match self.holding_ticks() {
            0.0 => self.popularity.ticks(),
            ticks => STAY * ticks,
        };
        let (hits, reads) = if track.broadcast.is_some() {
            let runs = runs * self.habits.layer_share(&track.profile, chunk.layer);
            let (hits, reads) = self.live_hits(track, chunk, runs * ticks_per_second);
            let playing = self.best_plan(track, chunk, &Newcomers::NONE, ticks_per_second, now);
            (hits / ticks_per_second + playing, reads)
        } else if is_reported {
            let newcomers = self.newcomers(track, chunk, runs, ticks_per_second);
            let hits = self.best_plan(track, chunk, &newcomers, ticks_per_second, now);
            (hits, newcomers.rate * stay)
        } else {
            let number = match track.is_in_sections() {
                true => 0.0,
                false => track.chunk_number(chunk.start),
            };
            let hits =
                runs * (self.unreported).reads_per_request(&track.profile, chunk.layer, number);
            (hits, hits * stay)
        };
        let weight = track.layers[chunk.layer].utility * self.prefix_weight(track, chunk);
        let value = hits * weight * self.cost(chunk);
        // The order of the edges needs a finite number, whatever the host has reported.
        let value = if value > 1e-20 {
            value.min(1e20)
        } else {
            1e-20
        };
        (value, reads)
    }

    /// The runs per tick that begin on a chunk's track, or that pass through its section.
    #[inline]
    fn runs(&mut self, chunk: Spot, ticks_per_second: f32, now: f64) -> f32 {
        let track = &self.tracks[chunk.track];
        if track.is_in_sections() {
            return self.section_rate(chunk, now) / ticks_per_second;
        }
        let title = &self.titles[track.title];
        let place = (track.name.into(), title.tracks.len());
        let runs = (self.choice).runs_per_request(title.visits, place, track.profile.runs);
        runs * match !title.is_reported && track.length <= track.head {
            true => self.popularity.file_rate(track.title),
            false => self.popularity.rate(track.title),
        }
    }

    #[inline]
    fn prefix_weight(&self, track: &Track, chunk: Spot) -> f32 {
        if chunk.layer > 0
            || !track.is_described()
            || track.seconds(chunk.start) >= PREFIX_LENGTH
            || track.broadcast.is_some()
        {
            return 1.0;
        }
        let watched = track.seconds(track.length - track.head) * self.habits.watched_share();
        (1.0 + watched / PREFIX_SECONDS).clamp(1.0, MAX_PREFIX_WEIGHT)
    }

    #[inline]
    fn newcomers(&self, track: &Track, chunk: Spot, runs: f32, ticks_per_second: f32) -> Newcomers {
        let runs = runs * self.habits.layer_share(&track.profile, chunk.layer);
        if track.is_in_sections() {
            let lead = LEAD * self.sections.lead_seconds() * ticks_per_second;
            return Newcomers {
                rate: runs,
                seek_rate: runs,
                lead,
                delay: lead,
            };
        }
        let at = track.progress(0.0, chunk.start);
        let reach = self.habits.reach(&track.profile, at);
        let seek_rate = runs * reach.from_seeks;
        let rate = runs * reach.from_start + seek_rate;

        let ticks_per_unit = ticks_per_second / track.pace();
        let from_start = chunk.start * ticks_per_unit;
        let lead = from_start.min(reach.lead * track.length * ticks_per_unit);
        // Nobody arrives before `lead`; for `gap` after that, only seekers do. With e⁻ᶻ taken as
        // 1 / (1 + z), the mean wait is lead + (gap + 1 / rate) / (1 + seek_rate × gap).
        let gap = from_start - lead;
        let delay = lead + gap * (1.0 - seek_rate / rate) / (1.0 + seek_rate * gap);
        Newcomers {
            rate,
            seek_rate,
            lead,
            delay,
        }
    }

    #[inline]
    fn best_plan(
        &self,
        track: &Track,
        chunk: Spot,
        newcomers: &Newcomers,
        ticks_per_second: f32,
        now: f64,
    ) -> f32 {
        // For the plan that waits until `until`: the chance of no read, and the mean time held.
        let (mut until, mut unread, mut held) = (0.0_f32, 1.0, 0.0);
        let mut best = 0.0_f32;
        for (viewer, chance) in self.behind(track, chunk) {
            let arrival = viewer.seconds_to(chunk.start, track, now) * ticks_per_second;
            held += unread * (arrival - until).max(0.0);
            until = until.max(arrival);
            unread *= 1.0 - chance;
            // If the viewers leave, the wait is called off part of the way through.
            let waited = held * (1.0 - unread / 2.0);
            let seekers = newcomers.seek_rate * until / (until + 2.0 * newcomers.lead);
            best = best.max((1.0 - unread) / waited + seekers);
            if unread < 0.05 {
                break;
            }
        }
        let remaining = 1.0 / newcomers.rate + (newcomers.delay - until).max(0.0);
        best.max(1.0 / (held + unread * remaining))
    }

    /// The viewers who are heading for a chunk, nearest first, and the chance that each gets there.
    #[inline]
    fn behind<'a>(
        &'a self,
        track: &'a Track,
        chunk: Spot,
    ) -> impl Iterator<Item = (&'a Viewer, f32)> {
        let behind = track.viewers[..track.viewers_behind(chunk.start)].iter();
        behind.rev().take(MAX_BEHIND).filter_map(move |mark| {
            let viewer = &self.viewers[mark.number() as usize];
            (usize::from(viewer.layers) > chunk.layer && chunk.start >= viewer.prefetched_to).then(
                || {
                    let there = track.progress(viewer.origin, chunk.start);
                    let hazard = (self.habits.hazard(there) - viewer.hazard).max(0.0);
                    (viewer, exp(-self.habits.frailty(&track.profile) * hazard))
                },
            )
        })
    }
}
