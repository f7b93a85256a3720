//! Viewers, the engine and an origin, on one simulated clock.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::Waker;
use std::time::Duration;

use anyhow::{Result, ensure};
use mocha_cache::prefetch::{OnDemand, Valleys};
use mocha_cache::{Builder, Cache, OffPeak, Pin, Size};
use slab::Slab;

use super::agenda::Agenda;
use super::channels::Channels;
use super::origin::{ChunkKey, Origin};
use super::playback::ticks;
use super::player::{Next, Player};
use super::{Measures, Playback, Quality};
use crate::Map;
use crate::trace::{Title, View, Viewing};

const IDLE: Duration = Duration::from_secs(86_400);

/// An engine for a simulation: it prefetches nothing, and only its capacity limits it.
pub fn cache(capacity: u64) -> Builder<u64, Size> {
    const AMPLE: u64 = u64::MAX / 4;
    Cache::builder(capacity)
        .prefetcher(Box::new(OnDemand))
        .consolidated_bytes(0)
        .max_chunks(usize::MAX)
        .metadata_bytes(AMPLE)
        .pass_through_bytes(AMPLE)
        .fetch_timeout(Duration::from_secs(AMPLE))
}

/// Plays views through the real engine, with sizes in place of bytes.
///
/// Each title is the stream whose key is its id: one track, on an axis of microseconds.
#[derive(Debug)]
pub struct Simulation {
    cache: Cache<u64, Size>,
    origin: Origin,
    playback: Playback,
    now: Duration,
    last_view: Duration,
    /// Whether players who skip fetches report their progress.
    reports: bool,
    players: Slab<Player>,
    agenda: Agenda,
    channels: Channels,
    off_peak: Option<OffPeak<u64, Size>>,
    waiting: Map<ChunkKey, Vec<usize>>,
    measures: Measures,
    /// Stretches played and layers delivered by the views that have ended, by title.
    delivered: Map<u64, (u64, u64)>,
    current_request: Arc<AtomicUsize>,
}

impl Simulation {
    /// Start `builder` from [`cache`].
    pub fn new(builder: Builder<u64, Size>, playback: Playback) -> Result<Self> {
        playback.validate()?;
        Ok(Self {
            cache: builder.build()?,
            origin: Origin::new(playback),
            playback,
            now: Duration::ZERO,
            last_view: Duration::ZERO,
            reports: true,
            players: Slab::new(),
            agenda: Agenda::default(),
            channels: Channels::default(),
            off_peak: None,
            waiting: Map::default(),
            measures: Measures::default(),
            delivered: Map::default(),
            current_request: Arc::default(),
        })
    }

    /// Fetches ahead of need while the origin is quiet.
    pub fn fill_off_peak(&mut self, valleys: Valleys) {
        self.off_peak = Some(OffPeak::new(self.cache.clone(), valleys));
        self.reports = true;
    }

    /// Puts what a player misses straight into the cache, with no fetch in between. That is
    /// faster, provided that the origin answers at once and nothing is prefetched.
    /// Players say where they are only if the policy `needs_viewers`.
    pub fn skip_fetches(&mut self, needs_viewers: bool) {
        self.reports = needs_viewers || self.off_peak.is_some();
        self.origin.is_direct =
            self.playback.is_instant() && self.playback.quality == Quality::Full;
    }

    /// Plays views, which are in order of time, to their ends or up to and including `until`.
    pub fn run(
        &mut self,
        views: impl IntoIterator<Item = Result<View>>,
        until: Option<Duration>,
    ) -> Result<Measures> {
        self.play(views.into_iter().map(|view| view.map(Viewing::from)), until)
    }

