//! Opening, purging and forgetting streams.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use xxhash_rust::xxh3::xxh3_64;

use super::Engine;
use super::handoff::Handoff;
use crate::derived::Work;
use crate::live::{Broadcast, Broadcasts, align_derived, family};
use crate::policies::{TrackInfo, ViewerEvent};
use crate::segment::{Drafts, Outcome};
use crate::segmenter::{Extent, Hotspots};
use crate::store::{Slot, StreamId};
use crate::tier::key_hash;
use crate::{Description, DescriptionError, Key, Payload};

/// How many streams without chunks, viewers or pins stay open.
const MAX_IDLE_STREAMS: usize = 4096;
/// About what the engine and the store spend on a stream and on each of its layers.
const STREAM_OVERHEAD: usize = 512;
const LAYER_OVERHEAD: usize = 64;

pub(super) struct StreamState<K, P> {
    pub(super) id: StreamId,
    pub(super) key: K,
    /// The name that the policy and segmenter know. It outlasts versions and restarts.
    pub(super) name: u64,
    /// The length of its key and version, which each chunk on disk repeats.
    pub(super) name_bytes: usize,
    pub(super) description: Arc<Description>,
    /// Indices into the engine's viewers.
    pub(super) viewers: Vec<usize>,
    pub(super) handoff: Handoff<P>,
    pub(super) drafts: Drafts<P>,
    pub(super) broadcasts: Broadcasts,
    /// By derived track.
    pub(super) work: BTreeMap<u16, Work>,
    /// Victims that pins kept, with their sizes.
    pub(super) parked: BTreeMap<Slot, u64>,
    /// The origin's smoothed delay.
    pub(super) latency: Duration,
    pub(super) last_latency: Duration,
    /// By track, or empty.
    pub(super) hotspots: Vec<Option<Hotspots>>,
    metadata_bytes: u64,
    listed_as_idle: bool,
    /// Gives a second chance to an idle stream that a host has just opened again.
    reopened: bool,
}

impl<K, P> StreamState<K, P> {
    pub(super) fn broadcast(&self, track: u16) -> Option<&Broadcast> {
        self.broadcasts.get(&self.description, track)
    }

    pub(super) fn extent(&self, track: u16) -> Option<Extent> {
        self.description
            .track(track)
            .map(|track| Extent::new(self.name, track.length, track.units_per_second))
    }
}

/// The open streams, by [`StreamId::index`].
pub(super) struct Streams<K, P>(Vec<Option<StreamState<K, P>>>);

impl<K, P> Default for Streams<K, P> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<K, P> Streams<K, P> {
    pub(super) fn get(&self, id: StreamId) -> Option<&StreamState<K, P>> {
        self.0
            .get(id.index())?
            .as_ref()
            .filter(|stream| stream.id == id)
    }

    pub(super) fn get_mut(&mut self, id: StreamId) -> Option<&mut StreamState<K, P>> {
        self.0
            .get_mut(id.index())?
            .as_mut()
            .filter(|stream| stream.id == id)
    }

    fn entry(&mut self, id: StreamId) -> &mut Option<StreamState<K, P>> {
        if self.0.len() <= id.index() {
            self.0.resize_with(id.index() + 1, || None);
        }
        &mut self.0[id.index()]
    }

    fn remove(&mut self, id: StreamId) -> Option<StreamState<K, P>> {
        self.0
            .get_mut(id.index())?
            .take_if(|stream| stream.id == id)
    }
}

impl<K: Key, P: Payload> Engine<K, P> {
    pub(crate) fn key(&self, id: StreamId) -> Option<&K> {
        self.streams.get(id).map(|stream| &stream.key)
    }

    pub(crate) fn streams(&self) -> impl Iterator<Item = (StreamId, &K)> {
        self.streams
            .0
            .iter()
            .flatten()
            .map(|stream| (stream.id, &stream.key))
    }

