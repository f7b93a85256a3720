//! One simulated viewer.

use std::ops::Range;
use std::time::Duration;

use anyhow::{Result, bail};
use mocha_cache::{Read, Size, Stream, Viewer};

use super::origin::Miss;
use super::playback::ticks;
use super::{Measures, Playback, Quality};
use crate::trace::View;

/// What a player does next.
pub(super) enum Next {
    /// It plays until this time.
    PlaysUntil(Duration),
    /// It waits for this layer of the chunk with this number.
    Awaits(u8, u64),
    Leaves,
}

#[derive(Debug)]
pub(super) struct Player {
    pub(super) view: View,
    /// Its place among the views, which orders requests of the same instant.
    pub(super) number: u64,
    viewer: Viewer<u64, Size>,
    /// Those still to be played.
    chunks: Range<u64>,
    /// The layers that it waits for.
    essential: u8,
    /// Bit sets of the current chunk's layers that it has asked for, and that it has.
    asked: u32,
    got: u32,
    has_started: bool,
    /// How long it has been kept waiting in all.
    waited: Duration,
    /// It gets what it misses from the origin itself.
    is_direct: bool,
    /// Those of a whole chunk in the lowest layers.
    sizes: [Size; 3],
    /// The stretches that it has played, and their layers.
    pub(super) delivered: (u64, u64),
}

impl Player {
    pub(super) fn join(
        view: View,
        number: u64,
        stream: &Stream<u64, Size>,
        playback: &Playback,
        is_direct: bool,
    ) -> Self {
        let position = position(&view, Duration::ZERO);
        let essential = match playback.quality {
            Quality::Full => view.layers,
            Quality::RelayedOnMiss { .. } if stream.peek(0, 0, position).is_none() => view.layers,
            _ => 1,
        };
        let limit = if is_direct { 0 } else { u64::MAX };
        let mut viewer = stream.viewer_until(0, position..limit, view.layers, view.time);
        if essential < view.layers {
            viewer.set_essential_layers(essential, view.time);
        }
        Self {
            sizes: [0, 1, 2].map(|layer| playback.chunk_of(&view.title, layer, 0).1),
            chunks: view.chunks(playback.chunk),
            view,
            number,
            viewer,
            essential,
            asked: 0,
            got: 0,
            has_started: false,
            waited: Duration::ZERO,
            is_direct,
            delivered: (0, 0),
        }
    }

    /// Reads the chunk that is due, in all layers. `fetch` follows each miss at once.
    pub(super) fn step(
        &mut self,
        now: Duration,
        playback: &Playback,
        measures: &mut Measures,
        mut fetch: impl FnMut(&Measures) -> Result<()>,
    ) -> Result<Next> {
        let Some(index) = self.chunks.clone().next() else {
            return Ok(Next::Leaves);
        };
        let start = playback.start_of(index);
        let at = position(&self.view, start);
        let bytes = |layer| playback.chunk_of(&self.view.title, layer, index).1.0;
        let mut was_delayed = self.asked != 0;
        for layer in 0..self.essential {
            let bit = 1 << layer;
            if self.got & bit != 0 {
                continue;
            }
            let mut read = self.viewer.read(layer, at, now);
            if self.asked & bit == 0 {
                self.asked |= bit;
                measures.request(bytes(layer), matches!(read, Read::Ready { hit: true, .. }));
            }
            if matches!(read, Read::Pending) {
                was_delayed = true;
                fetch(measures)?;
                read = self.viewer.read(layer, at, now);
            }
            match read {
                Read::Ready { .. } => self.got |= bit,
                Read::Pending => {}
                other => bail!("a viewer of {:?} read {other:?}", self.view.title.name),
            }
        }
        let mut layers = self.got.trailing_ones() as u8;
        if layers < self.essential {
            return Ok(Next::Awaits(layers, index));
        }
        for layer in self.essential..self.view.layers {
            let read = if layer == layers {
                self.viewer.peek(layer, at, now)
            } else {
                Read::Pending
            };
            measures.request(bytes(layer), matches!(read, Read::Ready { hit: true, .. }));
            layers += u8::from(matches!(read, Read::Ready { .. }));
        }
        if playback.quality == (Quality::RelayedOnMiss { prefetching: false }) {
            self.viewer.set_layers(layers, now);
        } else if playback.quality == Quality::Adaptive && layers < self.view.layers {
            // Takes the layers that came too late out of the window, or they would clog the link.
            let (span, _) = playback.chunk_of(&self.view.title, 0, index);
            self.viewer.advance(span.end - 1, now);
        }
        self.count_wait(now.saturating_sub(self.due(start)), was_delayed, measures);
        self.count_stretch(layers, measures);
        (self.asked, self.got, self.chunks.start) = (0, 0, index + 1);
        Ok(Next::PlaysUntil(
            self.due(playback.start_of(index + 1).min(self.view.end)),
        ))
    }

