//! Where on a track's axis the segments of a manifest belong.

use std::ops::Range;
use std::time::Duration;

use xxhash_rust::xxh3::xxh3_64;

use super::Shelf;
use super::live::{Clock, Cursor, Live};
use super::track::{Site, Track};
use crate::manifest::{Entry, Listing, Pace};

/// How many segments are remembered after they leave a live manifest, for players that lag.
const EXPIRED_KEPT: usize = 32;
/// A live rendition that was not asked for lacks at most so many milliseconds when it goes on.
const MAX_GAP: u64 = 24 * 3_600_000;

/// A listing, with the keys that its addresses have in the cache.
pub(super) struct Keyed<'a> {
    pub(super) listing: &'a Listing,
    /// One for each entry.
    pub(super) keys: Vec<Option<String>>,
    pub(super) pace: Option<Pace>,
    /// When the manifest was asked for and when it came.
    pub(super) exchange: &'a Range<Duration>,
}

/// How a listing stands to what a track knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fit {
    /// The track has never been live.
    Fresh,
    /// The entry with this index is the last segment known.
    GoesOn(usize),
    /// All its segments come after those known.
    Ahead,
    /// It lists no segment, or a manifest that was asked for later has overtaken it.
    Idle,
    /// Its sequence has fallen, or it disagrees with what is known.
    Breaks,
}

/// What taking up a listing has done.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Change {
    /// How many segments came or went.
    pub(super) segments: usize,
    /// The track did no more than move along.
    pub(super) is_routine: bool,
}

