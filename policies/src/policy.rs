//! The trait between a cache and its policy.

use std::fmt::Debug;
use std::ops::Range;
use std::time::Duration;

use crate::{ChunkInfo, Slot, TrackInfo, ViewerEvent, ViewerInfo};

/// Decides what is worth keeping. The caller owns the bytes and enforces the capacity.
///
/// For a new chunk the caller asks [`admit`](Self::admit), calls [`evict`](Self::evict) until
/// the chunk fits, then [`insert`](Self::insert)s it. After `admit` and after `insert` it drops
/// whatever [`surplus`](Self::surplus) names.
///
/// Any other order is safe too: an unknown slot, stream or viewer is ignored or taken as new, and
/// inserting into a taken slot replaces its chunk. `now` is the time since any fixed instant.
///
/// A policy need not know about pins. A caller that cannot drop a victim keeps it, asks for
/// another, and inserts the first again when its pin ends.
pub trait Policy: Debug + Send {
    /// The name under which operators select the policy and its state is saved.
    fn name(&self) -> &'static str;

    /// Records that `chunk` is now held in `slot`.
    ///
    /// This also comes without `admit`, for chunks found at a restart or released from a pin.
    fn insert(&mut self, slot: Slot, chunk: &ChunkInfo, now: Duration);

    /// Forgets a chunk that the caller dropped for a reason of its own.
    fn remove(&mut self, slot: Slot);

    /// Picks a victim and forgets it.
    ///
    /// With a `newcomer`, `None` means that nothing held is worth less, and the newcomer is not
    /// kept. Without one the caller must have room, so `None` means that nothing is held.
    fn evict(&mut self, newcomer: Option<&ChunkInfo>, now: Duration) -> Option<Slot>;

    /// Records `count` reads of a held chunk, the last of them at `now`.
    fn hit(&mut self, _slot: Slot, _count: u32, _now: Duration) {}

    /// Whether [`hit`](Self::hit) is also wanted for reads by reported viewers. A policy that
    /// learns all it needs from [`viewer`](Self::viewer) makes those reads cheaper by saying no.
    fn needs_hits_of_viewers(&self) -> bool {
        true
    }

    /// Whether it decides by the [segments](ChunkInfo::segment) that a segmenter cuts. A host may
    /// warn that a choice of segmenter has no effect otherwise.
    fn uses_segments(&self) -> bool {
        false
    }

    /// Whether it takes any notice of [viewers](Self::viewer). A caller may spare itself reports if not.
    fn needs_viewers(&self) -> bool {
        true
    }

    /// Whether reports of viewers must come as they happen.
    ///
    /// A policy that says no may get them in batches before its next decision, each with its own
    /// time, which can step back a little. Steady play may be merged into one report.
    fn needs_viewers_at_once(&self) -> bool {
        true
    }

    /// Says whether a chunk that was just fetched may be kept, given `free` bytes of room.
    fn admit(&mut self, _chunk: &ChunkInfo, _free: u64, _now: Duration) -> bool {
        true
    }

    /// Names and forgets a chunk that should go although the cache is not full, as under water
    /// marks or in a partitioned cache.
    fn surplus(&mut self, _now: Duration) -> Option<Slot> {
        None
    }

    /// Tells the policy how many bytes the cache may hold.
    fn set_capacity(&mut self, _bytes: u64) {}

    /// Gives a stream's tracks, before its chunks and viewers and again when they grow.
    fn open(&mut self, _stream: u64, _tracks: &[TrackInfo], _now: Duration) {}

    /// Says that a track is live, and that viewers can now be anywhere in `window`.
    ///
    /// The window ends at the edge, where the newest media ends. It may lie anywhere on the axis.
    /// This comes after [`open`](Self::open), and again whenever either end moves.
    fn live(&mut self, _stream: u64, _track: u16, _window: Range<u64>, _now: Duration) {}

    /// Says that a broadcast is over. Its last window is now a recording.
    fn end_live(&mut self, _stream: u64, _track: u16, _now: Duration) {}

    /// Says that a track is made from track `source`, at `work` seconds of work for each second
    /// of media. This comes after [`open`](Self::open), with 0 if unknown, and with each measurement.
    fn derived(&mut self, _stream: u64, _track: u16, _source: u16, _work: f64, _now: Duration) {}

    /// Says that a stream has no chunks and no viewers left. Bounded history of it may stay.
    fn close(&mut self, _stream: u64, _now: Duration) {}

    /// Reports what a viewer did. Reports of steady play come about once a second or once a
    /// chunk, whichever is rarer.
    fn viewer(&mut self, _event: ViewerEvent, _viewer: &ViewerInfo, _now: Duration) {}

    /// Says who is about to start a stream, so that the policy can learn which follows which.
    /// `person` is any number that stays the same from one stream to the next.
    fn watched_by(&mut self, _stream: u64, _person: u64, _now: Duration) {}

    /// Hints that those who finish `stream` tend to start `next`, as with episodes.
    fn leads_to(&mut self, _stream: u64, _next: u64, _now: Duration) {}

    /// What a chunk that is not held would be worth, if the policy can tell. This is no request.
    fn appraise(&mut self, _chunk: &ChunkInfo, _now: Duration) -> Option<Worth> {
        None
    }

    /// What the policy has learnt, for [`restore`](Self::restore) after a restart.
    ///
    /// Slots do not last, so the state names streams and spans. It starts with a format version.
    fn save(&self, _now: Duration) -> Vec<u8> {
        Vec::new()
    }

    /// As [`save`](Self::save), in two steps for a caller who holds the policy under a lock: this
    /// one only copies, and the result encodes. The default does all the work in the first.
    fn snapshot(&self, now: Duration) -> Box<dyn FnOnce() -> Vec<u8> + Send> {
        let state = self.save(now);
        Box::new(move || state)
    }

    /// Takes up saved state, before the chunks that survived are inserted again.
    ///
    /// The clock may have been reset: time is taken to resume at `now` from the moment of saving.
    ///
    /// # Errors
    ///
    /// If the state is damaged or from a newer release. The policy then starts afresh.
    fn restore(&mut self, _state: &[u8], _now: Duration) -> Result<(), RestoreError> {
        Ok(())
    }
}

/// A policy's forecast for one chunk.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Worth {
    /// How often it would be read while it is held.
    pub reads: f64,
    /// Its value over that of the chunks that are being evicted. Above 1, it would be kept.
    pub margin: f64,
}

impl Worth {
    /// A forecast with these values.
    pub fn new(reads: f64, margin: f64) -> Self {
        Self { reads, margin }
    }
}

/// Saved state that a policy cannot take up.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RestoreError {
    /// The bytes are cut short or hold impossible values.
    #[error("the policy's saved state is damaged")]
    Damaged,
    /// A newer release wrote the state.
    #[error("the policy's saved state has format {0}, which this release does not know")]
    UnknownFormat(u8),
}
