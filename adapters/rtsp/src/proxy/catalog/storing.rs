//! Putting a title's groups into the cache.

use std::sync::Arc;

use bytes::Bytes;
use mocha_cache::{Description, Inserted};
use mocha_rtp_model::{Group, StoredGroup};

use super::{Title, changed, unsigned};
use crate::server::Refusal;

/// A track is made this much longer than the start of a group beyond its stated end.
const TAIL_TICKS: u64 = 16;

impl Title {
    /// Offers a group's layers to the cache. Returns whether it now holds all of them.
    pub(crate) async fn store(&self, track: usize, group: &Group) -> Result<bool, Refusal> {
        let digest = group.digest(self.outline.formats[track].codec);
        let start = unsigned(group.first.position);
        if track == self.outline.lead && self.contradicts(group, digest).await {
            return Err(self.changed());
        }

        let _ordered = self.record.lock();
        let next = group.next.map(|next| unsigned(next.position));
        let description = self.make_room(track, next.unwrap_or(start), group.layers())?;
        let shape = &description.tracks[track];
        let mut stored = true;
        for layer in 0..shape.layers() {
            let Some(payload) = group.encode(layer, digest) else {
                return Ok(false);
            };
            let span = start..next.unwrap_or(shape.length);
            let inserted =
                self.stream
                    .insert(track as u16, layer, span, payload, self.context.now());
            stored &= matches!(inserted, Ok(Inserted::Stored | Inserted::AlreadyHeld));
        }
        Ok(stored)
    }

    /// Whether other frames are held, in memory or on disk, in the span of a lead track's group.
    async fn contradicts(&self, group: &Group, digest: u64) -> bool {
        let (lead, position) = (self.outline.lead as u16, group.first.position);
        let host = &self.context.host;
        let chunk = host.peek(&self.stream, lead, 0, unsigned(position)).await;
        let held = chunk.and_then(|chunk| StoredGroup::find(chunk.payload(), position));
        held.is_some_and(|held| {
            held.first.position == position
                && held.next.map(|next| next.position) == group.next.map(|next| next.position)
                && held.digest != digest
        })
    }

    /// Extends a track's description to `position` and `layers`, since an SDP says nothing of
    /// layers and only roughly where frames end.
    fn make_room(
        &self,
        track: usize,
        position: u64,
        layers: u8,
    ) -> Result<Arc<Description>, Refusal> {
        let old = self.stream.description().ok_or_else(changed)?;
        let shape = &old.tracks[track];
        if position + TAIL_TICKS <= shape.length && layers <= shape.layers() {
            return Ok(old);
        }
        let mut new = Description::clone(&old);
        new.tracks[track].length = shape.length.max(position + TAIL_TICKS);
        new.tracks[track]
            .utilities
            .resize(layers.max(shape.layers()).into(), 1.0);
        let now = self.context.now();
        let opened = self
            .context
            .cache()
            .open(self.stream.key().clone(), new, now);
        opened.map_err(|error| Refusal::new(502, error))?;
        // The groups held so far have nothing in the new layers, so nothing is missing there.
        for layer in shape.layers()..layers {
            for span in self.stream.held(track as u16, 0) {
                let _ = self
                    .stream
                    .insert(track as u16, layer, span, Bytes::new(), now);
            }
        }
        self.stream.description().ok_or_else(changed)
    }
}
