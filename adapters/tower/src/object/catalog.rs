//! Finds and stores heads. They live in their stream's meta, so they share its fate on disk.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, Bytes};
use http::header;
use mocha_cache::{Description, Fetching, Track};
use mocha_http_model::ClientRequest;
use parking_lot::Mutex;

use super::{Head, Kind};
use crate::rules::vary::{self, Selector};
use crate::{Cache, Stream};

/// The first byte of an object's meta. The heads of its variants follow, in track order.
const FORMAT: u8 = 1;
/// The most variants of one object. One more passes through, or starts it afresh once some are stale.
const MAX_VARIANTS: usize = 32;
/// Requests to the origin end on a multiple of this, so that tiny ranges share one.
pub(crate) const GRAIN: u64 = 64 << 10;

/// One stored variant.
#[derive(Clone, Debug)]
pub(crate) struct Stored {
    pub(crate) stream: Stream,
    pub(crate) track: u16,
    /// As it was when the variant was found, so that its head outlasts a purge.
    description: Arc<Description>,
}

impl Stored {
    pub(crate) fn new(stream: Stream, track: u16) -> Option<Self> {
        Some(Self {
            description: stream.description()?,
            stream,
            track,
        })
    }

    pub(crate) fn head(&self) -> Option<Head> {
        heads(&self.description).nth(self.track.into())
    }

    /// The length of its body.
    pub(crate) fn length(&self) -> u64 {
        self.description
            .track(self.track)
            .map_or(0, |track| track.length)
    }

    /// When its bytes play, if that was known when it was found.
    pub(crate) fn timing(&self) -> Option<&mocha_cache::Timing> {
        self.description.track(self.track)?.timing.as_ref()
    }

    pub(crate) fn holds(&self, span: Range<u64>) -> bool {
        self.stream.holds(self.track, 0, span)
    }

    /// Offers a whole body to the cache.
    pub(crate) fn fill(&self, pieces: &[Bytes], now: Duration) {
        let (mut writer, mut position) = (self.stream.writer(self.track, 0), 0);
        for piece in pieces {
            let span = position..position + piece.len() as u64;
            position = span.end;
            if !span.is_empty() && writer.push(span, piece.clone(), now).is_err() {
                return;
            }
        }
    }
}

fn heads(description: &Description) -> impl Iterator<Item = Head> + use<> {
    let mut meta = description.meta.clone();
    let known = meta.try_get_u8() == Ok(FORMAT);
    std::iter::from_fn(move || Head::decode(&mut meta).filter(|_| known))
}

/// Whether a stream is a manifest, which only describes others.
pub(crate) fn is_manifest(description: &Description) -> bool {
    heads(description).any(|head| head.kind != super::Kind::Plain)
}

fn meta(heads: &[Head]) -> Bytes {
    let mut meta = vec![FORMAT];
    heads.iter().for_each(|head| head.encode(&mut meta));
    meta.into_boxed_slice().into()
}

/// The objects in the cache.
#[derive(Debug)]
pub(crate) struct Catalog {
    cache: Cache,
    run: u64,
    /// Held while a meta is read, changed and written back.
    writing: Mutex<()>,
}

impl Catalog {
    pub(crate) fn new(cache: Cache, run: u64) -> Self {
        Self {
            cache,
            run,
            writing: Mutex::new(()),
        }
    }

    /// Every variant of `key`.
    pub(crate) fn variants(&self, key: &str) -> impl Iterator<Item = (Head, Stored)> + use<> {
        let stored = self
            .cache
            .stream(key)
            .and_then(|stream| Stored::new(stream, 0));
        stored.into_iter().flat_map(|stored| {
            let heads = (0..).zip(heads(&stored.description));
            heads.map(move |(track, head)| {
                (
                    head,
                    Stored {
                        track,
                        ..stored.clone()
                    },
                )
            })
        })
    }

