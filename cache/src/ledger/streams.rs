//! Opening and purging streams.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use xxhash_rust::xxh3::xxh3_64;

use super::Ledger;
use super::aftermath::Change;
use crate::active::Active;
use crate::fetches::Fetches;
use crate::live::{Broadcast, align_derived, family};
use crate::policies::{TrackInfo, ViewerEvent};
use crate::segmenter::Hotspots;
use crate::store::{Slot, StreamId};
use crate::tier::key_hash;
use crate::{Axis, Description, DescriptionError, Key, Payload, Timing, Track};

/// About what the engine and the store spend on a stream and on each of its layers.
const STREAM_OVERHEAD: usize = 512;
const LAYER_OVERHEAD: usize = 64;

/// What the ledger has of every open stream.
#[derive(Clone, Copy, Default)]
pub(super) struct Record {
    /// The name that the policy and segmenter know. It outlasts versions and restarts.
    pub(super) name: u64,
    /// The origin's smoothed delay and its latest, in microseconds.
    latencies: [u32; 2],
    /// The length of its key and version, which each chunk on disk repeats.
    pub(super) name_bytes: u32,
    pub(super) is_listed_as_idle: bool,
    /// Gives a second chance to an idle stream that a host has just opened again.
    pub(super) is_reopened: bool,
}

impl Record {
    pub(super) fn latencies(&self) -> [Duration; 2] {
        self.latencies
            .map(|micros| Duration::from_micros(micros.into()))
    }

    pub(super) fn note_latency(&mut self, latency: Duration) {
        let both = [crate::cost::smoothed(self.latencies()[0], latency), latency];
        self.latencies = both.map(|time| time.as_micros().try_into().unwrap_or(u32::MAX));
    }
}

impl<K: Key, P: Payload> Ledger<K, P> {
    pub(crate) fn leads_to(&mut self, keys: [&K; 2]) {
        let [name, next] = keys.map(|key| xxh3_64(&key.to_bytes()));
        self.policy.leads_to(name, next, self.now);
    }

    pub(super) fn record(&self, id: StreamId) -> Option<&Record> {
        self.store.is_open(id).then(|| &self.records[id.index()])
    }

    pub(super) fn record_mut(&mut self, id: StreamId) -> Option<&mut Record> {
        self.store
            .is_open(id)
            .then(|| &mut self.records[id.index()])
    }

    /// As [`open`](Self::open), and puts the stream to use before anything can forget it.
    pub(crate) fn open_for_use(
        &mut self,
        key: K,
        description: Description,
    ) -> Result<Arc<Active<K, P>>, DescriptionError> {
        let id = self.open(key, description)?;
        let active = self.common.registry.obtain(&self.common, id);
        Ok(active.expect("only the ledger purges streams"))
    }

    pub(super) fn open(
        &mut self,
        key: K,
        mut description: Description,
    ) -> Result<StreamId, DescriptionError> {
        let reader = &self.common.reader;
        let earlier = (reader.id(&key)).and_then(|id| Some((id, reader.description(id)?)));
        if let Some((id, earlier)) = &earlier
            && let Some(broadcasts) = self.broadcasts.get(id)
        {
            broadcasts.amend(&mut description, earlier);
        }
        if let Some((_, earlier)) = &earlier {
            keep_timings(&mut description, earlier);
        }
        align_derived(&mut description);
        description.validate()?;
        let (name, name_bytes) = {
            let bytes = key.to_bytes();
            (
                xxh3_64(&bytes),
                (bytes.len() + description.version.len())
                    .try_into()
                    .unwrap_or(u32::MAX),
            )
        };
        let metadata = metadata_bytes(name_bytes, &description);
        let earlier = match earlier {
            Some((_, earlier)) if description.continues(&earlier) => Some(earlier),
            earlier => {
                earlier.inspect(|(id, _)| _ = self.purge(*id));
                self.make_room_for_stream(metadata);
                None
            }
        };
        let (hotspots, description) = (self.marker.of(&key, &description), Arc::new(description));
        let id = self.store.open(key, Arc::clone(&description))?;
        match hotspots.is_empty() {
            true => self.hotspots.remove(&id),
            false => self.hotspots.insert(id, hotspots),
        };
        self.metadata_bytes += metadata;
        match &earlier {
            Some(earlier) => self.metadata_bytes -= metadata_bytes(name_bytes, earlier),
            None => self.add_record(
                id,
                Record {
                    name,
                    name_bytes,
                    ..Record::default()
                },
            ),
        }
        let record = &mut self.records[id.index()];
        record.is_reopened = record.is_listed_as_idle;
        if earlier
            .as_ref()
            .is_none_or(|earlier| earlier.tracks != description.tracks)
        {
            self.reshape(id, &description, earlier.as_deref());
        }
        if earlier.is_some_and(|earlier| earlier != description) {
            self.aftermath.changes.push(Change::Described(id));
            self.queue_description(id);
        }
        self.note_if_idle(id);
        Ok(id)
    }

