//! The cache, as the library of titles sees it.

use std::fmt;
use std::ops::Range;

use mocha_host::Clock;
use mocha_http_model::title::{Outline, Shelf};

use super::description;
use crate::Cache;

pub(crate) struct Shelves {
    pub(crate) cache: Cache,
    pub(crate) clock: Clock,
    /// Disowns the answers that are on their way for a key, and says whether any was kept.
    pub(crate) void: Box<dyn Fn(&str) -> bool + Send + Sync>,
}

impl Shelf for Shelves {
    fn is_open(&self, title: &str) -> bool {
        self.has_object(title)
    }

    fn outline(&self, title: &str) -> Option<Outline> {
        description::outline(&*self.cache.stream(title)?.description()?)
    }

    fn open(&self, title: &str, outline: Outline) {
        let now = self.clock.now();
        let tracks = (0..).zip(&outline.tracks);
        let windows: Vec<_> = tracks
            .filter_map(|(number, track)| Some((number, track.window.clone()?)))
            .collect();
        // A broadcast that has ended cannot go on, so one that starts again needs a new stream.
        if let Some(stream) = self.cache.stream(title)
            && (windows.iter()).any(|it| stream.window(it.0).is_some_and(|old| !old.is_live))
        {
            stream.purge(now);
        }
        if let Err(error) = self.cache.open(title.into(), description::of(outline), now) {
            tracing::warn!("a title is not cached: {error}");
        }
        for (track, window) in windows {
            self.slide(title, track, window);
        }
    }

    fn slide(&self, title: &str, track: u16, window: Range<u64>) {
        if let Some(stream) = self.cache.stream(title).filter(|_| !window.is_empty()) {
            stream.announce(track, window.clone(), self.clock.now());
            stream.expire(track, window.start, self.clock.now());
        }
    }

    fn holds(&self, title: &str, track: u16, span: Range<u64>) -> bool {
        self.cache.stream(title).is_some_and(|stream| {
            let mut held = stream.held(track, 0).into_iter();
            held.any(|run| run.start < span.end && span.start < run.end)
        })
    }

    fn clear(&self, title: &str, track: u16, span: Range<u64>) {
        if let Some(stream) = self.cache.stream(title) {
            stream.remove(track, 0, span, self.clock.now());
        }
    }

    fn has_object(&self, key: &str) -> bool {
        self.cache.stream(key).is_some()
    }

    fn drop_object(&self, key: &str) -> bool {
        let was_kept = (self.void)(key);
        let stream = self.cache.stream(key);
        stream.is_some_and(|stream| stream.purge(self.clock.now())) || was_kept
    }
}

impl fmt::Debug for Shelves {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Shelves").finish_non_exhaustive()
    }
}
