//! Slices in the cache: a chunk for each layer of each track, all with the slice's span.

use std::ops::Range;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use mocha_cache::{Description, Live, Read, Stream, Track, Viewer};
use mocha_host::Host;
use mocha_rtp_model::{Codec, Entry, Frame, Group, GroupReader, Landmark, Slice, StoredGroup};

use super::{Outbox, SECOND, Spot};
use crate::proxy::Key;
use crate::proxy::catalog::{Outline, unsigned};
use crate::server::TrackFormat;

/// How far before a seek's target a key frame is looked for.
const MAX_WALK: i64 = 60 * SECOND;
/// A seek this far after the last frame of a slice is into a gap.
const GAP: i64 = 2 * SECOND;

#[derive(Clone, Debug)]
pub(crate) struct Shelf {
    pub(crate) host: Host<Key>,
    pub(crate) stream: Stream<Key>,
    pub(crate) outline: Arc<Outline>,
}

/// The layers that are told apart. Any above them are stored with the last.
fn layers(format: &TrackFormat) -> u8 {
    match format.codec {
        Codec::Opaque => 1,
        Codec::H264 | Codec::Mpeg4 => 2,
        _ => 4,
    }
}

impl Shelf {
    /// A stream for slices, which keeps those of the last `window`, or all.
    pub(crate) fn description(outline: &Outline, window: Option<i64>) -> Description {
        let live = window.map_or(Live::pushed(), |ticks| {
            Live::pushed().keeping(unsigned(ticks))
        });
        let track = |format| {
            let track = Track::timed(0, SECOND.unsigned_abs(), layers(format));
            track.without_consolidation().live(live)
        };
        Description::new(
            outline.version(),
            outline.formats.iter().map(track).collect(),
        )
    }

    /// Offers a slice to the cache.
    pub(crate) fn store(&self, slice: Slice) {
        let span = unsigned(slice.first.position)..unsigned(slice.next.position);
        let mut chunks = Vec::new();
        for ((track, mut frames), format) in (0..).zip(slice.tracks).zip(&self.outline.formats) {
            let pieces = frames.iter_mut().flat_map(|frame| &mut frame.pieces);
            pieces.for_each(|piece| piece.layer = piece.layer.min(layers(format) - 1));
            let group = Group::new(slice.first, Some(slice.next), frames);
            let digest = group.digest(format.codec);
            for layer in 0..group.layers() {
                let Some(payload) = group.encode(layer, digest) else {
                    return;
                };
                chunks.push((track, layer, payload));
            }
        }
        for (track, layer, payload) in chunks {
            // What the cache does not take is a miss later.
            let _ = (self.stream).insert(track, layer, span.clone(), payload, self.host.now());
        }
    }

    /// The lead track's base layer at `position`, from memory or the disk.
    pub(crate) async fn peek(&self, position: i64) -> Option<StoredGroup> {
        let lead = self.outline.lead as u16;
        let chunk = self.host.peek(&self.stream, lead, 0, unsigned(position));
        StoredGroup::find(chunk.await?.payload(), position)
    }

    /// The first run of a layer that ends after `position`.
    pub(crate) fn run_from(&self, track: usize, layer: u8, position: i64) -> Option<Range<i64>> {
        let mut runs = self.stream.held(track as u16, layer).into_iter();
        let run = runs.find(|run| run.end > unsigned(position))?;
        Some(run.start.cast_signed()..run.end.cast_signed())
    }
}

/// What the cache has at a spot.
pub(crate) enum Found {
    Whole(Held),
    /// It lacks something up to `until`. `thin` has what is there, if that has each base layer.
    Lacking {
        until: i64,
        thin: Option<Held>,
    },
}

/// A slice's frames, for one viewer.
pub(crate) struct Held {
    pub(crate) first: Landmark,
    pub(crate) next: Landmark,
    tracks: Vec<(usize, GroupReader)>,
}

/// One viewer's way to a shelf.
pub(crate) struct ShelfReader {
    pub(crate) shelf: Shelf,
    /// A viewer for the lead track and for each that is played, and the layers last read of it.
    viewers: Vec<(usize, Viewer<Key>, u8)>,
    /// Where a seek has got to in its search for a key frame.
    walk: Option<i64>,
}

impl ShelfReader {
    pub(crate) fn new(shelf: Shelf, out: &Outbox, position: i64) -> Self {
        let lead = shelf.outline.lead;
        let others = out.selections().map(|(track, _)| track);
        let tracks = [lead]
            .into_iter()
            .chain(others.filter(|track| *track != lead));
        let viewer = |track| {
            let now = shelf.host.now();
            let viewer = (shelf.stream).viewer(track as u16, unsigned(position), 1, now);
            (track, viewer, u8::MAX)
        };
        Self {
            viewers: tracks.map(viewer).collect(),
            shelf,
            walk: None,
        }
    }

    pub(crate) fn set_paused(&mut self, paused: bool) {
        for (_, viewer, _) in &mut self.viewers {
            viewer.set_speed(if paused { 0.0 } else { 1.0 }, self.shelf.host.now());
        }
    }