    fn add_record(&mut self, id: StreamId, record: Record) {
        if self.records.len() == self.records.capacity() {
            // Doubling would leave up to half of a large table unused.
            self.records.reserve_exact(64 + self.records.len() / 16);
        }
        if self.records.len() <= id.index() {
            self.records.resize(id.index() + 1, Record::default());
        }
        self.records[id.index()] = record;
    }

    /// Tells the policy of a stream's tracks, which are new or have changed.
    fn reshape(&mut self, id: StreamId, description: &Description, earlier: Option<&Description>) {
        if earlier.is_some() {
            self.collect();
        }
        let (name, now) = (self.records[id.index()].name, self.now);
        let mut broadcasts = self.broadcasts.remove(&id).unwrap_or_default();
        let ended = broadcasts.follow(description);
        for track in ended
            .into_iter()
            .flat_map(|source| family(description, source))
        {
            self.policy.end_live(name, track, now);
        }
        let tracks = || (0..).zip(&description.tracks);
        let info = |(number, track): (u16, &Track)| {
            let broadcast = broadcasts.get(description, number);
            let length = broadcast.map_or(track.length, |one| one.window().edge);
            let marks = self.hotspots(id, number).map_or(&[][..], Hotspots::spans);
            TrackInfo::new(length, track.units_per_second, 0)
                .with_utilities(track.utilities.clone())
                .with_hotspots(marks.to_vec())
        };
        let infos: Vec<_> = tracks().map(info).collect();
        self.policy.open(name, &infos, now);
        for (number, track) in tracks() {
            let broadcast = broadcasts
                .get(description, number)
                .filter(|one| one.has_begun());
            if let Some(window) = broadcast.map(Broadcast::window).filter(|one| one.is_live) {
                self.policy
                    .live(name, number, window.start..window.edge, now);
            }
            if let Some(source) = track.source {
                let work = self
                    .work
                    .get(&(id, number))
                    .map_or(0.0, |work| work.per_second);
                self.policy.derived(name, number, source, work, now);
            }
        }
        if !broadcasts.is_empty() {
            self.broadcasts.insert(id, broadcasts);
            // Its viewers' copy of the windows must miss no news.
            self.common.registry.obtain(&self.common, id);
        }
        let mut pairs = earlier
            .iter()
            .flat_map(|earlier| earlier.tracks.iter().zip(&description.tracks));
        if pairs.any(|(old, new)| old.layers() < new.layers()) {
            self.announce_viewers(id);
        }
    }

    /// Those who take every layer now play the new ones too.
    fn announce_viewers(&mut self, id: StreamId) {
        let Some(active) = self.common.registry.get(id) else {
            return;
        };
        let later = &mut self.aftermath.later;
        let viewers: Vec<_> =
            active.within(&self.common, self.now, later, |one| one.courses().collect());
        for (viewer, course) in viewers.into_iter().filter(|(_, course)| course.is_reported) {
            self.announce(ViewerEvent::Play, course.sighting(viewer, id), self.now);
        }
    }