    /// As [`run`](Self::run), with named viewers and live titles.
    pub fn play(
        &mut self,
        viewings: impl IntoIterator<Item = Result<Viewing>>,
        until: Option<Duration>,
    ) -> Result<Measures> {
        let until = until.unwrap_or(Duration::MAX);
        for viewing in viewings {
            match viewing? {
                viewing if viewing.view.time <= until => self.join(viewing)?,
                _ => break,
            }
        }
        // The bill ends with the last view's start, or filling would go on for ever.
        self.measures.filled_bytes += self.off_peak.take().map_or(0, |it| it.filled_bytes());
        self.advance(until)?;
        Ok(self.measures())
    }

    /// Advances to the view's time and starts it.
    pub fn start(&mut self, view: View) -> Result<()> {
        self.join(view.into())
    }

    fn join(&mut self, viewing: Viewing) -> Result<()> {
        viewing.view.title.validate()?;
        viewing.validate()?;
        let view = viewing.view;
        ensure!(
            view.time >= self.now,
            "a view starts at {:?}, when it is {:?}",
            view.time,
            self.now
        );
        self.fill_until(view.time)?;
        self.advance(view.time)?;
        let stream = match viewing.broadcast {
            Some(broadcast) => {
                (self.channels).tune(&self.cache, &view, broadcast, &self.playback)?
            }
            None => self.cache.open(
                view.title.id,
                self.playback.describe(&view.title),
                view.time,
            )?,
        };
        if let Some(person) = viewing.viewer {
            stream.watched_by(person);
        }
        self.origin
            .titles
            .insert(view.title.id, Arc::clone(&view.title));
        self.measures.views += 1;
        self.origin.transit.count(0, view.time);
        self.now = view.time;
        let index = self.players.insert(Player::join(
            view,
            self.measures.views,
            &stream,
            &self.playback,
            self.origin.is_direct,
        ));
        self.step(index)
    }

    /// Goes through the periods of off-peak filling that begin by `until`.
    fn fill_until(&mut self, until: Duration) -> Result<()> {
        while let Some(due) = self
            .off_peak
            .as_ref()
            .map(OffPeak::poll_timeout)
            .filter(|&due| due <= until)
        {
            // Nothing can be filled before the first view, or long after the last.
            let is_idle = self.measures.views == 0 || due > self.last_view + IDLE;
            let due = if is_idle { until } else { due };
            self.advance(due)?;
            self.now = due;
            while (self.off_peak.as_mut()).is_some_and(|filler| filler.poll(Waker::noop(), due)) {
                self.origin.serve(&self.cache, due)?;
            }
        }
        self.last_view = until;
        Ok(())
    }

    /// Lets everything happen that is due up to and including `until`.
    pub fn advance(&mut self, until: Duration) -> Result<()> {
        loop {
            let player = self.agenda.peek().filter(|next| next.0 <= until);
            let origin = self.origin.next_event().filter(|&time| time <= until);
            match (player, origin) {
                (Some((time, _, index)), _) if origin.is_none_or(|origin| time < origin) => {
                    self.agenda.pop();
                    self.now = time;
                    self.step(index)?;
                }
                (_, Some(time)) => {
                    self.now = time;
                    let arrived = self.origin.arrive(&self.cache, time)?;
                    for index in arrived
                        .and_then(|key| self.waiting.remove(&key))
                        .unwrap_or_default()
                    {
                        self.step(index)?;
                    }
                    self.origin.serve(&self.cache, time)?;
                }
                _ => return Ok(()),
            }
        }
    }

    /// The totals so far.
    pub fn measures(&self) -> Measures {
        let stats = self.cache.stats();
        Measures {
            unread_bytes: stats.unread_bytes,
            origin_bytes: self.origin.sent_bytes,
            written_bytes: self.origin.stored_bytes,
            peak_rate: self.origin.transit.percentile_95(),
            replacements: stats.evictions,
            filled_bytes: self.measures.filled_bytes
                + self.off_peak.as_ref().map_or(0, OffPeak::filled_bytes),
            ..self.measures
        }
    }

    /// The engine, to look into or to pin in.
    pub fn cache(&self) -> &Cache<u64, Size> {
        &self.cache
    }