    /// Tells the cache's policy where a viewer is that reads from a tape.
    pub(crate) fn advance(&mut self, position: i64) {
        for (_, viewer, _) in &mut self.viewers {
            viewer.advance(unsigned(position), self.shelf.host.now());
        }
    }

    /// The slice at `spot`. A seek that finds no key frame gets the slice at its target.
    pub(crate) fn poll_slice(&mut self, spot: Spot, out: &Outbox, cx: &Context<'_>) -> Poll<Found> {
        let position = match spot {
            Spot::At(first) => first.position,
            Spot::KeyBefore(target) => ready!(self.poll_key(target, cx)).unwrap_or(target),
        };
        let (mut tracks, mut bounds, mut lacks) = (Vec::new(), None, None);
        for index in 0..self.viewers.len() {
            let track = self.viewers[index].0;
            let base = ready!(self.poll_group(index, 0, position, cx));
            let span = |group: &StoredGroup| group.next.map(|next| (group.first, next));
            let ends =
                |span: Option<(Landmark, Landmark)>| span.map(|(a, b)| a.position..b.position);
            let fits = |base: &StoredGroup| bounds.is_none() || ends(span(base)) == ends(bounds);
            let Some(base) = base.filter(fits) else {
                let until = self.lacking_until(track, 0, position);
                return Poll::Ready(Found::Lacking { until, thin: None });
            };
            bounds = bounds.or(span(&base));
            let wanted = out.selections().find(|(of, _)| *of == track);
            let wanted = wanted.map_or(1, |(_, layers)| layers.min(base.layers));
            let (mut frames, viewer) = (GroupReader::new(&base), &mut self.viewers[index].1);
            viewer.set_layers(wanted, self.shelf.host.now());
            for layer in 1..wanted {
                let upper = ready!(self.poll_group(index, layer, position, cx));
                if !upper.is_some_and(|upper| frames.add_layer(&upper)) {
                    lacks = lacks.max(Some(self.lacking_until(track, layer, position)));
                    break;
                }
            }
            tracks.push((track, frames));
        }
        let held = bounds.map(|(first, next)| Held {
            first,
            next,
            tracks,
        });
        Poll::Ready(match (held, lacks) {
            (Some(held), None) => Found::Whole(held),
            (thin, until) => Found::Lacking {
                until: until.unwrap_or(i64::MAX),
                thin,
            },
        })
    }

    /// Hands a slice's frames to `out`, in the order in which they are due.
    pub(crate) fn deliver(&mut self, held: Held, out: &mut Outbox) {
        self.walk = None;
        out.set_dead(&[]);
        out.begin(held.first.position);
        let mut frames: Vec<(usize, Frame)> = Vec::new();
        for ((track, mut group), (.., layers)) in held.tracks.into_iter().zip(&mut self.viewers) {
            *layers = group.follow(*layers);
            frames.extend(group.map(|frame| (track, frame)));
        }
        frames.sort_by_key(|(_, frame)| frame.due);
        for (track, frame) in &frames {
            out.push(*track, frame, true);
        }
    }

    /// A position in the slice at which a seek to `target` starts.
    fn poll_key(&mut self, target: i64, cx: &Context<'_>) -> Poll<Option<i64>> {
        loop {
            let position = *self.walk.get_or_insert(target);
            let Some(group) = ready!(self.poll_group(0, 0, position, cx)) else {
                return Poll::Ready(Some(position).filter(|position| *position > target));
            };
            let ends_early = || GroupReader::new(&group).all(|frame| frame.time < target - GAP);
            self.walk = match group.next {
                Some(next) if position == target && ends_early() => Some(next.position),
                _ if group.first.entry != Entry::None || position > target => {
                    return Poll::Ready(Some(position));
                }
                _ if group.first.position < target - MAX_WALK => return Poll::Ready(None),
                _ => Some(group.first.position - 1),
            };
        }
    }

    fn poll_group(
        &mut self,
        index: usize,
        layer: u8,
        position: i64,
        cx: &Context<'_>,
    ) -> Poll<Option<StoredGroup>> {
        let (viewer, at) = (&mut self.viewers[index].1, unsigned(position));
        let window = self.shelf.stream.window(viewer.track());
        if !window.is_some_and(|window| (window.start..window.edge).contains(&at)) {
            return Poll::Ready(None);
        }
        let cx = &mut Context::from_waker(cx.waker());
        self.shelf
            .host
            .poll_read(cx, viewer, layer, at)
            .map(|read| match read {
                Read::Ready { chunk, .. } => StoredGroup::find(chunk.payload(), position),
                _ => None,
            })
    }

    fn lacking_until(&self, track: usize, layer: u8, position: i64) -> i64 {
        match self.shelf.run_from(track, layer, position) {
            Some(run) if run.start > position => run.start,
            // What is there was cut differently, by another session.
            Some(_) => position + 1,
            None => i64::MAX,
        }
    }
}

impl std::fmt::Debug for ShelfReader {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("ShelfReader").finish_non_exhaustive()
    }
}
