//! All the titles that a cache knows.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::{Mutex, RwLock};

use super::contents::Contents;
use super::index::Index;
use super::shelf::Deferring;
use super::track::Site;
use super::{Shelf, Title, stored};
use crate::manifest;

/// Ends the key of a title's stream. No request's key holds a `#`.
const SUFFIX: &str = "#media";

/// Whether a stream's key is that of a title.
pub fn is_title(key: &str) -> bool {
    key.ends_with(SUFFIX)
}

/// The titles that a cache knows, for any thread. Times are since 1970.
///
/// Each title has its own lock, and the index that leads to them is sharded. So finding a segment
/// waits for nothing but a change to its own title.
#[derive(Debug)]
pub struct Library {
    pub(super) index: Index,
    /// By the keys of their streams. No request for a segment looks here.
    pub(super) titles: RwLock<HashMap<Arc<str>, Arc<Title>>>,
    pub(super) budget: usize,
    pub(super) bytes: AtomicUsize,
    /// Held during a trim: the size at which the next one is due.
    pub(super) trim_at: Mutex<usize>,
}

impl Library {
    /// A library that takes about `budget` bytes for segments that are listed but not held.
    /// `seed` is a number that nobody outside can foresee.
    pub fn new(budget: usize, seed: u64) -> Self {
        Self {
            index: Index::new(seed),
            titles: RwLock::default(),
            budget,
            bytes: AtomicUsize::new(0),
            trim_at: Mutex::new(budget),
        }
    }

    /// About how much memory it takes.
    pub fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }

    /// The title whose stream has this key.
    pub fn title(&self, key: &str) -> Option<Arc<Title>> {
        self.titles.read().get(key).cloned()
    }

    /// The title that the manifest `key` belongs to.
    pub fn title_with(&self, key: &str) -> Option<Arc<Title>> {
        self.index.title_with(&manifest::playlist_of(key))
    }

    /// Whether all that the manifest `key` lists is known.
    pub fn has_read(&self, key: &str) -> bool {
        let name = manifest::playlist_of(key);
        let title = self.index.title_with(&name);
        title.is_some_and(|title| title.contents.read().has_read(&name))
    }

    /// Whether the manifest `key` was live when it was last read.
    pub fn is_live(&self, key: &str) -> bool {
        let name = manifest::playlist_of(key);
        self.index.title_with(&name).is_some_and(|title| {
            let contents = title.contents.read();
            let mut tracks = contents.tracks_of(&name);
            tracks.any(|(.., track)| track.window().is_some())
        })
    }

    /// Takes up the title whose stream `key` an earlier run left, unless it is known already.
    pub fn recover(&self, key: &str, shelf: &impl Shelf, now: Duration) {
        if let Some(name) = key
            .strip_suffix(SUFFIX)
            .filter(|_| self.title(key).is_none())
        {
            self.title_of(name, shelf, now);
            self.trim(shelf);
        }
    }

    /// Describes the live titles that have moved since they last were, as before a shutdown.
    pub fn save(&self, shelf: &impl Shelf) {
        for title in self.all() {
            let contents = &mut *title.contents.write();
            let is_live = contents.tracks.iter().any(|track| track.window().is_some());
            if is_live && shelf.is_open(title.key()) {
                title.describe(contents, shelf);
                contents.unsaved = 0;
            }
        }
    }

    pub(super) fn all(&self) -> Vec<Arc<Title>> {
        self.titles.read().values().cloned().collect()
    }

    /// The title that is named after the manifest `name`. A new one starts with what is stored.
    pub(super) fn title_of(&self, name: &str, shelf: &impl Shelf, now: Duration) -> Arc<Title> {
        let title = Arc::new(Title::new(format!("{name}{SUFFIX}").into(), now));
        let shelf = &Deferring::new(shelf);
        let mut contents = title.contents.write();
        let entered = {
            let mut titles = self.titles.write();
            let entry = titles.entry(title.key().clone());
            entry.or_insert_with(|| title.clone()).clone()
        };
        if Arc::ptr_eq(&entered, &title)
            && let Some(outline) = shelf.outline(title.key())
        {
            *contents = stored::decode(&outline).unwrap_or_default();
            title.note_opened();
            for (number, track) in (0..).zip(&contents.tracks) {
                let site = self.site(&title, number, shelf);
                site.stake(track.segments.runs_from(0));
                let passing = track.live.iter().flat_map(|live| &live.passing);
                for stake in passing.map(|(key, _)| self.index.file_stake(key)) {
                    self.index.add(&title, number, stake);
                }
                if let Some(window) = track.window() {
                    shelf.slide(title.key(), number, window);
                }
            }
            contents
                .names()
                .for_each(|name| _ = self.index.name(name, &title));
            self.charge(&mut contents);
        }
        entered
    }

    pub(super) fn site<'a, S: Shelf>(
        &'a self,
        title: &'a Arc<Title>,
        track: u16,
        shelf: &'a Deferring<'a, S>,
    ) -> Site<'a, S> {
        Site {
            index: &self.index,
            shelf,
            title,
            track,
        }
    }

    /// Counts what a title takes now.
    pub(super) fn charge(&self, contents: &mut Contents) {
        let bytes = match contents.is_forgotten {
            true => 0,
            false => contents.bytes(),
        };
        let charged = std::mem::replace(&mut contents.charged, bytes);
        self.bytes.fetch_add(bytes.wrapping_sub(charged), Relaxed);
    }
}