    /// How many layers of a title are held now. Half of a layer counts half.
    pub fn cached_layers(&self, title: &Title) -> f64 {
        let Some(stream) = self.cache.stream(&title.id) else {
            return 0.0;
        };
        let held = (0..title.layers()).flat_map(|layer| stream.held(0, layer));
        held.map(|span| span.end - span.start).sum::<u64>() as f64 / ticks(title.duration) as f64
    }

    /// The mean kbit/s of what is not held of one layer.
    pub(crate) fn missing_kbits(&self, title: &Title, layer: u8) -> f64 {
        let held = self
            .cache
            .stream(&title.id)
            .into_iter()
            .flat_map(|stream| stream.held(0, layer));
        let held: u64 = held.map(|span| span.end - span.start).sum();
        title.bitrates[usize::from(layer)] * (1.0 - held as f64 / ticks(title.duration) as f64)
    }

    /// Stores and pins the first `layers` of a title, at no cost to the origin.
    pub(crate) fn place(&self, title: &Title, layers: u8) -> Result<Vec<Pin<u64, Size>>> {
        let stream = self
            .cache
            .open(title.id, self.playback.describe(title), self.now)?;
        let (whole, mut pins) = (0..ticks(title.duration), Vec::new());
        for layer in 0..layers {
            pins.push(stream.pin(0, layer, whole.clone()));
            for index in self.playback.chunks_in(&whole) {
                let (span, size) = self.playback.chunk_of(title, layer, index);
                stream.insert(0, layer, span, size, self.now)?;
            }
        }
        Ok(pins)
    }

    /// The mean number of layers that a title's viewers have got; 0 if it had none.
    pub fn delivered_layers(&self, title: &Title) -> f64 {
        let playing = self
            .players
            .iter()
            .filter(|(_, player)| player.view.title.id == title.id);
        let (stretches, delivered_layers) = (playing.map(|(_, player)| player.delivered))
            .chain(self.delivered.get(&title.id).copied())
            .fold((0, 0), |sum, more| (sum.0 + more.0, sum.1 + more.1));
        Measures {
            stretches,
            delivered_layers,
            ..Measures::default()
        }
        .mean_delivered_layers()
    }

    /// Has the number of the request that a fetch is for, counted from 0, stored in `current`.
    pub(super) fn announce_requests(&mut self, current: Arc<AtomicUsize>) {
        self.current_request = current;
    }

    fn step(&mut self, index: usize) -> Result<()> {
        let (player, now) = (&mut self.players[index], self.now);
        self.channels.air(now, &self.playback);
        let announce = |measures: &Measures| {
            (self.current_request).store(measures.requests as usize - 1, Ordering::Relaxed);
        };
        let (origin, measures) = (&mut self.origin, &mut self.measures);
        let next = match origin.is_direct {
            true => player.step_directly(
                now,
                &self.playback,
                self.reports,
                measures,
                |measures, miss| {
                    announce(measures);
                    origin.supply(miss, now)
                },
            ),
            false => player.step(now, &self.playback, measures, |measures| {
                announce(measures);
                origin.serve(&self.cache, now)
            }),
        }?;
        match next {
            Next::PlaysUntil(time) => {
                let is_steady = time == now + self.playback.chunk;
                self.agenda.push((time, player.number, index), is_steady);
            }
            Next::Awaits(layer, chunk) => self
                .waiting
                .entry((player.view.title.id, layer, chunk))
                .or_default()
                .push(index),
            Next::Leaves => {
                let (stretches, layers) = self.delivered.entry(player.view.title.id).or_default();
                *stretches += player.delivered.0;
                *layers += player.delivered.1;
                self.players.remove(index).leave(now, &self.playback);
            }
        }
        if self.origin.is_direct {
            return Ok(());
        }
        self.origin.serve(&self.cache, now)
    }
}
