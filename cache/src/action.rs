//! Work that the engine asks of its host.

use std::fmt;
use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;

use crate::{FetchId, Key, Part, Payload, Stream, Viewer};

/// Work for the host, from [`Cache::poll_action`](crate::Cache::poll_action).
///
/// A new kind of action comes only to hosts that switch on the feature that needs it.
#[derive(Debug)]
#[non_exhaustive]
pub enum Action<K, P = Bytes> {
    /// Get these parts from the origin and [insert](Stream::insert) or [write](Stream::writer)
    /// them. Then call [`Cache::finish`](crate::Cache::finish), whether that went well or not.
    Fetch(Fetch<K, P>),
    /// Stop a fetch: nobody needs it any more, or it has stalled.
    Cancel(FetchId),
    /// As `Fetch`, for a [derived](crate::Track::derived_from) track: make these parts from its source.
    Derive(Derive<K, P>),
}

impl<K: Key, P: Payload> Action<K, P> {
    /// The fetch, or the job to derive it, whichever its track calls for.
    pub(crate) fn get(fetch: Fetch<K, P>) -> Self {
        let description = fetch.stream.description();
        let Some(source) = description.and_then(|all| all.track(fetch.track)?.source) else {
            return Self::Fetch(fetch);
        };
        let Fetch {
            id,
            stream,
            track,
            parts,
            replaces,
        } = fetch;
        Self::Derive(Derive {
            id,
            stream,
            track,
            source,
            parts,
            replaces,
        })
    }
}

/// Parts of one track to get from the origin.
#[non_exhaustive]
pub struct Fetch<K, P = Bytes> {
    /// Names the fetch in [`Action::Cancel`] and [`Cache::finish`](crate::Cache::finish).
    pub id: FetchId,
    /// The version of the stream that is wanted. If the origin now has another,
    /// [open](crate::Cache::open) that instead of inserting here.
    pub stream: Stream<K, P>,
    /// The track.
    pub track: u16,
    /// What to get, most urgent first: one part under [`Fetching::Ranges`](crate::Fetching::Ranges).
    pub parts: Vec<Part>,
    /// The fetch that this one pre-empts, for a host that can reuse its connection. A `Cancel`
    /// for it follows.
    pub replaces: Option<FetchId>,
}

impl<K: fmt::Debug, P> fmt::Debug for Fetch<K, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fetch")
            .field("id", &self.id)
            .field("stream", &self.stream)
            .field("track", &self.track)
            .field("parts", &self.parts)
            .field("replaces", &self.replaces)
            .finish()
    }
}

/// Parts of a derived track to make. It is cancelled, timed and finished like a [`Fetch`].
#[non_exhaustive]
pub struct Derive<K, P = Bytes> {
    /// As [`Fetch::id`].
    pub id: FetchId,
    /// The stream that has both tracks.
    pub stream: Stream<K, P>,
    /// The track to make.
    pub track: u16,
    /// The track to make it from.
    pub source: u16,
    /// What to make, most urgent first.
    pub parts: Vec<Part>,
    /// As [`Fetch::replaces`].
    pub replaces: Option<FetchId>,
}

impl<K: Key, P: Payload> Derive<K, P> {
    /// Reads `span` of the source through the cache, and shares the fetches of those who watch it.
    /// The policy does not count it as someone watching.
    pub fn source_viewer(&self, span: Range<u64>, now: Duration) -> Viewer<K, P> {
        (self.stream).unreported_viewer(self.source, span, u8::MAX, now)
    }

    /// The same work, for a host that treats both kinds alike.
    pub fn into_fetch(self) -> Fetch<K, P> {
        Fetch {
            id: self.id,
            stream: self.stream,
            track: self.track,
            parts: self.parts,
            replaces: self.replaces,
        }
    }
}

impl<K: fmt::Debug, P> fmt::Debug for Derive<K, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Derive")
            .field("id", &self.id)
            .field("stream", &self.stream)
            .field("track", &self.track)
            .field("source", &self.source)
            .field("parts", &self.parts)
            .finish_non_exhaustive()
    }
}
