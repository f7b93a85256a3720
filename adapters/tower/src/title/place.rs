//! Finds each segment's place in its title's stream, and stores it there.

use std::ops::Deref;
use std::time::Duration;

use bytes::Bytes;
use mocha_http_model::title::{self, Library, Spot, Title, record};

use super::Shelves;
use crate::object::Head;
use crate::{Stream, random, wall_time};

/// The memory for what manifests list and the cache does not hold.
const BUDGET: usize = 64 << 20;

/// Where a segment lies.
#[derive(Clone, Debug)]
pub(crate) struct Place {
    pub(crate) stream: Stream,
    spot: Spot,
}

impl Deref for Place {
    type Target = Spot;

    fn deref(&self) -> &Spot {
        &self.spot
    }
}

impl Place {
    pub(crate) fn is_held(&self) -> bool {
        self.stream.holds(self.track, 0, self.span.clone())
    }

    pub(crate) fn clear(&self, now: Duration) {
        self.stream.remove(self.track, 0, self.span.clone(), now);
    }

    /// The segment `key` in a chunk's payload: the birth of its stored head, its latest head, and
    /// its body.
    pub(crate) fn read(&self, key: &str, payload: Bytes) -> Option<(Duration, Head, Bytes)> {
        self.read_start(key, payload, 0)
    }

    /// As [`read`](Self::read), for a payload of which `unread` more bytes follow.
    pub(crate) fn read_start(
        &self,
        key: &str,
        payload: Bytes,
        unread: u64,
    ) -> Option<(Duration, Head, Bytes)> {
        let (stored, body) = record::decode_start(payload, unread, key)?;
        Some((stored.freshness.born, self.latest(stored), body))
    }

    /// Offers the whole segment `key` to the cache.
    pub(crate) fn offer(&self, key: &str, head: &Head, body: &[Bytes], now: Duration) {
        let payload = record::encode(key, head, body);
        self.store(key, || {
            if self.is_held() {
                self.clear(now);
            }
            // This fails only if the title was purged meanwhile.
            let _ = (self.stream).insert(self.track, 0, self.span.clone(), payload, now);
        });
    }
}

/// The titles that the proxy knows, and the cache that holds them.
#[derive(Debug)]
pub(crate) struct Titles {
    pub(crate) library: Library,
    pub(crate) shelf: Shelves,
    /// The most segments that are prefetched.
    pub(crate) ahead: usize,
    /// They begin within this time after the current one.
    pub(crate) window: Duration,
}

impl Titles {
    pub(crate) fn new(shelf: Shelves, ahead: usize, window: Duration) -> Self {
        Self {
            library: Library::new(BUDGET, random()),
            shelf,
            ahead,
            window,
        }
    }

    /// Whether a stream's key is that of a title.
    pub(crate) fn is_title(key: &str) -> bool {
        title::is_title(key)
    }

    /// Takes up the titles whose streams were found on disk.
    pub(crate) fn recover(&self) {
        let now = wall_time();
        for stream in self.shelf.cache.streams() {
            self.library.recover(stream.key(), &self.shelf, now);
        }
    }

    /// A title's stream, which is opened if need be.
    pub(crate) fn stream_of(&self, title: &Title) -> Option<Stream> {
        let find = || self.shelf.cache.stream(&**title.key());
        find().or_else(|| {
            title.open(&self.shelf);
            find()
        })
    }

    /// The place of the segment `key`, if a manifest has listed it.
    pub(crate) fn locate(&self, key: &str) -> Option<Place> {
        let spot = self.library.locate(key, &self.shelf, wall_time())?;
        Some(Place {
            stream: self.stream_of(&spot.title)?,
            spot,
        })
    }
}
