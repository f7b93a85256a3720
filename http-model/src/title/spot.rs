//! Finds a segment's place in its title.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::index::Claim;
use super::track::Track;
use super::{Library, Shelf, Slice, Title};
use crate::manifest::{self, Medium};
use crate::object::Head;

/// Where a segment lies.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Spot {
    /// Its title.
    pub title: Arc<Title>,
    /// Its rendition.
    pub track: u16,
    /// What that carries.
    pub medium: Medium,
    /// Its time, in milliseconds.
    pub span: Range<u64>,
    /// Its track is live and goes on by the clock, by which it has begun.
    pub is_clocked: bool,
}

impl Library {
    /// The place of the segment `key`, if a manifest has listed it.
    ///
    /// A name that a track uses again means its latest segment. Of several titles it is one that
    /// holds the segment, or else the first that listed it.
    pub fn locate(&self, key: &str, shelf: &impl Shelf, now: Duration) -> Option<Spot> {
        let mut best: Option<Spot> = None;
        for claim in self.index.claims(key) {
            let Some(spot) = spot(claim, key, now) else {
                continue;
            };
            let is_better = best.as_ref().is_none_or(|best| {
                let holds = |it: &Spot| shelf.holds(it.title.key(), it.track, it.span.clone());
                match Arc::ptr_eq(&best.title, &spot.title) && best.track == spot.track {
                    true => spot.span.start > best.span.start,
                    false => !holds(best) && holds(&spot),
                }
            });
            best = if is_better { Some(spot) } else { best };
        }
        best.inspect(|spot| spot.title.touch(now))
    }

    /// Where the segment begins of which `key` is a low-latency part. The span is empty, since a
    /// part is an object of its own.
    pub fn locate_part(&self, key: &str) -> Option<Spot> {
        let file = Slice::of(key).map_or(key, |slice| slice.file);
        let mut claims = self.index.slicers(file).into_iter();
        let spot = claims.find_map(|Claim { title, track, .. }| {
            let contents = title.contents.read();
            let of = contents.tracks.get(usize::from(track))?;
            let (medium, edge) = (of.medium, of.live.as_ref()?.passed_at(key)?);
            drop(contents);
            Some(Spot {
                title,
                track,
                medium,
                span: edge..edge,
                is_clocked: false,
            })
        });
        spot.filter(|_| manifest::playlist_of(key) == key)
    }

    /// Whether ranges of `file` are parts at the edge of a broadcast, so that it may still grow.
    pub fn has_parts(&self, file: &str) -> bool {
        let is_part = |key: &str| Slice::of(key).is_some_and(|slice| slice.file == file);
        self.index.slicers(file).iter().any(|claim| {
            let contents = claim.title.contents.read();
            let track = contents.tracks.get(usize::from(claim.track));
            let live = track.and_then(|track| track.live.as_ref());
            live.is_some_and(|live| live.passing.iter().any(|(key, _)| is_part(key)))
        })
    }

    /// The key under which a range of `file` is cached, if a live playlist lists that range.
    pub fn slice_key(&self, file: &str, range: Range<u64>) -> Option<String> {
        let slicers = self.index.slicers(file);
        let is_open = range.end == u64::MAX;
        let key = slicers.first().map(|_| Slice { file, range }.key())?;
        let is_part = slicers.iter().any(|claim| {
            let contents = claim.title.contents.read();
            let track = contents.tracks.get(usize::from(claim.track));
            let live = track.and_then(|track| track.live.as_ref());
            // The rest of a file is the same thing only while it is hinted.
            live.is_some_and(|live| match is_open {
                true => live.newest.as_ref() == Some(&key),
                false => live.passed_at(&key).is_some(),
            })
        });
        (is_part || !self.index.claims(&key).is_empty()).then_some(key)
    }

