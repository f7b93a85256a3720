//! A title: its manifests, and a track for each rendition that they list.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::RwLock;

use super::track::{RETIRED, Track};
use super::{Shelf, stored};
use crate::manifest::{Known, MAX_RENDITIONS, Medium};

/// About what a title takes in memory by itself, and a name beside its text.
const TITLE_BYTES: usize = 256;
pub(super) const NAME_BYTES: usize = 64;

/// One presentation, as its manifests last described it.
#[derive(Debug)]
pub struct Title {
    key: Arc<str>,
    pub(super) contents: RwLock<Contents>,
    /// When it was last asked for, in seconds.
    used: AtomicU64,
    was_opened: AtomicBool,
}

/// What a title's stream is opened with.
#[derive(Clone, Debug, PartialEq)]
pub struct Outline {
    /// Its tracks.
    pub tracks: Vec<TrackOutline>,
    /// All that is needed to know the title again without its manifests.
    pub meta: Bytes,
}

/// One track of an [`Outline`], in milliseconds.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct TrackOutline {
    /// The key of its playlist, or that of its DASH manifest, `#` and its id.
    pub name: Arc<str>,
    /// The furthest that it has reached.
    pub length: u64,
    /// The span that exists, while it is live.
    pub window: Option<Range<u64>>,
}

#[derive(Debug, Default)]
pub(super) struct Contents {
    pub(super) tracks: Vec<Track>,
    pub(super) documents: Vec<Document>,
    /// The hosts of its segments, if any is on another than its manifest.
    pub(super) hosts: Vec<Arc<str>>,
    /// How many live segments have come since the stream was described.
    pub(super) unsaved: usize,
    /// What the library has counted for it.
    pub(super) charged: usize,
    /// The library has let go of it.
    pub(super) is_forgotten: bool,
}

/// A manifest of the title.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Document {
    pub(super) name: Arc<str>,
    /// All that it lists is in memory.
    pub(super) is_read: bool,
    /// The keys of the playlists and files that it leads to, other than segments.
    pub(super) links: Vec<Arc<str>>,
    pub(super) variables: Vec<(String, String)>,
}

impl Title {
    pub(super) fn new(key: Arc<str>, now: Duration) -> Self {
        Self {
            key,
            contents: RwLock::default(),
            used: now.as_secs().into(),
            was_opened: false.into(),
        }
    }

    /// The key of its stream.
    pub fn key(&self) -> &Arc<str> {
        &self.key
    }

    /// Opens its stream. A title gets one only with its first segment, so that manifests alone
    /// fill nothing.
    pub fn open(&self, shelf: &impl Shelf) {
        let contents = self.contents.read();
        if !contents.is_forgotten {
            self.describe(&contents, shelf);
        }
    }

    pub(super) fn describe(&self, contents: &Contents, shelf: &impl Shelf) {
        self.note_opened();
        let holds = |track, span| shelf.holds(&self.key, track, span);
        let outline = Outline {
            tracks: contents.tracks.iter().map(Track::outline).collect(),
            meta: stored::encode(contents, holds),
        };
        shelf.open(&self.key, outline);
    }

    /// The keys of the first `most` segments that overlap `span` on one track.
    pub fn keys_within(&self, track: u16, span: &Range<u64>, most: usize) -> Vec<String> {
        let contents = self.contents.read();
        let track = contents.tracks.get(usize::from(track));
        let later = track
            .into_iter()
            .flat_map(|it| it.segments.from(span.start));
        let within = later.take_while(|member| member.span().start < span.end);
        within.take(most).map(|member| member.key()).collect()
    }

    /// The hosts that its segments lie on. There are none if all are on their manifest's.
    pub fn hosts(&self) -> Vec<Arc<str>> {
        self.contents.read().hosts.clone()
    }

    /// The media playlists that have not been read.
    pub fn unread_playlists(&self) -> Vec<Arc<str>> {
        let contents = self.contents.read();
        let names = contents.tracks.iter().map(|track| &track.name);
        let unread = names.filter(|name| !name.contains('#') && !contents.has_read(name));
        unread.cloned().collect()
    }

    pub(super) fn touch(&self, now: Duration) {
        if self.used() != now.as_secs() {
            self.used.store(now.as_secs(), Relaxed);
        }
    }

    pub(super) fn used(&self) -> u64 {
        self.used.load(Relaxed)
    }

    pub(super) fn note_opened(&self) {
        self.was_opened.store(true, Relaxed);
    }

    pub(super) fn was_opened(&self) -> bool {
        self.was_opened.load(Relaxed)
    }
}

impl Contents {
    pub(super) fn document(&self, name: &str) -> Option<&Document> {
        self.documents.iter().find(|it| *it.name == *name)
    }

    pub(super) fn has_read(&self, name: &str) -> bool {
        self.document(name).is_some_and(|it| it.is_read)
    }

    /// The names by which the title is found.
    pub(super) fn names(&self) -> impl Iterator<Item = &Arc<str>> {
        let playlists = self.tracks.iter().map(|track| &track.name);
        let documents = self.documents.iter().map(|document| &document.name);
        documents.chain(playlists.filter(|name| !name.contains('#')))
    }

    /// The tracks that the manifest `name` lists, each with its number and its id.
    pub(super) fn tracks_of(&self, name: &str) -> impl Iterator<Item = (u16, &str, &Track)> {
        (0..).zip(&self.tracks).filter_map(move |(number, track)| {
            let (of, id) = track.name.split_once('#').unwrap_or((&track.name, ""));
            (of == name).then_some((number, id, track))
        })
    }

    /// The number of the track `name`, which is added if it is new and there is room. A DASH id
    /// that means another medium in another period is another track.
    pub(super) fn track_named(&mut self, name: &Arc<str>, medium: Medium) -> Option<usize> {
        let is_same = |it: &Track| it.name == *name && (it.medium == medium || !name.contains('#'));
        if let Some(known) = self.tracks.iter().position(is_same) {
            return Some(known);
        }
        let (new, count) = (Track::new(name.clone(), medium), self.tracks.len());
        let retired = self.tracks.iter().position(|it| *it.name == *RETIRED);
        if let Some(free) = retired.filter(|_| name.contains('#')) {
            let length = self.tracks[free].length;
            self.tracks[free] = Track { length, ..new };
            return Some(free);
        }
        (count < MAX_RENDITIONS).then(|| {
            self.tracks.reserve_exact(1);
            self.tracks.push(new);
            count
        })
    }

    /// What a reading of the manifest `name` can build on.
    pub(super) fn known(&self, name: &str) -> Known {
        let mark = |(_, id, track): (_, &str, &Track)| {
            let live = track.live.as_ref().filter(|live| !live.has_ended)?;
            Some((id.to_owned(), track.medium, live.last.mark))
        };
        let leads_here = |it: &&Document| it.links.iter().any(|link| **link == *name);
        let master = self.documents.iter().rfind(leads_here);
        Known {
            marks: self.tracks_of(name).filter_map(mark).collect(),
            variables: master.map(|it| it.variables.clone()).unwrap_or_default(),
        }
    }

    /// About what it takes in memory.
    pub(super) fn bytes(&self) -> usize {
        let document = |it: &Document| {
            let links = it.links.iter().map(|link| link.len() + NAME_BYTES);
            let variables = it.variables.iter().map(|it| it.0.len() + it.1.len());
            size_of::<Document>() + NAME_BYTES + links.chain(variables).sum::<usize>()
        };
        let tracks = self.tracks.iter().map(Track::bytes);
        TITLE_BYTES + (tracks.chain(self.documents.iter().map(document))).sum::<usize>()
    }
}
