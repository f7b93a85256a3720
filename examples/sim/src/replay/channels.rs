//! The live titles that are on the air.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use mocha_cache::{Cache, Live, Size, Stream};

use super::Playback;
use super::playback::ticks;
use crate::Map;
use crate::trace::{Broadcast, View};

#[derive(Debug)]
struct Channel {
    stream: Stream<u64, Size>,
    broadcast: Broadcast,
    duration: Duration,
}

/// Tells the engine of each chunk as it begins, from a title's first view to its end.
#[derive(Debug, Default)]
pub(super) struct Channels {
    /// By when the next chunk begins, and by the title's id.
    on_air: BTreeMap<(Duration, u64), Channel>,
    streams: Map<u64, Stream<u64, Size>>,
}

impl Channels {
    /// The stream of a live title, as it is when `view` starts.
    pub(super) fn tune(
        &mut self,
        cache: &Cache<u64, Size>,
        view: &View,
        broadcast: Broadcast,
        playback: &Playback,
    ) -> Result<Stream<u64, Size>> {
        let (id, now) = (view.title.id, view.time);
        self.air(now, playback);
        if let Some(stream) = self
            .streams
            .get(&id)
            .filter(|it| it.description().is_some())
        {
            return Ok(stream.clone());
        }
        let mut description = playback.describe(&view.title);
        // The edge is at the end of a chunk, and a viewer may be at the start of one.
        let kept = broadcast
            .window
            .map(|window| ticks(window + playback.chunk * 2));
        let live = Live::fetched().keeping(kept.unwrap_or(u64::MAX));
        description.tracks = description
            .tracks
            .into_iter()
            .map(|it| it.live(live))
            .collect();
        let channel = Channel {
            stream: cache.open(id, description, now)?,
            broadcast,
            duration: view.title.duration,
        };
        let stream = channel.stream.clone();
        self.streams.insert(id, stream.clone());
        self.announce(channel, now, playback);
        Ok(stream)
    }

    /// Brings every edge up to `now`.
    #[inline]
    pub(super) fn air(&mut self, now: Duration, playback: &Playback) {
        while let Some(due) = self.on_air.first_entry().filter(|due| due.key().0 <= now) {
            let channel = due.remove();
            self.announce(channel, now, playback);
        }
    }

    fn announce(&mut self, channel: Channel, now: Duration, playback: &Playback) {
        let (stream, edge) = (&channel.stream, channel.broadcast.edge(now));
        let end = playback.start_of(ticks(edge) / ticks(playback.chunk) + 1);
        let is_open = stream.announce(0, 0..ticks(end.min(channel.duration)), now);
        if edge >= channel.duration {
            stream.end_live(0, now);
        } else if is_open {
            let next = now + (end.min(channel.duration) - edge);
            self.on_air.insert((next, *stream.key()), channel);
        }
    }
}
