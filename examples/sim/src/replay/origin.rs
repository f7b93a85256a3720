//! A simulated origin behind one link.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use mocha_cache::{Action, Cache, FetchId, Inserted, Size, Stream};

use super::transit::Transit;
use super::{Playback, Quality};
use crate::Map;
use crate::trace::Title;

/// A title's id, a layer and a chunk's number.
pub(super) type ChunkKey = (u64, u8, u64);

/// A chunk that was asked for and has not arrived.
#[derive(Debug)]
struct Transfer {
    fetches: Vec<FetchId>,
    /// Its key in the queue, while it is there.
    place: (u8, u64),
}

/// A chunk that a player lacks.
pub(super) struct Miss<'a> {
    pub(super) stream: &'a Stream<u64, Size>,
    pub(super) layer: u8,
    pub(super) chunk: (Range<u64>, Size),
}

#[derive(Debug)]
pub(super) struct Origin {
    /// Players bring their misses to [`supply`](Self::supply), and the cache fetches none of them.
    pub(super) is_direct: bool,
    playback: Playback,
    pub(super) titles: Map<u64, Arc<Title>>,
    transfers: Map<ChunkKey, Transfer>,
    chunk_of_fetch: Map<FetchId, ChunkKey>,
    /// Waiting for the link, by urgency and then in the order asked.
    queue: BTreeMap<(u8, u64), ChunkKey>,
    asked: u64,
    link_free_at: Duration,
    /// Sent, by time of arrival.
    under_way: VecDeque<(Duration, ChunkKey)>,
    pub(super) sent_bytes: u64,
    pub(super) stored_bytes: u64,
    pub(super) transit: Transit,
}

impl Origin {
    pub(super) fn new(playback: Playback) -> Self {
        Self {
            is_direct: false,
            playback,
            titles: Map::default(),
            transfers: Map::default(),
            chunk_of_fetch: Map::default(),
            queue: BTreeMap::new(),
            asked: 0,
            link_free_at: Duration::ZERO,
            under_way: VecDeque::new(),
            sent_bytes: 0,
            stored_bytes: 0,
            transit: Transit::default(),
        }
    }

    /// Carries out the cache's actions.
    pub(super) fn serve(&mut self, cache: &Cache<u64, Size>, now: Duration) -> Result<()> {
        while let Some(action) = cache.poll_action(now) {
            match action {
                Action::Fetch(fetch) => {
                    // Titles are described so that a fetch stays within one chunk.
                    let Some(part) = fetch.parts.first() else {
                        continue;
                    };
                    let key = (
                        *fetch.stream.key(),
                        part.layer,
                        self.playback.chunks_in(&part.span).start,
                    );
                    if self.playback.is_instant() {
                        self.send(key, now);
                        self.deliver(&fetch.stream, key, now)?;
                        cache.finish(fetch.id, now);
                    } else {
                        self.ask(fetch.id, key);
                    }
                }
                Action::Cancel(fetch) => self.cancel(fetch, now),
                _ => {}
            }
        }
        while self.link_free_at <= now
            && let Some((_, key)) = self.queue.pop_first()
        {
            let bytes = self.send(key, now);
            let seconds = self
                .playback
                .origin_rate
                .map_or(0.0, |rate| bytes as f64 / rate as f64);
            self.link_free_at = now.saturating_add(Duration::from_secs_f64(seconds));
            self.under_way.push_back((
                self.link_free_at.saturating_add(self.playback.origin_delay),
                key,
            ));
        }
        Ok(())
    }

    /// Sends a chunk that arrives at once.
    #[inline]
    pub(super) fn supply(&mut self, miss: Miss<'_>, now: Duration) -> Result<()> {
        self.count(miss.chunk.1, now);
        self.offer(miss, now)
    }

    /// When a chunk next arrives, or the link can take the next one.
    pub(super) fn next_event(&self) -> Option<Duration> {
        let arrival = self.under_way.front().map(|&(time, _)| time);
        let sending = (!self.queue.is_empty()).then_some(self.link_free_at);
        arrival.into_iter().chain(sending).min()
    }

    /// Hands the cache a chunk that is due, and says which.
    pub(super) fn arrive(
        &mut self,
        cache: &Cache<u64, Size>,
        now: Duration,
    ) -> Result<Option<ChunkKey>> {
        let Some((_, key)) = self.under_way.pop_front_if(|(time, _)| *time <= now) else {
            return Ok(None);
        };
        let transfer = self
            .transfers
            .remove(&key)
            .expect("what is under way has a transfer");
        // With its viewers gone, the cache may have forgotten the stream.
        if let Some(stream) = cache.stream(&key.0) {
            self.deliver(&stream, key, now)?;
        }
        for fetch in transfer.fetches {
            self.chunk_of_fetch.remove(&fetch);
            cache.finish(fetch, now);
        }
        Ok(Some(key))
    }

    fn ask(&mut self, fetch: FetchId, key: ChunkKey) {
        let transfer = self.transfers.entry(key).or_insert_with(|| {
            self.asked += 1;
            // A viewer who waits for all its layers gains nothing from the next chunk's base.
            let urgency = if self.playback.quality == Quality::Full {
                0
            } else {
                key.1
            };
            let place = (urgency, self.asked);
            self.queue.insert(place, key);
            Transfer {
                fetches: Vec::new(),
                place,
            }
        });
        transfer.fetches.push(fetch);
        self.chunk_of_fetch.insert(fetch, key);
    }

    /// A chunk that nobody needs any more leaves the queue, or is broken off if it is being sent.
    fn cancel(&mut self, fetch: FetchId, now: Duration) {
        let Some(key) = self.chunk_of_fetch.remove(&fetch) else {
            return;
        };
        let transfer = self
            .transfers
            .get_mut(&key)
            .expect("each fetch has a transfer");
        transfer.fetches.retain(|&other| other != fetch);
        if !transfer.fetches.is_empty() {
            return;
        }
        if self.link_free_at > now && self.under_way.pop_back_if(|last| last.1 == key).is_some() {
            let time_left = std::mem::replace(&mut self.link_free_at, now) - now;
            let unsent = time_left.as_secs_f64() * self.playback.origin_rate.unwrap_or(0) as f64;
            self.sent_bytes = self.sent_bytes.saturating_sub(unsent as u64);
        } else if self.queue.remove(&transfer.place).is_none() {
            return;
        }
        self.transfers.remove(&key);
    }

    fn send(&mut self, (title, layer, index): ChunkKey, now: Duration) -> u64 {
        self.count(
            self.playback.chunk_of(&self.titles[&title], layer, index).1,
            now,
        )
    }

    #[inline]
    fn count(&mut self, Size(bytes): Size, now: Duration) -> u64 {
        self.sent_bytes = self.sent_bytes.saturating_add(bytes);
        self.transit.count(bytes, now);
        bytes
    }

    fn deliver(
        &mut self,
        stream: &Stream<u64, Size>,
        (title, layer, index): ChunkKey,
        now: Duration,
    ) -> Result<()> {
        let chunk = self.playback.chunk_of(&self.titles[&title], layer, index);
        self.offer(
            Miss {
                stream,
                layer,
                chunk,
            },
            now,
        )
    }

    #[inline]
    fn offer(&mut self, miss: Miss<'_>, now: Duration) -> Result<()> {
        let (span, size) = miss.chunk;
        if miss.stream.insert(0, miss.layer, span, size, now)? == Inserted::Stored {
            self.stored_bytes = self.stored_bytes.saturating_add(size.0);
        }
        Ok(())
    }
}