    /// Notes the head that a 304 gave to the record at `spot`, whose own head was `born` then.
    pub fn revalidate(&self, spot: &Spot, born: Duration, head: &Head) {
        // Values from a record or a reply keep their whole buffer alive; a decoded copy does not.
        let mut copy = Vec::new();
        head.encode(&mut copy);
        let mut contents = spot.title.contents.write();
        if let Some(track) = contents.tracks.get_mut(usize::from(spot.track))
            && let Some(head) = Head::decode(&mut copy.into())
        {
            if self.bytes() > self.budget.saturating_mul(2) {
                track.revalidated.clear();
            }
            track.revalidated.insert(spot.span.start, (born, head));
            spot.confirm(track);
            self.charge(&mut contents);
        }
    }
}

fn spot(claim: Claim, key: &str, now: Duration) -> Option<Spot> {
    let contents = claim.title.contents.read();
    let track = contents.tracks.get(usize::from(claim.track))?;
    let span = track.segments.find(key, &claim.span).next_back()?;
    let live = track.live.as_ref().filter(|live| !live.has_ended);
    let is_clocked = live.is_some_and(|live| live.clock.is_some() && span.start <= live.edge(now));
    let medium = track.medium;
    drop(contents);
    Some(Spot {
        title: claim.title,
        track: claim.track,
        medium,
        span,
        is_clocked,
    })
}

impl Spot {
    fn with_track<T>(&self, read: impl FnOnce(&Track) -> T) -> Option<T> {
        let contents = self.title.contents.read();
        contents.tracks.get(usize::from(self.track)).map(read)
    }

    /// The end of the next `count` segments, as far as they begin within `window` of this one's
    /// end and are finished at `now`.
    pub fn ahead(&self, count: usize, window: Duration, now: Duration) -> u64 {
        let (end, window) = (self.span.end, window.as_millis() as u64);
        let ahead = self.with_track(|track| {
            let live = track.live.as_ref().filter(|live| !live.has_ended);
            let edge = live.map_or(u64::MAX, |live| live.edge(now));
            let later = track.segments.from(end).map(|member| member.span());
            let is_near = |next: &Range<u64>| next.start.saturating_sub(end) < window;
            let near = later
                .take(count)
                .take_while(|it| is_near(it) && it.end <= edge);
            near.last().map(|last| last.end)
        });
        ahead.flatten().unwrap_or(end)
    }

    /// The head that counts for the record here, given the one that is `stored` in it.
    pub fn latest(&self, stored: Head) -> Head {
        let (position, born) = (self.span.start, stored.freshness.born);
        let known = self.with_track(|track| {
            let newer = track.revalidated.get(&position).filter(|it| it.0 == born);
            let is_doubted = (track.live.as_ref())
                .is_some_and(|live| position < live.doubted && !live.confirmed.contains(&position));
            (newer.map(|(_, head)| head.clone()), is_doubted)
        });
        let (newer, is_doubted) = known.unwrap_or((None, true));
        let mut head = newer.unwrap_or(stored);
        if is_doubted {
            (head.freshness.lifetime, head.freshness.never_stale) = (Duration::ZERO, true);
        }
        head
    }

    /// Runs `store` if the segment `key` still lies here. No manifest or purge changes the title
    /// meanwhile.
    pub fn store(&self, key: &str, store: impl FnOnce()) {
        let mut contents = self.title.contents.upgradable_read();
        let number = usize::from(self.track);
        let track = contents.tracks.get(number);
        if let Some(track) = track.filter(|track| track.segments.has(key, &self.span)) {
            store();
            if (track.live.as_ref()).is_some_and(|live| self.span.start < live.doubted) {
                contents.with_upgraded(|contents| self.confirm(&mut contents.tracks[number]));
            }
        }
    }

    fn confirm(&self, track: &mut Track) {
        if let Some(live) = (track.live.as_mut()).filter(|live| self.span.start < live.doubted) {
            live.confirmed.insert(self.span.start);
        }
    }
}