    /// The variant for `request`. Failing that, the selector that it would have, if other
    /// variants tell.
    pub(crate) fn find(&self, request: &ClientRequest) -> Result<(Head, Stored), Option<Selector>> {
        let stored = self
            .cache
            .stream(request.key())
            .and_then(|stream| Stored::new(stream, 0))
            .ok_or(None)?;
        let mut wanted = None;
        for (track, head) in (0..).zip(heads(&stored.description)) {
            if *wanted.insert(request.selector(&head.headers)) == head.selector {
                return Ok((head, Stored { track, ..stored }));
            }
        }
        Err(wanted)
    }

    /// Makes `head` the current one for its variant. Chunks stay only if the body is provably the
    /// same; any other change to a variant drops the whole object.
    pub(crate) fn store(&self, key: &Arc<str>, head: &Head, now: Duration) -> Option<Stored> {
        let _writing = self.writing.lock();
        let held = self
            .cache
            .stream(&**key)
            .and_then(|stream| stream.description());
        let mut variants: Vec<_> = held.iter().flat_map(|held| heads(held)).collect();
        let track = variants
            .iter()
            .position(|old| old.selector == head.selector);
        // A client that makes up variants must not drive out those that are in use.
        let is_fresh = |old: &&Head| old.freshness.staleness(crate::wall_time()).is_none();
        if track.is_none() && variants.iter().filter(is_fresh).count() >= MAX_VARIANTS {
            return None;
        }
        // These come and go with the request, and not with the object.
        let lasting = |head: &Head| {
            let passing = ["origin", "access-control-", "x-forwarded-", "forwarded"];
            let mut names: Vec<_> = vary::names(&head.headers).collect();
            names.retain(|name| !passing.iter().any(|it| name.as_str().starts_with(it)));
            names
        };
        let varies_alike = |old: &Head| lasting(old) == lasting(head);
        let joins = variants.iter().all(varies_alike)
            && match track {
                Some(track) => variants[track].same_body(head) && head.kind != Kind::LiveManifest,
                None => variants.len() < MAX_VARIANTS,
            };
        let version = match held.filter(|_| joins && !variants.is_empty()) {
            Some(held) => held.version.clone(),
            None => {
                variants.clear();
                new_version(head)
            }
        };
        let track = track.unwrap_or(usize::MAX).min(variants.len());
        variants.splice(track..variants.len().min(track + 1), [head.clone()]);

        // An empty body is stored as one byte, since only chunks keep a stream in the cache.
        let fetching = Fetching::Ranges {
            grain: GRAIN,
            run: self.run,
        };
        let tracks = variants.iter().map(|head| {
            Track::bytes(head.length.unwrap_or_default().max(1)).with_fetching(fetching)
        });
        let description = Description::new(version, tracks.collect()).with_meta(meta(&variants));
        let stored = Stored::new(
            self.cache.open(key.clone(), description, now).ok()?,
            track as u16,
        )?;
        if head.length == Some(0) {
            stored.fill(&[Bytes::from_static(b"\0")], now);
        }
        Some(stored)
    }

    /// Changes the head of a variant whose body stays. Returns `false` if it is gone.
    pub(crate) fn amend(
        &self,
        stored: &Stored,
        change: impl FnOnce(&mut Head),
        now: Duration,
    ) -> bool {
        let _writing = self.writing.lock();
        let held = stored.stream.description();
        let mut variants: Vec<_> = held.iter().flat_map(|held| heads(held)).collect();
        variants
            .get_mut(usize::from(stored.track))
            .map(change)
            .is_some()
            && stored.stream.set_meta(meta(&variants), now)
    }
}

/// A version that means one body. It is the validator where that is enough, so that chunks found
/// on disk later still count, and otherwise a number that never comes again.
fn new_version(head: &Head) -> Bytes {
    let validator = head.headers.get(header::ETAG).filter(|tag| !tag.is_empty());
    let validator = validator.or(head.headers.get(header::LAST_MODIFIED));
    let enough = head.resumable() && head.selector == 0 && head.kind != Kind::LiveManifest;
    match validator.filter(|_| enough) {
        Some(validator) => {
            let length = format!("{} ", head.length.unwrap_or_default());
            [length.as_bytes(), validator.as_bytes()].concat().into()
        }
        None => format!("#{:016x}", crate::random()).into(),
    }
}
