//! A title's layers for a peer downstream: another proxy, or the layered player.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use mocha_cache::{Chunk, Read, Viewer};
use mocha_host::Counting;
use mocha_rtp_model::{GroupReader, LayerChunk, LayerSpan, StoredGroup, TrackPlan, Wanted};
use tokio::time::Instant;

use super::grace::{GRACE, hurry};
use crate::proxy::Key;
use crate::proxy::catalog::{Playing, Title, changed, unsigned};
use crate::server::{Chunks, Refusal};

/// The cache sees the peer as one viewer on each track that it asks for.
pub(crate) struct TitleChunks {
    title: Arc<Title>,
    /// The peer has passed the origin's check.
    passed: bool,
    followers: BTreeMap<u16, Follower>,
    /// Since when the peer plays whole tracks. Each base layer that it wants is then where it has
    /// got to.
    playing_since: Option<Instant>,
    presence: Option<(Playing, Counting)>,
}

struct Follower {
    viewer: Viewer<Key>,
    /// The layers that were wanted of the current group, and of the one before.
    layers: (u8, u8),
}

impl TitleChunks {
    pub(crate) fn new(title: Arc<Title>, passed: bool) -> Self {
        Self {
            title,
            passed,
            followers: BTreeMap::new(),
            playing_since: None,
            presence: None,
        }
    }

    /// Moves the viewers to these spans and layers, and lets the others leave.
    fn follow(&mut self, tracks: BTreeMap<u16, (Range<u64>, u8)>) {
        let (title, now) = (&self.title, self.title.context.now());
        let left = self
            .followers
            .extract_if(.., |track, _| !tracks.contains_key(track));
        left.for_each(|(_, follower)| follower.viewer.leave(now));
        for (track, (span, layers)) in tracks {
            let follower = self.followers.entry(track).or_insert_with(|| Follower {
                viewer: title.stream.viewer_until(track, span.clone(), layers, now),
                layers: (layers, layers),
            });
            follower.viewer.advance(span.start, now);
            follower.viewer.set_limit(span.end, now);
            follower.viewer.set_layers(layers, now);
        }
        let present = || {
            (
                title.start_playing(std::time::Duration::MAX),
                title.context.host.counters().viewer(),
            )
        };
        self.presence = (!self.followers.is_empty()).then(present);
    }

    fn poll_read(
        &mut self,
        wanted: Wanted,
        layer: u8,
        cx: &mut Context<'_>,
    ) -> Poll<Result<(Chunk<Bytes>, bool), Refusal>> {
        let (host, position) = (&self.title.context.host, wanted.position);
        let viewer = &mut self
            .followers
            .get_mut(&wanted.track)
            .ok_or_else(changed)?
            .viewer;
        // A list of ranges goes back and forth, which must not count as seeking unless it misses.
        let read = match viewer.peek(layer, position, host.now()) {
            read @ Read::Ready { .. } => read,
            _ => match host.poll_read(cx, viewer, layer, position) {
                Poll::Ready(read) => read,
                Poll::Pending => {
                    self.hurry(wanted.track, layer, position);
                    return Poll::Pending;
                }
            },
        };
        Poll::Ready(match read {
            Read::Ready { chunk, hit } => Ok((chunk, hit)),
            Read::Failed => Err(self.title.wants.failure()),
            _ => Err(changed()),
        })
    }

    /// Passes a list's order on to the origin. A player has all its layers hurried only at its
    /// start, since on a narrow link they would go on crowding out the base layer.
    fn hurry(&self, track: u16, layer: u8, position: u64) {
        match (self.playing_since, self.followers.get(&track)) {
            (None, _) => {
                let span = position..position + 1;
                self.title.wants.hurry(LayerSpan { track, layer, span });
            }
            (Some(since), Some(follower)) if since.elapsed() < GRACE => {
                hurry(&self.title, track, follower.layers.1, position);
            }
            _ => {}
        }
    }

    /// Has the prefetch window follow the layers that the peer's link carries.
    fn note(&mut self, wanted: Wanted) {
        let now = self.title.context.now();
        let Some(Follower { viewer, layers }) = self.followers.get_mut(&wanted.track) else {
            return;
        };
        if wanted.layer == 0 && wanted.position > viewer.position() {
            viewer.advance(wanted.position, now);
            *layers = (1, layers.0);
        }
        layers.0 = layers.0.max(wanted.layer + 1);
        viewer.set_layers(layers.0.max(layers.1), now);
    }

    /// The span of the group at `position`, and its stored form, if `chunk` has it.
    fn group(chunk: &Chunk<Bytes>, position: u64) -> Option<(Range<u64>, Bytes)> {
        let group = StoredGroup::find(chunk.payload(), position.cast_signed())?;
        let end = group
            .next
            .map_or(chunk.span().end, |next| unsigned(next.position));
        Some((
            unsigned(group.first.position)..end,
            group.as_bytes().clone(),
        ))
    }
}

impl Chunks for TitleChunks {
    fn poll_chunk(
        &mut self,
        wanted: Wanted,
        cx: &mut Context<'_>,
    ) -> Poll<Result<LayerChunk, Refusal>> {
        if !self.passed && self.title.remote.is_guarded() {
            return Poll::Ready(Err(Refusal::new(401, "the origin wants credentials")));
        }
        if self.playing_since.is_some() {
            self.note(wanted);
        }
        let Wanted {
            track,
            layer,
            position,
            ..
        } = wanted;
        let (chunk, hit) = ready!(self.poll_read(wanted, layer, cx))?;
        let (span, stored) = match Self::group(&chunk, position) {
            Some(found) => found,
            // A group without this layer left no bytes, so only its base layer knows its span.
            None => {
                let (base, _) = ready!(self.poll_read(wanted, 0, cx))?;
                let (span, stored) = Self::group(&base, position).ok_or_else(changed)?;
                StoredGroup::all(&stored)
                    .find(|base| base.layers <= layer)
                    .ok_or_else(changed)?;
                (span, Bytes::new())
            }
        };
        let frames = StoredGroup::all(&stored).flat_map(|group| GroupReader::new(&group));
        let bytes = frames.map(|frame| frame.size() as u64).sum();
        self.title.context.host.counters().served(bytes, hit);
        let place = LayerSpan { track, layer, span };
        Poll::Ready(Ok(LayerChunk { place, stored }))
    }

    fn announce(&mut self, ranges: &[LayerSpan]) {
        let mut tracks = BTreeMap::new();
        for LayerSpan { track, layer, span } in ranges {
            let (hull, layers) = tracks.entry(*track).or_insert((span.clone(), 1));
            *hull = hull.start.min(span.start)..hull.end.max(span.end);
            *layers = (layer + 1).max(*layers);
        }
        self.playing_since = None;
        self.follow(tracks);
    }

    fn announce_play(&mut self, tracks: &[TrackPlan]) {
        let tracks = tracks
            .iter()
            .map(|plan| (plan.track, (plan.span.clone(), plan.layers)));
        self.playing_since = Some(Instant::now());
        self.follow(tracks.collect());
    }
}
