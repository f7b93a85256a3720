//! What the cache reports about itself.

use std::ops::Range;
use std::sync::Arc;

use crate::common::Common;
use crate::store::StreamId;
use crate::{Description, Key, Payload};

/// Totals for a cache. Reads are counted in whole chunks, once per viewer; a viewer's hits may show
/// only after its next report.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The most bytes that are stored.
    pub capacity_bytes: u64,
    /// The bytes stored now.
    pub stored_bytes: u64,
    /// The bytes that are on their way to viewers and not stored.
    pub pass_through_bytes: u64,
    /// The chunks stored now.
    pub chunks: u64,
    /// The streams open now.
    pub streams: u64,
    /// The viewers playing now, one per track.
    pub viewers: u64,
    /// The pins alive now.
    pub pins: u64,
    /// The fetches queued or under way.
    pub fetches: u64,
    /// Reads of stored chunks, other than the read that a chunk was fetched for.
    pub hits: u64,
    /// The bytes of those chunks.
    pub hit_bytes: u64,
    /// Reads that had to wait for a fetch.
    pub misses: u64,
    /// The bytes offered to the cache, kept or not.
    pub inserted_bytes: u64,
    /// The bytes that the policy refused, or that found no room.
    pub refused_bytes: u64,
    /// The bytes that came for a viewer's window, and left every window unread.
    pub unread_bytes: u64,
    /// The chunks evicted.
    pub evictions: u64,
    /// The bytes of those chunks.
    pub evicted_bytes: u64,
    /// The fetches that ended without bringing anything.
    pub failed_fetches: u64,
    /// The reports of viewers that the policy never heard, because they came faster than it could take them.
    pub dropped_reports: u64,
}

/// One stream at one moment.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct StreamSnapshot<K> {
    /// Its key.
    pub key: K,
    /// Its description.
    pub description: Arc<Description>,
    /// The bytes stored of it.
    pub stored_bytes: u64,
    /// Its tracks, in the description's order.
    pub tracks: Vec<TrackSnapshot>,
}

impl<K: Key> StreamSnapshot<K> {
    pub(crate) fn of<P: Payload>(common: &Common<K, P>, id: StreamId) -> Option<Self> {
        let (reader, now) = (&common.reader, common.clock.0.latest());
        let (key, description) = (reader.key(id)?, reader.description(id)?);
        let active = common.registry.get(id);
        let courses = active.map(|active| active.with(common, now, |one| one.courses().collect()));
        let courses: Vec<_> = courses.unwrap_or_default();
        let tracks = (0..)
            .zip(&description.tracks)
            .map(|(number, track)| TrackSnapshot {
                held: (0..track.layers())
                    .map(|layer| reader.held(id.layer(number, layer)))
                    .collect(),
                viewers: (courses.iter().map(|(_, course)| course))
                    .filter(|course| course.is_reported && course.track == number)
                    .map(|course| ViewerSnapshot {
                        position: course.position,
                        layers: course.layers.min(track.layers()),
                        speed: course.speed,
                    })
                    .collect(),
            });
        Some(Self {
            key,
            stored_bytes: reader.stored_bytes(id),
            tracks: tracks.collect(),
            description,
        })
    }
}

/// One track at one moment.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TrackSnapshot {
    /// For each layer, the unbroken runs that are held.
    pub held: Vec<Vec<Range<u64>>>,
    /// Who is playing it.
    pub viewers: Vec<ViewerSnapshot>,
}

/// One viewer, as of its last report: at most a prefetch period or a chunk ago.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ViewerSnapshot {
    /// Where it is.
    pub position: u64,
    /// How many layers it takes.
    pub layers: u8,
    /// 1 for normal play, 0 while paused.
    pub speed: f64,
}