impl Keyed<'_> {
    fn digest(&self, index: usize) -> u64 {
        xxh3_64(self.keys[index].as_deref().unwrap_or_default().as_bytes())
    }

    /// A segment that is not the cache's takes no time, but a gap does.
    fn ticks(&self, index: usize) -> u64 {
        let entry = &self.listing.entries[index];
        match (&self.keys[index], &entry.media) {
            (None, Some(_)) => 0,
            _ => (entry.duration.as_millis() as u64).max(1),
        }
    }

    fn ticks_before(&self, index: usize) -> u64 {
        (0..index).map(|each| self.ticks(each)).sum()
    }

    pub(super) fn fit(&self, track: &Track) -> Fit {
        let Listing { entries, marks, .. } = self.listing;
        let Some(live) = track.live.as_deref() else {
            return Fit::Fresh;
        };
        let at = entries.partition_point(|entry| entry.mark < live.last.mark);
        let agrees = |entry: &Entry| {
            let stamps = [entry.stamp, live.last.stamp];
            entry.mark == live.last.mark
                && (self.digest(at) == live.last.key || live.last.is_before())
                && (stamps.contains(&0) || stamps[0] == stamps[1])
        };
        let goes_back = marks.start < live.first || (live.has_ended && self.pace.is_some());
        let has_fallen = marks.end <= live.last.mark && !live.last.is_before();
        match entries.get(at) {
            Some(entry) if agrees(entry) && !goes_back => Fit::GoesOn(at),
            Some(entry) if at == 0 && entry.mark > live.last.mark && !goes_back => Fit::Ahead,
            _ if self.exchange.start < live.heard => Fit::Idle,
            None if entries.is_empty() && !goes_back && !has_fallen => Fit::Idle,
            _ => Fit::Breaks,
        }
    }

    /// The position of the first entry, if the track has it or one that follows.
    fn anchor(&self, track: &Track) -> Option<u64> {
        let first = self.keys.iter().position(Option::is_some)?;
        let key = self.keys[first].as_deref()?;
        let own = track.segments.find(key, &(0..u64::MAX)).next();
        let (index, span) = own.map(|span| (first, span)).or_else(|| {
            let oldest = track.segments.from(0).next()?;
            let key = Some(oldest.key());
            Some((self.keys.iter().position(|it| *it == key)?, oldest.span()))
        })?;
        span.start.checked_sub(self.ticks_before(index))
    }

    /// The spans of the entries from `first` on, if that one starts at `position`.
    fn spans(&self, first: usize, mut position: u64, clock: Option<Clock>) -> Vec<Range<u64>> {
        let entries = self.listing.entries.iter().enumerate().skip(first);
        let span = |(index, entry): (usize, &Entry)| {
            let (start, end) = match clock {
                Some(Clock { origin, .. }) => (
                    position.max(origin.saturating_add(entry.mark)),
                    origin.saturating_add(entry.until),
                ),
                None => (position, position.saturating_add(self.ticks(index))),
            };
            position = end.max(start.saturating_add(self.ticks(index).min(1)));
            start..position
        };
        entries.map(span).collect()
    }

    /// The first entry to take up, its position, and the position of mark zero in DASH.
    /// `title_edge` is how far the title's other live tracks have come.
    fn start(&self, fit: Fit, track: &Track, title_edge: u64) -> (usize, u64, u64) {
        let Listing { entries, epoch, .. } = self.listing;
        let (live, mark) = (track.live.as_deref(), entries[0].mark);
        let origin = live.and_then(|it| it.clock).map(|clock| clock.origin);
        let total = self.ticks_before(entries.len());
        let position = match (fit, live, self.pace) {
            (Fit::GoesOn(at), Some(live), Some(_)) => {
                return (at, live.last.span.start, origin.unwrap_or(0));
            }
            (Fit::GoesOn(at), Some(live), None) => match origin {
                Some(origin) => origin.saturating_add(mark),
                None => (live.last.span.start).saturating_sub(self.ticks_before(at)),
            },
            (Fit::Ahead, Some(live), _) => {
                let missed = (mark - live.last.mark - 1).saturating_mul(self.ticks(0));
                let gap = epoch.map_or(missed.min(MAX_GAP), |_| 0);
                let position = live.last.span.end.saturating_add(gap);
                return (0, position, origin.unwrap_or(0));
            }
            _ => self
                .anchor(track)
                .unwrap_or(match (self.pace, &self.listing.id) {
                    (None, _) if live.is_some() => track.length,
                    (None, None) => 0,
                    (None, Some(_)) => mark,
                    (Some(_), _) if epoch.is_some() => track.length.max(mark),
                    (Some(_), _) => track.length.max(title_edge.saturating_sub(total)),
                }),
        };
        (0, position, position.saturating_sub(mark))
    }

    /// Brings `track` up to date. Segments that were known keep their places, so that a live
    /// window slides along one axis.
    pub(super) fn apply(
        &self,
        fit: Fit,
        track: &mut Track,
        title_edge: u64,
        site: &Site<'_, impl Shelf>,
    ) -> Change {
        let Listing { entries, marks, .. } = self.listing;
        if fit == Fit::Breaks {
            self.doubt(track, site);
        }
        if fit == Fit::Idle || entries.is_empty() {
            // The parts of a first segment need a track that is live.
            if fit != Fit::Idle && self.pace.is_some() {
                let live = track.live.get_or_insert_default();
                (live.first, live.has_ended) = (marks.start, false);
                live.last = Cursor::before(marks.end, track.length);
            }
            return Change {
                segments: 0,
                is_routine: fit == Fit::Idle,
            };
        }
        let (first, position, origin) = self.start(fit, track, title_edge);
        let was = track.live.as_deref();
        let epoch = self.listing.epoch;
        let epoch = epoch.or(was.and_then(|it| it.clock).map(|clock| clock.epoch));
        let clock = epoch.map(|epoch| Clock { epoch, origin });
        let was_live = was.is_some_and(|live| !live.has_ended);
        let spans = self.spans(first, position, clock);
        let listed = self.keys[first..].iter().zip(spans.iter().cloned());
        let listed = listed.filter_map(|(key, span)| Some((key.as_deref()?, span)));
        let segments = track.put(position, listed.filter(|it| !it.1.is_empty()), site);

        if self.pace.is_some() || track.live.is_some() {
            let count = usize::try_from(self.listing.count).unwrap_or(usize::MAX);
            track.keep_last(count.saturating_add(EXPIRED_KEPT), site);
            let live: &mut Live = track.live.get_or_insert_default();
            let finished = entries.partition_point(|entry| entry.mark < marks.end);
            live.last = match finished.checked_sub(1).filter(|last| *last >= first) {
                Some(last) => Cursor {
                    mark: entries[last].mark,
                    span: spans[last - first].clone(),
                    stamp: entries[last].stamp,
                    key: self.digest(last),
                },
                None => Cursor::before(entries[first].mark, position),
            };
            (live.first, live.heard) = (marks.start, self.exchange.end);
            (live.clock, live.has_ended) = (clock, self.pace.is_none());
            track.length = track.length.max(live.last.span.end);
        }
        let moves_along = matches!(fit, Fit::GoesOn(_) | Fit::Ahead) && self.pace.is_some();
        let stands = segments == 0 && !was_live && self.pace.is_none() && fit != Fit::Breaks;
        Change {
            segments,
            is_routine: moves_along || stands,
        }
    }

    /// A sequence falls when a broadcast starts again, but also when one of several origins lags.
    /// So segments that are still listed stay, to be revalidated.
    fn doubt(&self, track: &mut Track, site: &Site<'_, impl Shelf>) {
        if self.anchor(track).is_none() {
            track.keep_last(0, site);
        }
        for member in track.segments.from(0) {
            site.shelf.drop_later(member.key());
        }
        if let Some(live) = &mut track.live {
            live.expire(u64::MAX, site);
            live.confirmed.clear();
            live.doubted = track.length;
        }
    }
}