    pub(crate) fn open(
        &mut self,
        key: K,
        mut description: Description,
    ) -> Result<StreamId, DescriptionError> {
        let earlier = self.reader().find(&key);
        if let Some(earlier) = earlier.and_then(|(id, _)| self.streams.get(id)) {
            (earlier.broadcasts).amend(&mut description, &earlier.description);
            keep_timings(&mut description, &earlier.description);
        }
        align_derived(&mut description);
        description.validate()?;
        let (name, key_bytes) = {
            let bytes = key.to_bytes();
            (xxh3_64(&bytes), bytes.len())
        };
        let metadata_bytes = metadata_bytes(key_bytes, &description);
        let earlier = self
            .reader()
            .find(&key)
            .and_then(|(id, _)| self.streams.get(id));
        let reshaped = match earlier {
            Some(earlier) if description.continues(&earlier.description) => {
                description.tracks != earlier.description.tracks
            }
            earlier => {
                if let Some(id) = earlier.map(|earlier| earlier.id) {
                    self.purge(id);
                }
                self.make_room_for_stream(metadata_bytes);
                true
            }
        };
        let description = Arc::new(description);
        let id = self.store.open(key.clone(), Arc::clone(&description))?;
        let hotspots = self.marker.of(&key, &description);
        let stream = self.streams.entry(id).get_or_insert_with(|| StreamState {
            id,
            key,
            name,
            name_bytes: key_bytes + description.version.len(),
            description: Arc::clone(&description),
            viewers: Vec::new(),
            handoff: Handoff::default(),
            drafts: Drafts::default(),
            broadcasts: Broadcasts::default(),
            work: BTreeMap::new(),
            parked: BTreeMap::new(),
            latency: Duration::ZERO,
            last_latency: Duration::ZERO,
            hotspots: Vec::new(),
            metadata_bytes: 0,
            listed_as_idle: false,
            reopened: false,
        });
        stream.hotspots = hotspots;
        self.metadata_bytes = self.metadata_bytes - stream.metadata_bytes + metadata_bytes;
        let changed = self.tier.is_some() && stream.description != description;
        let mut tracks = stream.description.tracks.iter().zip(&description.tracks);
        let deepened = tracks.any(|(old, new)| old.layers() < new.layers());
        (stream.description, stream.metadata_bytes, stream.reopened) =
            (description, metadata_bytes, stream.listed_as_idle);
        // Those who take every layer now play the new ones too.
        let viewers = deepened.then(|| stream.viewers.clone());
        let ended = stream.broadcasts.follow(&stream.description);
        if reshaped {
            self.describe_to_policy(id, &ended);
        }
        self.ended(id, &ended);
        if changed {
            self.queue_description(id);
        }
        for index in viewers.into_iter().flatten() {
            self.announce(index, ViewerEvent::Play);
        }
        self.note_if_idle(id);
        Ok(id)
    }

    fn describe_to_policy(&mut self, id: StreamId, ended: &[u16]) {
        let Some(stream) = self.streams.get(id) else {
            return;
        };
        let (name, now) = (stream.name, self.now);
        for track in ended
            .iter()
            .flat_map(|one| family(&stream.description, *one))
        {
            self.policy.end_live(name, track, now);
        }
        let tracks = || (0..).zip(&stream.description.tracks);
        let info = |(number, track): (u16, &crate::Track)| {
            let marks = stream
                .hotspots
                .get(usize::from(number))
                .and_then(Option::as_ref);
            let length = stream
                .broadcast(number)
                .map_or(track.length, |one| one.window().edge);
            TrackInfo::new(length, track.units_per_second, 0)
                .with_utilities(track.utilities.clone())
                .with_hotspots(marks.map_or(&[][..], Hotspots::spans).to_vec())
        };
        self.policy
            .open(name, &tracks().map(info).collect::<Vec<_>>(), now);
        for (number, track) in tracks() {
            let broadcast = stream.broadcast(number).filter(|one| one.has_begun());
            if let Some(window) = broadcast.map(Broadcast::window).filter(|one| one.is_live) {
                self.policy
                    .live(name, number, window.start..window.edge, now);
            }
            if let Some(source) = track.source {
                let work = stream.work.get(&number).map_or(0.0, |work| work.per_second);
                self.policy.derived(name, number, source, work, now);
            }
        }
    }

    pub(crate) fn set_timing(
        &mut self,
        id: StreamId,
        track: u16,
        timing: crate::Timing,
    ) -> Option<()> {
        let stream = self.streams.get(id)?;
        let mut description = Description::clone(&stream.description);
        let track = description
            .tracks
            .get_mut(usize::from(track))
            .filter(|track| track.axis == crate::Axis::Bytes)?;
        *track = track.clone().with_timing(timing);
        self.open(stream.key.clone(), description).ok().map(drop)
    }

