//! A response that the proxy has, or is getting, for more than one client.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use crate::body::{Filed, Spool};
use crate::object::{Head, Stored};
use crate::sharing::Identity;
use crate::title::Place;

/// A head, and the places where its body is.
#[derive(Clone, Debug)]
pub(super) struct Found {
    pub(super) head: Head,
    /// Its stream, if it is an object of its own.
    pub(super) stored: Option<Stored>,
    /// Its place and the birth of the head stored there, if it is a segment of a title.
    pub(super) record: Option<(Place, Duration)>,
    /// The whole body, and whether it is a hit.
    pub(super) memory: Option<(Bytes, bool)>,
    /// The body, if it is that of a segment on disk.
    pub(super) filed: Option<Box<Filed>>,
    /// The body as it arrives.
    pub(super) spool: Option<Spool>,
    /// Who asked the origin for it, unless it comes from the store.
    pub(super) by: Option<Arc<Identity>>,
    /// The body is stored under another variant's head.
    pub(super) is_alias: bool,
}

impl Found {
    pub(super) fn new(head: Head, stored: Option<Stored>) -> Self {
        Self {
            head,
            stored,
            record: None,
            memory: None,
            filed: None,
            spool: None,
            by: None,
            is_alias: false,
        }
    }

    /// Whether `spans` can be served without the origin.
    pub(super) fn holds(&self, spans: &[Range<u64>]) -> bool {
        self.memory.is_some()
            || self.filed.is_some()
            || spans.iter().all(|span| self.stores(span.clone()))
    }

    /// Whether `spans` are held, on their way, or can be fetched.
    pub(super) fn can_serve(&self, spans: &[Range<u64>]) -> bool {
        match &self.spool {
            Some(spool) => {
                let start = spool.start();
                spans
                    .iter()
                    .all(|span| self.stores(span.start..span.end.min(start)))
            }
            None => !self.head.indivisible || self.holds(spans),
        }
    }

    fn stores(&self, span: Range<u64>) -> bool {
        span.is_empty()
            || self
                .stored
                .as_ref()
                .is_some_and(|stored| stored.holds(span))
    }

    /// Drops it from the cache.
    pub(super) fn forget(&self, now: Duration) {
        if let Some(stored) = &self.stored {
            stored.stream.purge(now);
        }
        if let Some((place, _)) = &self.record {
            place.clear(now);
        }
    }
}
