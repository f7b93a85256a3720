//! Drops what an operator names, wherever a copy of it lies.
//!
//! For each key the answers on their way are disowned first, and what is held goes second, under
//! its title's lock. So a fill either is refused, or has ended and is dropped.

use std::sync::Arc;

use super::{Library, Shelf, Slice, Title};

impl Library {
    /// Drops the object or segment `key`, and all slices of it. Returns whether any was held.
    pub fn purge(&self, key: &str, shelf: &impl Shelf) -> bool {
        let mut found = shelf.drop_object(key);
        for claim in self.index.claims(key) {
            let mut contents = claim.title.contents.write();
            let Some(track) = contents.tracks.get_mut(usize::from(claim.track)) else {
                continue;
            };
            for span in track.segments.find(key, &claim.span) {
                found |= shelf.holds(claim.title.key(), claim.track, span.clone());
                track.revalidated.remove(&span.start);
                shelf.clear(claim.title.key(), claim.track, span);
            }
        }
        let is_slice = |each: &str| Slice::of(each).is_some_and(|slice| slice.file == key);
        for claim in self.index.slicers(key) {
            for slice in keys_of(&claim.title, claim.track, is_slice) {
                found |= self.purge(&slice, shelf);
            }
        }
        found
    }

    /// The keys of the playlists and files that the manifest `name` leads to, but for segments. A
    /// path also leads to the manifests that are that path with a query.
    pub fn links_of(&self, name: &str) -> Vec<Arc<str>> {
        let links = self.index.title_with(name).and_then(|title| {
            let contents = title.contents.read();
            Some(contents.document(name)?.links.clone())
        });
        [links.unwrap_or_default(), self.index.queries_of(name)].concat()
    }

    /// The variables that the manifest `name` defines for its playlists.
    pub fn variables_of(&self, name: &str) -> Vec<(String, String)> {
        let title = self.index.title_with(name);
        let variables =
            title.and_then(|it| Some(it.contents.read().document(name)?.variables.clone()));
        variables.unwrap_or_default()
    }

    /// Drops the segments and parts that the manifest `name` itself lists, in whichever title they
    /// are held. Returns whether any was.
    pub fn purge_listed(&self, name: &str, shelf: &impl Shelf) -> bool {
        let Some(title) = self.index.title_with(name) else {
            return false;
        };
        let tracks: Vec<_> = title
            .contents
            .read()
            .tracks_of(name)
            .map(|it| it.0)
            .collect();
        let mut found = false;
        for track in tracks {
            let keys = keys_of(&title, track, |_| true);
            // All at once is far less work for the cache than segment by segment.
            keys.iter().for_each(|key| found |= shelf.drop_object(key));
            let contents = title.contents.write();
            found |= shelf.holds(title.key(), track, 0..u64::MAX);
            shelf.clear(title.key(), track, 0..u64::MAX);
            drop(contents);
            for key in keys {
                let claims = self.index.claims(&key);
                if (claims.iter()).any(|it| !Arc::ptr_eq(&it.title, &title) || it.track != track) {
                    found |= self.purge(&key, shelf);
                }
            }
        }
        found
    }

    /// Drops the segments whose keys start with `prefix` from all titles. The answers on their way
    /// must have been disowned. Returns whether any was held.
    pub fn purge_prefix(&self, prefix: &str, shelf: &impl Shelf) -> bool {
        let mut found = false;
        for title in self.all().iter().filter(|title| title.was_opened()) {
            let contents = title.contents.write();
            for (number, track) in (0..).zip(&contents.tracks) {
                let mut clear = |span: std::ops::Range<u64>| {
                    found |= shelf.holds(title.key(), number, span.clone());
                    shelf.clear(title.key(), number, span);
                };
                for run in track.segments.runs_from(0) {
                    let fixed = run
                        .counter
                        .as_ref()
                        .map_or(&*run.text, |it| &run.text[..it.at]);
                    if fixed.starts_with(prefix) {
                        clear(run.extent());
                    } else if prefix.starts_with(fixed) {
                        let named = (0..run.len()).filter(|at| run.key(*at).starts_with(prefix));
                        named.for_each(|at| clear(run.span(at)));
                    }
                }
            }
        }
        found
    }
}

/// The keys of a track's segments and parts that are `wanted`.
fn keys_of(title: &Title, track: u16, wanted: impl Fn(&str) -> bool) -> Vec<String> {
    let contents = title.contents.read();
    let Some(track) = contents.tracks.get(usize::from(track)) else {
        return Vec::new();
    };
    let passing = track.live.iter().flat_map(|live| &live.passing);
    let segments = track.segments.from(0).map(|member| member.key());
    let keys = segments.chain(passing.map(|(key, _)| key.to_string()));
    keys.filter(|key| wanted(key)).collect()
}