    pub(crate) fn set_meta(&mut self, id: StreamId, meta: Bytes) -> bool {
        let Some(stream) = self.streams.get(id) else {
            return false;
        };
        self.open(
            stream.key.clone(),
            Description::clone(&stream.description).with_meta(meta),
        )
        .is_ok()
    }

    pub(crate) fn purge(&mut self, id: StreamId) -> bool {
        self.end_segments(id, Outcome::Abandoned, |_| true);
        let Some(stream) = self.streams.remove(id) else {
            return false;
        };
        self.collect_hits();
        for index in &stream.viewers {
            self.unseat(*index, stream.name);
        }
        for track in 0..stream.description.tracks.len() as u16 {
            self.scheduler.forget(&(id, track));
            self.offline.forget((id, track));
        }
        let mut chunks = Vec::new();
        self.store.purge_with(id, |slot, bytes, chunk| {
            chunks.push((slot, bytes));
            self.dead.extend(chunk.cloned());
        });
        chunks
            .iter()
            .for_each(|(slot, _)| self.policy.remove(*slot));
        if let Some(tier) = &mut self.tier {
            tier.purged(id, stream.name_bytes, &chunks);
        }
        self.purge_unloaded(|| key_hash(&stream.key));
        self.policy.close(stream.name, self.now);
        self.stats.pass_through_bytes -= stream.handoff.unstored_bytes();
        self.parked_bytes -= stream.parked.values().sum::<u64>();
        self.metadata_bytes -= stream.metadata_bytes;
        true
    }

    fn is_idle(&self, id: StreamId) -> bool {
        self.store.chunks_of(id) == 0
            && self
                .streams
                .get(id)
                .is_some_and(|stream| stream.viewers.is_empty() && stream.drafts.is_empty())
            && self.store.pins_of(id) == 0
    }

    pub(super) fn note_if_idle(&mut self, id: StreamId) {
        if self.is_idle(id)
            && let Some(stream) = self.streams.get_mut(id)
            && !std::mem::replace(&mut stream.listed_as_idle, true)
        {
            self.idle.push_back(id);
        }
    }

    /// Forgets idle streams, and evicts chunks to make more of them, until another stream fits.
    fn make_room_for_stream(&mut self, metadata_bytes: u64) {
        while self.idle.len() >= MAX_IDLE_STREAMS {
            self.forget_oldest_idle();
        }
        while self.metadata_bytes + metadata_bytes > self.limits.metadata_bytes {
            if self.idle.is_empty() && self.evict_one(None).is_none() {
                break;
            }
            self.forget_oldest_idle();
        }
    }

    fn forget_oldest_idle(&mut self) {
        let Some(stream) = self
            .idle
            .pop_front()
            .and_then(|id| self.streams.get_mut(id))
        else {
            return;
        };
        let id = stream.id;
        stream.listed_as_idle = false;
        if std::mem::take(&mut stream.reopened) {
            self.note_if_idle(id);
        } else if self.is_idle(id) {
            self.purge(id);
        }
    }
}

/// What was read from a file holds for as long as its version does.
fn keep_timings(description: &mut Description, earlier: &Description) {
    if description.version == earlier.version {
        for (new, old) in description.tracks.iter_mut().zip(&earlier.tracks) {
            if new.timing.is_none() && old.timing.is_some() && new.length == old.length {
                (new.timing, new.units_per_second) = (old.timing.clone(), old.units_per_second);
            }
        }
    }
}

fn metadata_bytes(key_bytes: usize, description: &Description) -> u64 {
    let layers: usize = description
        .tracks
        .iter()
        .map(|track| usize::from(track.layers()))
        .sum();
    (STREAM_OVERHEAD
        + layers * LAYER_OVERHEAD
        + 2 * key_bytes
        + description.version.len()
        + description
            .tracks
            .iter()
            .flat_map(|track| &track.timing)
            .map(|timing| size_of_val(timing.offsets()))
            .sum::<usize>()
        + description.meta.len()) as u64
}