    pub(crate) fn set_meta(&mut self, id: StreamId, meta: Bytes) -> bool {
        self.redescribe(id, |description| {
            description.meta = meta;
            true
        })
    }

    pub(crate) fn set_timing(&mut self, id: StreamId, track: u16, timing: Timing) -> bool {
        self.redescribe(id, |description| {
            let track = description.tracks.get_mut(usize::from(track));
            let track = track.filter(|track| track.axis == Axis::Bytes);
            track
                .map(|track| *track = track.clone().with_timing(timing))
                .is_some()
        })
    }

    /// Opens a stream again with what `change` makes of its description, unless that declines.
    pub(super) fn redescribe(
        &mut self,
        id: StreamId,
        change: impl FnOnce(&mut Description) -> bool,
    ) -> bool {
        let reader = &self.common.reader;
        let Some((key, description)) = reader.key(id).zip(reader.description(id)) else {
            return false;
        };
        let mut description = Arc::unwrap_or_clone(description);
        change(&mut description) && self.open(key, description).is_ok()
    }

    pub(crate) fn purge(&mut self, id: StreamId) -> bool {
        self.collect();
        let Some(known) = self.last_words(id) else {
            return false;
        };
        let (mut chunks, dead) = (Vec::new(), &mut self.aftermath.later.chunks);
        self.store.purge_with(id, |slot, bytes, chunk| {
            chunks.push((slot, bytes));
            dead.extend(chunk.cloned());
        });
        let active = self.common.registry.remove(id);
        self.bury(id, &known, &chunks, active);
        true
    }

    /// What [`bury`](Self::bury) needs, and the store forgets with the stream.
    pub(super) fn last_words(&self, id: StreamId) -> Option<(K, Arc<Description>)> {
        self.common
            .reader
            .key(id)
            .zip(self.common.reader.description(id))
    }

    /// Follows a stream's removal from the store and the registry.
    pub(super) fn bury(
        &mut self,
        id: StreamId,
        (key, description): &(K, Arc<Description>),
        chunks: &[(Slot, u64)],
        active: Option<Arc<Active<K, P>>>,
    ) {
        let Record {
            name, name_bytes, ..
        } = self.records[id.index()];
        let (common, now, later) = (&*self.common, self.now, &mut self.aftermath.later);
        let close =
            |active: &Arc<Active<K, P>>| active.within(common, now, later, |one| one.close());
        let viewers = active.as_ref().map(close).unwrap_or_default();
        Fetches::with(common, now, later, |desk| {
            desk.forget(id, description.tracks.len())
        });
        self.aftermath.closed.extend(active);
        self.booked().left.raise(viewers.len() as u64);
        for (viewer, course) in viewers {
            (self.policy).viewer(
                ViewerEvent::Leave,
                &course.sighting(viewer, id).info(name),
                now,
            );
        }
        chunks
            .iter()
            .for_each(|(slot, _)| self.policy.remove(*slot));
        self.policy.close(name, now);
        if let Some(tier) = &mut self.tier {
            tier.purged(id, name_bytes as usize, chunks);
            tier.purge_unloaded(|| key_hash(key));
        }
        let parked = self
            .parked
            .extract_if((id, 0)..=(id, Slot::MAX), |_, _| true);
        self.parked_bytes -= parked.map(|(_, bytes)| bytes).sum::<u64>();
        self.work
            .extract_if((id, 0)..=(id, u16::MAX), |_, _| true)
            .for_each(drop);
        self.hotspots.remove(&id);
        self.broadcasts.remove(&id);
        self.metadata_bytes -= metadata_bytes(name_bytes, description);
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

fn metadata_bytes(name_bytes: u32, description: &Description) -> u64 {
    let layers: usize = description
        .tracks
        .iter()
        .map(|track| usize::from(track.layers()))
        .sum();
    let timings = description.tracks.iter().flat_map(|track| &track.timing);
    let timings: usize = timings.map(|timing| size_of_val(timing.offsets())).sum();
    (STREAM_OVERHEAD
        + timings
        + layers * LAYER_OVERHEAD
        + name_bytes as usize
        + description.meta.len()) as u64
}
