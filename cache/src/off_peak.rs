//! Using the origin's quiet hours to fetch what the next peak will want.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::task::Waker;
use std::time::Duration;

use bytes::Bytes;

use crate::prefetch::Valleys;
use crate::store::StreamId;
use crate::{Cache, Key, Payload, Read, Stream, Viewer};

/// How often the places to fill are chosen anew.
const PERIOD: Duration = Duration::from_secs(30);
/// What is nearer to a viewer than so many seconds is left to its own prefetching.
const NEAREST: u64 = 70;
/// With a policy that makes no forecast, nothing is fetched that is needed later than this.
const FARTHEST: u64 = 1800;
/// The seconds of play that one fetch asks for.
const STRETCH: u64 = 4;
/// A chunk must be worth so many times what it would evict, which bounds the misses that it causes.
const MARGIN: f64 = 4.0;
/// It must expect so many reads.
const READS: f64 = 0.7;
/// The streams that are looked at from their start in one period.
const IN_TURN: usize = 16;
/// The most fetches at a time.
const FETCHES: usize = 4;

/// Where filling goes on. The order is that of urgency.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Lead {
    /// The seconds until a viewer gets there; `u64::MAX` if nobody is on the way.
    wait: u64,
    stream: usize,
    track: u16,
    layer: u8,
    position: u64,
    /// Where that viewer is.
    from: Option<u64>,
}

/// Fetches ahead of need while the origin's rate is below a level, so that less is needed at the peak.
///
/// First comes what the present viewers will reach, nearest first, and then what is missing of other
/// open streams. Only what the policy expects to be read, and would keep, is fetched. The fetches
/// come out of [`Cache::poll_action`] like any others.
#[derive(Debug)]
pub struct OffPeak<K: Key, P: Payload = Bytes> {
    cache: Cache<K, P>,
    valleys: Valleys,
    next_period: Duration,
    streams: Vec<Stream<K, P>>,
    leads: BinaryHeap<Reverse<Lead>>,
    fetching: Vec<(Lead, Viewer<K, P>)>,
    /// The streams whose turn is yet to come.
    round: Vec<StreamId>,
    allowance: u64,
    filled_bytes: u64,
}

impl<K: Key, P: Payload> OffPeak<K, P> {
    /// Fills `cache` as far as `valleys` allows.
    pub fn new(cache: Cache<K, P>, valleys: Valleys) -> Self {
        Self {
            cache,
            valleys,
            next_period: Duration::ZERO,
            streams: Vec::new(),
            leads: BinaryHeap::new(),
            fetching: Vec::new(),
            round: Vec::new(),
            allowance: 0,
            filled_bytes: 0,
        }
    }

    /// The bytes that it has fetched.
    pub fn filled_bytes(&self) -> u64 {
        self.filled_bytes
    }

    /// When to call [`poll`](Self::poll) again, if the waker has not fired by then.
    pub fn poll_timeout(&self) -> Duration {
        self.next_period
    }

    /// Takes note of what has arrived, and asks for more. Returns whether it asked for any.
    pub fn poll(&mut self, waker: &Waker, now: Duration) -> bool {
        if now >= self.next_period {
            self.plan(now);
        }
        for (lead, viewer) in std::mem::take(&mut self.fetching) {
            self.read(lead, viewer, now);
        }
        let mut has_asked = false;
        while self.allowance > 0
            && self.fetching.len() < FETCHES
            && let Some(Reverse(lead)) = self.leads.pop()
        {
            if let Some((lead, mut viewer)) = self.begin(lead, now) {
                viewer.set_waker(waker);
                self.read(lead, viewer, now);
                has_asked = true;
            }
        }
        has_asked
    }