    /// As [`step`](Self::step), where `supply` answers each miss at once and nothing is prefetched.
    #[inline]
    pub(super) fn step_directly(
        &mut self,
        now: Duration,
        playback: &Playback,
        reports: bool,
        measures: &mut Measures,
        mut supply: impl FnMut(&Measures, Miss<'_>) -> Result<()>,
    ) -> Result<Next> {
        let Some(index) = self.chunks.next() else {
            return Ok(Next::Leaves);
        };
        let length = ticks(playback.chunk);
        let start = index * length;
        // Between its first chunk and its last, a view needs no look at its title.
        let is_plain = self.has_started && !self.chunks.is_empty() && playback.variation.is_none();
        let at = match is_plain {
            true => start,
            false => position(&self.view, playback.start_of(index)),
        };
        if reports {
            self.viewer.advance(at, now);
        }
        let mut was_delayed = false;
        for layer in 0..self.essential {
            let chunk = match self.sizes.get(usize::from(layer)).filter(|_| is_plain) {
                Some(&size) => (start..start + length, size),
                None => playback.chunk_of(&self.view.title, layer, index),
            };
            let is_hit = matches!(self.viewer.peek(layer, at, now), Read::Ready { .. });
            measures.request(chunk.1.0, is_hit);
            if !is_hit {
                let stream = self.viewer.stream();
                supply(
                    measures,
                    Miss {
                        stream,
                        layer,
                        chunk,
                    },
                )?;
                was_delayed = true;
            }
        }
        self.count_wait(Duration::ZERO, was_delayed, measures);
        self.count_stretch(self.essential, measures);
        Ok(Next::PlaysUntil(match is_plain {
            true => now + Duration::from_micros(length),
            false => self.due(playback.start_of(index + 1).min(self.view.end)),
        }))
    }

    #[inline]
    fn count_stretch(&mut self, layers: u8, measures: &mut Measures) {
        self.delivered = (self.delivered.0 + 1, self.delivered.1 + u64::from(layers));
        measures.stretches += 1;
        measures.delivered_layers += u64::from(layers);
    }

    pub(super) fn leave(mut self, now: Duration, playback: &Playback) {
        if self.is_direct && self.has_started {
            let end = playback
                .start_of(self.chunks.end)
                .min(self.view.title.duration);
            self.viewer.advance(ticks(end), now);
        }
        self.viewer.leave(now);
    }

    fn due(&self, position: Duration) -> Duration {
        self.view.reaches(position).saturating_add(self.waited)
    }

    fn count_wait(&mut self, wait: Duration, was_delayed: bool, measures: &mut Measures) {
        self.waited += wait;
        if std::mem::replace(&mut self.has_started, true) {
            measures.stall_time = measures.stall_time.saturating_add(wait);
        } else {
            measures.delayed_starts += u64::from(was_delayed);
            measures.start_delay = measures.start_delay.saturating_add(wait);
        }
    }
}

/// Where a viewer reads the chunk that starts at `chunk_start`: inside both view and title.
fn position(view: &View, chunk_start: Duration) -> u64 {
    ticks(chunk_start.max(view.start)).min(ticks(view.title.duration) - 1)
}
