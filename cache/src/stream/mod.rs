//! The handle on one version of one stream.

mod foresight;
mod live;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use bytes::Bytes;

use crate::active::{Course, Locked, Source, Use};
use crate::fetches::Desk;
use crate::ledger::Admission;
use crate::segmenter::Hotspots;
use crate::shared::Shared;
use crate::store::{LayerId, Neighbours, StreamId};
use crate::{
    Chunk, Description, FetchId, InsertError, Inserted, Key, Part, Payload, Pin, SegmentReader,
    SegmentWriter, StreamSnapshot, Viewer, Writer,
};

/// One version of a stream. After a purge or a new version the handle is harmless: it reads
/// nothing, and what is inserted through it is dropped. That is why versions never mix.
///
/// While a handle lives, the stream stays open even if nothing of it is held.
pub struct Stream<K, P = Bytes> {
    pub(crate) active: Use<K, P>,
}

impl<K: Key, P: Payload> Stream<K, P> {
    #[inline]
    pub(crate) fn new(active: Use<K, P>) -> Self {
        Self { active }
    }

    #[inline]
    pub(crate) fn shared(&self) -> &Shared<K, P> {
        &self.active.shared
    }

    /// Runs `work` under the stream's lock at the host's time `now`.
    #[inline]
    pub(crate) fn locked<T>(
        &self,
        now: Duration,
        work: impl FnOnce(&mut Locked<'_, K, P>) -> T,
    ) -> T {
        self.active
            .with(self.shared(), self.shared().now(now), work)
    }

    /// Runs `work` on the fetches, unless the stream is gone.
    fn fetches<T>(&self, now: Duration, work: impl FnOnce(&mut Desk) -> T) -> Option<T> {
        self.locked(now, |locked| {
            (!locked.is_gone()).then(|| locked.fetches(work))
        })
    }

    /// Takes a chunk to the ledger and then to the viewers. No two of the locks are held at once.
    pub(crate) fn offer(
        &self,
        at: LayerId,
        chunk: &Chunk<P>,
        source: &Source<'_, P>,
        now: Duration,
    ) -> Result<Inserted, InsertError> {
        self.locked(now, |locked| locked.expect(at, chunk, source))?;
        let mut rest = Admission::default();
        let outcome = (self.shared()).at(now, |ledger| ledger.insert(at, chunk, &mut rest))?;
        self.locked(now, |locked| {
            locked.arrive(at, chunk, &rest.offered, source)
        });
        if let Some(joined) = rest.neighbours.and_then(Neighbours::join) {
            self.shared().at(now, |ledger| ledger.commit(at, &joined));
        }
        Ok(outcome)
    }

    /// The key that the stream was opened under.
    pub fn key(&self) -> &K {
        &self.active.key
    }

    /// Tells this version of the stream from all others in the cache.
    pub fn id(&self) -> StreamId {
        self.active.id
    }

    /// The latest description, unless the stream is gone.
    pub fn description(&self) -> Option<Arc<Description>> {
        self.active.description()
    }

    /// Replaces the description's meta, say after revalidation. Returns `false` if the stream is
    /// gone or the meta is [too large](Description::MAX_META_BYTES).
    pub fn set_meta(&self, meta: Bytes, now: Duration) -> bool {
        self.shared()
            .at(now, |ledger| ledger.set_meta(self.id(), meta))
    }

    /// Says when the bytes of `track` play, so that prefixes, hotspots and windows are in real
    /// seconds. Returns `false` if the stream is gone, or has no such track of bytes.
    pub fn set_timing(&self, track: u16, timing: crate::Timing, now: Duration) -> bool {
        (self.shared()).at(now, |ledger| ledger.set_timing(self.id(), track, timing))
    }

    /// Purges this version, and leaves a newer one alone. Returns `false` if it was gone already.
    pub fn purge(&self, now: Duration) -> bool {
        self.shared().at(now, |ledger| ledger.purge(self.id()))
    }

    /// The scenes of `track` that the provider [marks](crate::Builder::hotspots), if there are any.
    pub fn hotspots(&self, track: u16) -> Option<Hotspots> {
        self.shared()
            .with(|ledger| ledger.hotspots(self.id(), track).cloned())
    }

    /// Starts a viewer who plays the first `layers` of `track` from `position`.
    pub fn viewer(&self, track: u16, position: u64, layers: u8, now: Duration) -> Viewer<K, P> {
        self.viewer_until(track, position..u64::MAX, layers, now)
    }

    /// As [`viewer`](Self::viewer), with a [limit](Viewer::set_limit) at the end of `span`.
    pub fn viewer_until(
        &self,
        track: u16,
        span: Range<u64>,
        layers: u8,
        now: Duration,
    ) -> Viewer<K, P> {
        Viewer::join(self.clone(), Course::new(track, span, layers), now)
    }

    /// As [`viewer_until`](Self::viewer_until), but the policy and segmenter are not told of it.
    /// This is for reading on behalf of someone whom another viewer already stands for.
    pub fn unreported_viewer(
        &self,
        track: u16,
        span: Range<u64>,
        layers: u8,
        now: Duration,
    ) -> Viewer<K, P> {
        let course = Course {
            is_reported: false,
            ..Course::new(track, span, layers)
        };
        Viewer::join(self.clone(), course, now)
    }

    /// The held chunk that contains `position`, counted as a hit. A miss fetches nothing, and a
    /// chunk that is only on disk is a miss.
    #[inline]
    pub fn get(&self, track: u16, layer: u8, position: u64, now: Duration) -> Option<Chunk<P>> {
        self.shared()
            .reader
            .get(self.id().layer(track, layer), position, now)
    }

    /// As [`get`](Self::get), without counting as a hit: for the host's own inspection.
    pub fn peek(&self, track: u16, layer: u8, position: u64) -> Option<Chunk<P>> {
        self.shared()
            .reader
            .peek(self.id().layer(track, layer), position)
    }

    /// As [`peek`](Self::peek), but a chunk that is only on disk is read, and `waker` woken then.
    pub fn poll_peek(
        &self,
        track: u16,
        layer: u8,
        position: u64,
        waker: &Waker,
        now: Duration,
    ) -> Poll<Option<Chunk<P>>> {
        match self.peek(track, layer, position) {
            None => self.shared().at(now, |ledger| {
                ledger.poll_peek(self.id().layer(track, layer), position, waker)
            }),
            chunk => Poll::Ready(chunk),
        }
    }

    /// Whether all of `span` can be read with neither a fetch nor the disk.
    pub fn is_in_memory(&self, track: u16, layer: u8, span: Range<u64>) -> bool {
        self.shared()
            .reader
            .is_loaded(self.id().layer(track, layer), span)
    }

    /// Whether all of `span` is stored, in memory or on disk. Nothing is of a stream that is gone.
    pub fn holds(&self, track: u16, layer: u8, span: Range<u64>) -> bool {
        // A stream that is gone lacks nothing, so that is asked last.
        self.missing(track, layer, span).next().is_none() && self.shared().reader.is_open(self.id())
    }

    /// The stretches of `span` that a layer lacks, in order. A stream that is gone lacks nothing.
    pub fn missing(
        &self,
        track: u16,
        layer: u8,
        span: Range<u64>,
    ) -> impl Iterator<Item = Range<u64>> {
        self.shared()
            .reader
            .missing(self.id().layer(track, layer), span)
    }

    /// The unbroken runs that a layer holds, in order.
    pub fn held(&self, track: u16, layer: u8) -> Vec<Range<u64>> {
        self.shared().reader.held(self.id().layer(track, layer))
    }

    /// Offers a chunk to the policy and to the viewers who need it, whether it was asked for or not.
    ///
    /// Where part of `span` is held, a chunk on an axis of bytes is cut to the rest, and one on a
    /// time axis replaces the chunks that it overlaps. On a live track it moves the edge.
    ///
    /// # Errors
    ///
    /// If the stream is gone, or the chunk does not fit its description.
    pub fn insert(
        &self,
        track: u16,
        layer: u8,
        span: Range<u64>,
        payload: P,
        now: Duration,
    ) -> Result<Inserted, InsertError> {
        self.offer(
            self.id().layer(track, layer),
            &Chunk::new(span, payload),
            &Source::Whole,
            now,
        )
    }

    /// A writer that makes chunks of one layer from pieces, which viewers read as they arrive.
    pub fn writer(&self, track: u16, layer: u8) -> Writer<K, P> {
        Writer::new(self, track, layer)
    }

    /// A writer for the one segment that covers `span`, which viewers can
    /// [read](Viewer::read_early) while it grows. Nobody fetches the span meanwhile.
    ///
    /// A later writer or [insert](Self::insert) that overlaps the span takes over. A writer that
    /// is silent for the [fetch time-out](crate::Builder::fetch_timeout) is abandoned.
    ///
    /// # Errors
    ///
    /// If the stream is gone, or the span does not fit its description.
    pub fn segment(
        &self,
        track: u16,
        layer: u8,
        span: Range<u64>,
        now: Duration,
    ) -> Result<SegmentWriter<K, P>, InsertError> {
        SegmentWriter::new(self, self.id().layer(track, layer), span, now)
    }

    /// A reader of the segment that is being written at `position`, if there is one.
    pub fn growing(&self, track: u16, layer: u8, position: u64) -> Option<SegmentReader<P>> {
        self.locked(Duration::ZERO, |locked| {
            locked.growing(self.id().layer(track, layer), position)
        })
    }

    /// Says that making `span` of a [derived](crate::Track::derived_from) track took `time`, for
    /// the policy to weigh. Without this, the cost is the time that a job takes to its first answer.
    pub fn report_work(&self, track: u16, span: Range<u64>, time: Duration, now: Duration) {
        (self.shared()).at(now, |ledger| {
            ledger.note_work((self.id(), track), span, time, true)
        });
    }

    /// Says how long the origin took to answer a request for `span` that the host made by itself.
    /// The cache times only the fetches that it asks for.
    pub fn report_latency(&self, track: u16, span: Range<u64>, time: Duration, now: Duration) {
        self.locked(now, |locked| {
            locked.answered(self.id().layer(track, 0), span, time)
        });
    }

    /// Counts a fetch that the host began by itself, as when its first response is what describes
    /// the stream. Viewers share it like any other, and it ends with [`Cache::finish`](crate::Cache::finish).
    ///
    /// Returns `None` if the stream is gone.
    pub fn adopt(&self, track: u16, layer: u8, span: Range<u64>, now: Duration) -> Option<FetchId> {
        self.fetches(now, |desk| {
            desk.scheduler
                .adopt(&(self.id(), track), Part::new(layer, span), desk.now())
        })
    }

    /// Drops the chunks of a layer that overlap `span`, pinned or not, as when they are found to
    /// be wrong. On disk their records are destroyed, which costs a sync.
    pub fn remove(&self, track: u16, layer: u8, span: Range<u64>, now: Duration) {
        self.shared().at(now, |ledger| {
            ledger.remove(self.id().layer(track, layer), span)
        });
    }

    /// Keeps a span of a layer from eviction for as long as the pin lives.
    pub fn pin(&self, track: u16, layer: u8, span: Range<u64>) -> Pin<K, P> {
        Pin::new(self, track, layer, span)
    }

    /// Has the first `layers` of `track` fetched when no viewer needs the origin. The policy still
    /// decides what is kept, unless the layers are [pinned](Self::pin).
    ///
    /// Returns `false` if the stream or track is not there, or 4,096 tracks are waiting already.
    pub fn preload(&self, track: u16, layers: u8, now: Duration) -> bool {
        let description = self.description();
        let shape = description.as_ref().and_then(|all| all.track(track));
        let preload = |desk: &mut Desk| {
            shape.is_some_and(|shape| {
                desk.offline
                    .preload((self.id(), track), &shape.utilities, layers, desk.now())
            })
        };
        self.fetches(now, preload) == Some(true)
    }

    /// What is held and where the viewers are, unless the stream is gone.
    pub fn snapshot(&self) -> Option<StreamSnapshot<K>> {
        StreamSnapshot::of(self.shared(), self.id())
    }
}

impl<K: Clone, P> Clone for Stream<K, P> {
    fn clone(&self) -> Self {
        Self {
            active: self.active.clone(),
        }
    }
}

impl<K: fmt::Debug, P> fmt::Debug for Stream<K, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stream")
            .field("key", &self.active.key)
            .finish_non_exhaustive()
    }
}
