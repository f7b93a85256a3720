//! Learns titles from manifests, and finds each segment's place in its title's stream.

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::{Mutex, RwLock};

use super::index::{Index, Title};
use super::record;
use super::timeline::{Segment, Timeline};
use crate::manifest::{MAX_RENDITIONS, Manifest, Medium};
use crate::object::Head;
use crate::rules::key;
use crate::{Cache, Stream};

/// Ends the key of a title's stream. No request's key holds a `#`.
const SUFFIX: &str = "#media";
/// The most revalidated heads that are remembered.
const MAX_REVALIDATED: usize = 16_384;

/// Where a segment lies.
#[derive(Clone, Debug)]
pub(crate) struct Place {
    pub(crate) stream: Stream,
    pub(crate) track: u16,
    pub(crate) medium: Medium,
    pub(crate) span: Range<u64>,
    /// The end of the segments to prefetch after this one.
    pub(crate) ahead: u64,
}

impl Place {
    pub(crate) fn is_held(&self) -> bool {
        is_held(&self.stream, self.track, &self.span)
    }

    pub(crate) fn clear(&self, now: Duration) {
        self.stream.remove(self.track, 0, self.span.clone(), now);
    }
}

/// The titles that the proxy knows.
#[derive(Debug)]
pub(crate) struct Titles {
    cache: Cache,
    /// The most segments that are prefetched.
    ahead: usize,
    /// They begin within this many ticks after the current one.
    window: u64,
    index: RwLock<Index>,
    /// Held while a title is rebuilt, so that requests wait only for the swap.
    learning: Mutex<()>,
    /// Heads that a 304 has updated, each with the birth of the stored head that it stands for.
    /// Writing them into their records would copy each segment; losing them costs another 304.
    revalidated: Mutex<HashMap<Arc<str>, (Duration, Head)>>,
}

impl Titles {
    pub(crate) fn new(cache: Cache, ahead: usize, window: Duration) -> Self {
        let (index, learning, revalidated) = Default::default();
        Self {
            cache,
            ahead,
            window: window.as_millis() as u64,
            index,
            learning,
            revalidated,
        }
    }

    /// Whether a stream's key is that of a title.
    pub(crate) fn is_title(key: &str) -> bool {
        key.ends_with(SUFFIX)
    }

    /// Whether the manifest `key` has been read since its title was last forgotten.
    pub(crate) fn has_read(&self, key: &str) -> bool {
        let (name, index) = (name_of(key), self.index.read());
        index
            .title_with(&name)
            .is_some_and(|title| title.manifests.iter().any(|read| **read == *name))
    }

    /// Takes up the manifest stored under `key`. This can take long.
    pub(crate) fn learn(
        &self,
        key: &str,
        manifest: Manifest,
        key_of: impl Fn(&str) -> Option<String>,
        now: Duration,
    ) {
        let _learning = self.learning.lock();
        let name: Arc<str> = name_of(key).into();
        let known = self.index.read().title_with(&name).cloned();
        let (title_key, mut timelines, mut manifests) = match &known {
            Some(title) => (
                title.key.clone(),
                title.timelines.clone(),
                title.manifests.clone(),
            ),
            None => {
                let title_key = format!("{name}{SUFFIX}");
                let stored = self
                    .cache
                    .stream(&*title_key)
                    .and_then(|stream| stream.description());
                let timelines = stored.and_then(|stored| super::description::recover(&stored));
                (title_key.into(), timelines.unwrap_or_default(), Vec::new())
            }
        };
        for (target, medium) in &manifest.playlists {
            if let Some(key) = key_of(target) {
                timeline_named(&mut timelines, &name_of(&key), *medium);
            }
        }
        for rendition in manifest.renditions {
            let name = rendition.id.map_or(name.to_string(), |id| {
                format!("{name}#{}", id.escape_debug())
            });
            let listed = rendition.segments.iter().filter_map(|segment| {
                Some((
                    key_of(&segment.target)?.into(),
                    segment.duration.as_millis() as u64,
                ))
            });
            if let Some(timeline) = timeline_named(&mut timelines, &name, rendition.medium) {
                timeline.update(listed.collect(), manifest.live.is_some());
            }
        }
        if !manifests.contains(&name) {
            manifests.push(name);
        } else if known.is_some_and(|known| known.timelines == timelines) {
            return;
        }
        let title = Title::new(title_key, timelines, manifests, now.as_secs());
        // A title gets its stream with its first segment, so that manifests alone fill nothing.
        if self.cache.stream(&*title.key).is_some() {
            self.open(&title, now);
        }
        self.index.write().insert(title);
    }

    /// Takes up the titles whose streams were found on disk.
    pub(crate) fn recover(&self, now: Duration) {
        for stream in self
            .cache
            .streams()
            .iter()
            .filter(|stream| Self::is_title(stream.key()))
        {
            let _learning = self.learning.lock();
            if self.index.read().title(stream.key()).is_none()
                && let Some(timelines) = stream
                    .description()
                    .and_then(|found| super::description::recover(&found))
            {
                let title = Title::new(stream.key().clone(), timelines, Vec::new(), now.as_secs());
                self.index.write().insert(title);
            }
        }
    }

    fn open(&self, title: &Title, now: Duration) -> Option<Stream> {
        self.cache
            .open(title.key.clone(), title.description.clone(), now)
            .ok()
    }

    /// The stream of the title that the manifest `key` belongs to.
    pub(crate) fn stream_of(&self, key: &str, now: Duration) -> Option<Stream> {
        self.open(self.index.read().title_with(&name_of(key))?, now)
    }