    fn plan(&mut self, now: Duration) {
        self.next_period = now.saturating_add(PERIOD);
        self.allowance = (self.valleys).allowance(self.cache.stats().inserted_bytes, now);
        self.leads.clear();
        // A fetch that is still under way keeps its stream.
        self.streams.clear();
        for (lead, viewer) in &mut self.fetching {
            lead.stream = self.streams.len();
            self.streams.push(viewer.stream().clone());
        }
        if self.allowance == 0 {
            return;
        }
        let mut watched = self.cache.shared().registry.in_use();
        watched.sort_unstable_by_key(|id| id.index());
        if self.round.is_empty() {
            self.round = self.cache.shared().reader.streams();
            self.round.sort_unstable_by_key(|id| id.index());
        }
        let in_turn = self
            .round
            .split_off(self.round.len().saturating_sub(IN_TURN));
        for (ids, from_start) in [(watched, false), (in_turn, true)] {
            for id in ids {
                self.add_leads(id, from_start);
            }
        }
    }

    fn add_leads(&mut self, id: StreamId, from_start: bool) {
        let stream = self.cache.stream_by_id(id);
        let Some((snapshot, stream)) = stream.and_then(|it| Some((it.snapshot()?, it))) else {
            return;
        };
        let shapes = snapshot.description.tracks.iter();
        for (track, (shape, state)) in (0..).zip(shapes.zip(&snapshot.tracks)) {
            // What is derived costs work and not transit.
            if shape.live.is_some() || shape.source.is_some() {
                continue;
            }
            let playing = state
                .viewers
                .iter()
                .filter(|viewer| viewer.speed > 0.0 && !from_start);
            let starts = playing.map(|viewer| (Some(viewer.position), viewer.layers));
            for (from, layers) in starts.chain(from_start.then_some((None, shape.layers()))) {
                let nearest = NEAREST.saturating_mul(shape.units_per_second);
                // A long chunk that is being played must not be fetched again.
                let grain = shape.fetching.grain();
                let beyond =
                    |from: u64| from.saturating_add(nearest).checked_next_multiple_of(grain);
                let position = from.map_or(shape.start, |from| beyond(from).unwrap_or(u64::MAX));
                self.leads.extend((0..layers).map(|layer| {
                    Reverse(Lead {
                        wait: from.map_or(u64::MAX, |_| NEAREST),
                        stream: self.streams.len(),
                        track,
                        layer,
                        position,
                        from,
                    })
                }));
            }
        }
        self.streams.push(stream);
    }

    /// A reader for the next gap of `lead`, if that is worth fetching and nothing is more urgent.
    fn begin(&mut self, mut lead: Lead, now: Duration) -> Option<(Lead, Viewer<K, P>)> {
        let stream = &self.streams[lead.stream];
        let (track, layer) = (lead.track, lead.layer);
        let rate = stream.description()?.track(track)?.units_per_second.max(1);
        let gap = stream
            .missing(track, layer, lead.position..u64::MAX)
            .next()?;
        lead.position = gap.start;
        lead.wait = lead.from.map_or(u64::MAX, |from| (gap.start - from) / rate);
        if self
            .leads
            .peek()
            .is_some_and(|next| next.0.wait < lead.wait)
        {
            self.leads.push(Reverse(lead));
            return None;
        }
        let span = gap.start
            ..gap
                .end
                .min(gap.start.saturating_add(STRETCH.saturating_mul(rate)));
        let is_worthwhile = match stream.appraise(track, layer, span.clone(), now) {
            Some(worth) => worth.margin > MARGIN && worth.reads > READS,
            None => lead.wait <= FARTHEST,
        };
        // With no layers of its own, the reader fetches only what it reads.
        is_worthwhile.then(|| (lead, stream.unreported_viewer(track, gap.start..0, 0, now)))
    }

    fn read(&mut self, mut lead: Lead, mut viewer: Viewer<K, P>, now: Duration) {
        match viewer.read(lead.layer, lead.position, now) {
            Read::Pending => self.fetching.push((lead, viewer)),
            Read::Ready { chunk, .. } => {
                self.allowance = self.allowance.saturating_sub(chunk.size());
                self.filled_bytes = self.filled_bytes.saturating_add(chunk.size());
                let mut gaps = viewer
                    .stream()
                    .missing(lead.track, lead.layer, chunk.span());
                // After a chunk that the cache did not keep, it would keep none further on.
                if gaps.next().is_none() {
                    lead.position = chunk.span().end;
                    self.leads.push(Reverse(lead));
                }
            }
            _ => {}
        }
    }
}
