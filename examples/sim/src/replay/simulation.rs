//! Viewers, the engine and an origin, on one simulated clock.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::{Result, ensure};
use mocha_cache::prefetch::OnDemand;
use mocha_cache::{Builder, Cache, Pin, Size};
use slab::Slab;

use super::origin::{ChunkKey, Origin};
use super::playback::ticks;
use super::player::{Next, Player};
use super::{Measures, Playback};
use crate::Map;
use crate::trace::{Title, View};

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
    players: Slab<Player>,
    /// When each player that is not waiting goes on: the time, its number and its index.
    agenda: BinaryHeap<Reverse<(Duration, u64, usize)>>,
    waiting: Map<ChunkKey, Vec<usize>>,
    measures: Measures,
    /// Stretches played and layers delivered, by title.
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
            players: Slab::new(),
            agenda: BinaryHeap::new(),
            waiting: Map::default(),
            measures: Measures::default(),
            delivered: Map::default(),
            current_request: Arc::default(),
        })
    }

    /// Plays views, which are in order of time, to their ends or up to and including `until`.
    pub fn run(
        &mut self,
        views: impl IntoIterator<Item = Result<View>>,
        until: Option<Duration>,
    ) -> Result<Measures> {
        let until = until.unwrap_or(Duration::MAX);
        for view in views {
            match view? {
                view if view.time <= until => self.start(view)?,
                _ => break,
            }
        }
        self.advance(until)?;
        Ok(self.measures())
    }

    /// Advances to the view's time and starts it.
    pub fn start(&mut self, view: View) -> Result<()> {
        view.title.validate()?;
        view.validate()?;
        ensure!(
            view.time >= self.now,
            "a view starts at {:?}, when it is {:?}",
            view.time,
            self.now
        );
        self.advance(view.time)?;
        let stream = self.cache.open(
            view.title.id,
            self.playback.describe(&view.title),
            view.time,
        )?;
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
        ));
        self.step(index)
    }

    /// Lets everything happen that is due up to and including `until`.
    pub fn advance(&mut self, until: Duration) -> Result<()> {
        loop {
            let player = self
                .agenda
                .peek()
                .map(|next| next.0)
                .filter(|next| next.0 <= until);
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
        Measures {
            origin_bytes: self.origin.sent_bytes,
            written_bytes: self.origin.stored_bytes,
            peak_rate: self.origin.transit.percentile_95(),
            replacements: self.cache.stats().evictions,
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
        let (stretches, delivered_layers) =
            self.delivered.get(&title.id).copied().unwrap_or_default();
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
        let (player, now, before) = (&mut self.players[index], self.now, self.measures);
        let next = player.step(now, &self.playback, &mut self.measures, |measures| {
            self.current_request
                .store(measures.requests as usize - 1, Ordering::Relaxed);
            self.origin.serve(&self.cache, now)
        })?;
        let title = player.view.title.id;
        match next {
            Next::PlaysUntil(time) => {
                self.agenda.push(Reverse((time, player.number, index)));
                let (stretches, layers) = self.delivered.entry(title).or_default();
                *stretches += 1;
                *layers += self.measures.delivered_layers - before.delivered_layers;
            }
            Next::Awaits(layer, chunk) => self
                .waiting
                .entry((title, layer, chunk))
                .or_default()
                .push(index),
            Next::Leaves => self.players.remove(index).leave(now),
        }
        self.origin.serve(&self.cache, now)
    }
}