    /// The media playlists in that title which have not been read.
    pub(crate) fn unread_playlists(&self, key: &str) -> Vec<Arc<str>> {
        let Some(title) = self.index.read().title_with(&name_of(key)).cloned() else {
            return Vec::new();
        };
        let names = title.timelines.iter().map(|timeline| &timeline.name);
        let unread = names.filter(|name| !name.contains('#') && !title.manifests.contains(name));
        unread.cloned().collect()
    }

    /// The place of the segment `key`, if a manifest has listed it.
    pub(crate) fn locate(&self, key: &str, now: Duration) -> Option<Place> {
        let index = self.index.read();
        let (title, track, position) = index.segment(key)?;
        title.used.store(now.as_secs(), Relaxed);
        let timeline = title.timelines.get(usize::from(track))?;
        let (current, later) = timeline.from(position).split_first()?;
        let near = |next: &&Segment| next.span.start - current.span.end < self.window;
        Some(Place {
            stream: self
                .cache
                .stream(&*title.key)
                .or_else(|| self.open(title, now))?,
            track,
            medium: timeline.medium,
            span: current.span.clone(),
            ahead: later
                .iter()
                .take(self.ahead)
                .take_while(near)
                .last()
                .unwrap_or(current)
                .span
                .end,
        })
    }

    /// The keys of the segments that overlap `span` on one track of a title.
    pub(crate) fn keys_within(&self, title: &str, track: u16, span: &Range<u64>) -> Vec<Arc<str>> {
        let index = self.index.read();
        let timeline = index
            .title(title)
            .and_then(|title| title.timelines.get(usize::from(track)));
        let segments = timeline
            .into_iter()
            .flat_map(|timeline| timeline.from(span.start));
        let within = segments.take_while(|segment| segment.span.start < span.end);
        within
            .take(self.ahead + 1)
            .map(|segment| segment.key.clone())
            .collect()
    }

    /// Offers a whole segment to the cache.
    pub(crate) fn store(
        &self,
        key: &str,
        place: &Place,
        head: &Head,
        body: &[Bytes],
        now: Duration,
    ) {
        let payload = record::encode(key, head, body);
        if place.is_held() {
            place.clear(now);
        }
        // This fails only if the title was purged meanwhile.
        let _ = place
            .stream
            .insert(place.track, 0, place.span.clone(), payload, now);
    }

    /// The segment `key` in a chunk's payload: the birth of its stored head, its latest head, and
    /// its body.
    pub(crate) fn read(&self, key: &str, payload: Bytes) -> Option<(Duration, Head, Bytes)> {
        let (stored, body) = record::decode(payload, key)?;
        let born = stored.freshness.born;
        let revalidated = self.revalidated.lock();
        let newer = revalidated.get(key).filter(|(of, _)| *of == born);
        Some((born, newer.map_or(stored, |(_, head)| head.clone()), body))
    }

    /// Notes the head that a 304 gave to the record whose stored head was `born` then.
    pub(crate) fn revalidate(&self, key: &str, born: Duration, head: &Head) {
        // Values from a record or a reply keep their whole buffer alive; a decoded copy does not.
        let mut copy = Vec::new();
        head.encode(&mut copy);
        let mut revalidated = self.revalidated.lock();
        if revalidated.len() >= MAX_REVALIDATED {
            revalidated.clear();
        }
        revalidated.extend(Head::decode(&mut copy.into()).map(|head| (key.into(), (born, head))));
    }

    /// Drops the segments that the manifest `key` lists. Returns whether there was a stream.
    pub(crate) fn purge_listed(&self, key: &str, now: Duration) -> bool {
        let whole = self.cache.purge(&*format!("{key}{SUFFIX}"), now);
        let index = self.index.read();
        let track = index.title_with(key).and_then(|title| {
            let track = title
                .timelines
                .iter()
                .position(|timeline| *timeline.name == *key)?;
            Some((self.cache.stream(&*title.key)?, track as u16))
        });
        track
            .inspect(|(stream, track)| stream.remove(*track, 0, 0..u64::MAX, now))
            .is_some()
            || whole
    }

    /// Drops the segments whose keys start with `prefix`, from titles whose own keys do not.
    /// Returns whether any was held.
    pub(crate) fn purge_prefix(&self, prefix: &str, now: Duration) -> bool {
        let (titles, mut found) = (self.index.read().titles(), false);
        for title in titles.iter().filter(|title| !title.key.starts_with(prefix)) {
            let Some(stream) = self.cache.stream(&*title.key) else {
                continue;
            };
            for (track, timeline) in (0..).zip(&title.timelines) {
                for Segment { key, span } in timeline.segments.iter() {
                    if key.starts_with(prefix) && is_held(&stream, track, span) {
                        stream.remove(track, 0, span.clone(), now);
                        found = true;
                    }
                }
            }
        }
        found
    }
}

fn is_held(stream: &Stream, track: u16, span: &Range<u64>) -> bool {
    stream.holds(track, 0, span.clone())
}

/// A playlist's key without the directives of low-latency HLS, which change with each request.
fn name_of(key: &str) -> Cow<'_, str> {
    key::without(key, |parameter| parameter.starts_with("_HLS_"))
}

fn timeline_named<'a>(
    timelines: &'a mut Vec<Timeline>,
    name: &str,
    medium: Medium,
) -> Option<&'a mut Timeline> {
    let known = timelines
        .iter()
        .position(|timeline| *timeline.name == *name);
    let track = known.unwrap_or(timelines.len());
    if known.is_none() && track < MAX_RENDITIONS {
        timelines.push(Timeline::new(name.into(), medium));
    }
    timelines.get_mut(track)
}
