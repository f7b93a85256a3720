//! Which title each known manifest and segment belongs to.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use mocha_cache::Description;

use super::timeline::Timeline;

/// The memory for the index. A title that is pushed out comes back with its manifest.
const MAX_BYTES: usize = 128 << 20;
/// About what a manifest or segment costs beside its key.
const ENTRY_BYTES: usize = 128;

/// One presentation as its manifests last described it.
#[derive(Debug)]
pub(super) struct Title {
    /// The key of its stream.
    pub(super) key: Arc<str>,
    pub(super) timelines: Vec<Timeline>,
    /// The manifests that have been read into it.
    pub(super) manifests: Vec<Arc<str>>,
    pub(super) description: Description,
    /// When it was last asked for, in seconds.
    pub(super) used: AtomicU64,
}

impl Title {
    pub(super) fn new(
        key: Arc<str>,
        timelines: Vec<Timeline>,
        manifests: Vec<Arc<str>>,
        now: u64,
    ) -> Self {
        let description = super::description::describe(&timelines);
        Self {
            key,
            timelines,
            manifests,
            description,
            used: now.into(),
        }
    }

    fn names(&self) -> impl Iterator<Item = &Arc<str>> {
        self.manifests
            .iter()
            .chain(self.timelines.iter().map(|timeline| &timeline.name))
    }

    fn bytes(&self) -> usize {
        let segments = self
            .timelines
            .iter()
            .flat_map(|timeline| timeline.segments.iter());
        let keys = self
            .names()
            .chain([&self.key])
            .chain(segments.map(|segment| &segment.key));
        keys.map(|key| key.len() + ENTRY_BYTES).sum::<usize>() + self.description.meta.len()
    }
}

/// A playlist or segment that several titles list belongs to the first.
#[derive(Debug, Default)]
pub(super) struct Index {
    titles: HashMap<Arc<str>, Arc<Title>>,
    /// From manifests and renditions to titles' keys.
    names: HashMap<Arc<str>, Arc<str>>,
    /// From segments' keys to a title's key, a track and a position.
    segments: HashMap<Arc<str>, (Arc<str>, u16, u64)>,
    bytes: usize,
}

impl Index {
    pub(super) fn title(&self, key: &str) -> Option<&Arc<Title>> {
        self.titles.get(key)
    }

    pub(super) fn titles(&self) -> Vec<Arc<Title>> {
        self.titles.values().cloned().collect()
    }

    pub(super) fn title_with(&self, name: &str) -> Option<&Arc<Title>> {
        self.titles.get(self.names.get(name)?)
    }

    pub(super) fn segment(&self, key: &str) -> Option<(&Arc<Title>, u16, u64)> {
        let (title, track, position) = self.segments.get(key)?;
        Some((self.titles.get(title)?, *track, *position))
    }

    /// Adds a title, in place of its earlier state.
    pub(super) fn insert(&mut self, title: Title) {
        self.remove(&title.key);
        self.make_room(title.bytes());
        self.bytes += title.bytes();
        for name in title.names() {
            self.names
                .entry(name.clone())
                .or_insert_with(|| title.key.clone());
        }
        for (track, timeline) in (0..).zip(&title.timelines) {
            // Backwards, so that a name that a live origin uses again means its latest segment.
            for segment in timeline.segments.iter().rev() {
                let place = || (title.key.clone(), track, segment.span.start);
                self.segments
                    .entry(segment.key.clone())
                    .or_insert_with(place);
            }
        }
        self.titles.insert(title.key.clone(), Arc::new(title));
    }

    fn remove(&mut self, key: &str) {
        let Some(title) = self.titles.remove(key) else {
            return;
        };
        self.bytes -= title.bytes();
        for name in title.names() {
            if self.names.get(name) == Some(&title.key) {
                self.names.remove(name);
            }
        }
        for segment in title
            .timelines
            .iter()
            .flat_map(|timeline| timeline.segments.iter())
        {
            if self
                .segments
                .get(&segment.key)
                .is_some_and(|place| place.0 == title.key)
            {
                self.segments.remove(&segment.key);
            }
        }
    }

    /// Forgets the titles that were used longest ago, an eighth of the memory at a time.
    fn make_room(&mut self, bytes: usize) {
        if self.bytes + bytes <= MAX_BYTES {
            return;
        }
        let mut titles = self.titles();
        titles.sort_by_cached_key(|title| title.used.load(Relaxed));
        for title in titles {
            if self.bytes + bytes > MAX_BYTES / 8 * 7 {
                self.remove(&title.key);
            }
        }
    }
}
