//! Reads a manifest into its title.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::contents::{Contents, Document};
use super::placing::{Fit, Keyed};
use super::shelf::Deferring;
use super::track::{RETIRED, Site, Track};
use super::{Joint, Library, Shelf, Slice, Title};
use crate::gateway::Derived;
use crate::manifest::{self, Known, Listing, Location, MAX_RENDITIONS, Media, Pace, Reading};

/// The most master playlists that are remembered for one title, as when each session has its own.
const MAX_MASTERS: usize = 16;
/// The most files that are remembered for a live manifest, whose keys may rotate for ever.
const MAX_LIVE_LINKS: usize = 4 * MAX_RENDITIONS;
const MAX_HOSTS: usize = 16;
/// Parts and blocking reloads are kept for so many target durations.
const PASSING_PERIODS: u64 = 8;
/// A live title is described anew once it has a segment more for so many of its bytes. So the
/// cost of describing it is the same for each segment, however long the window.
const BYTES_PER_UNSAVED: usize = 4096;

/// A manifest as it came from the origin.
#[derive(Clone, Debug)]
pub struct Source<'a> {
    /// Its key in the cache.
    pub key: &'a str,
    /// Its bytes.
    pub body: &'a [u8],
    /// Its address as the player sees it.
    pub location: &'a Location,
    /// When it was asked for and when it came, as times since 1970.
    pub exchange: Range<Duration>,
}

/// What a manifest was.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lesson {
    /// How it changes, if it is live.
    pub pace: Option<Pace>,
    /// The new segments that need not be fetched if their parts are held.
    pub joints: Vec<Joint>,
}

/// One manifest on its way into one title.
struct Learning<'a, S: Shelf> {
    library: &'a Library,
    shelf: &'a Deferring<'a, S>,
    title: &'a Arc<Title>,
    source: &'a Source<'a>,
    name: Arc<str>,
    reading: &'a Reading,
    key_of: &'a dyn Fn(&str) -> Option<String>,
}

impl Library {
    /// Takes up a manifest, or gives `None` if it is none. `key_of` gives the key of a
    /// [`Reading`]'s address, unless that is not the cache's.
    ///
    /// This takes time in proportion to the segments that are new, and locks no other title.
    pub fn learn(
        &self,
        source: &Source<'_>,
        key_of: impl Fn(&str) -> Option<String>,
        shelf: &impl Shelf,
    ) -> Option<Lesson> {
        let (name, now) = (manifest::playlist_of(source.key), source.exchange.end);
        let title = self.index.title_with(&name);
        let known = title.map(|title| title.contents.read().known(&name));
        let mut known = known.unwrap_or_default();
        loop {
            let reading = Reading::of(source.body, source.location, now, &known)?;
            let title = self.title_for(&name, &reading, &key_of, shelf, now);
            let learning = Learning {
                library: self,
                shelf: &Deferring::new(shelf),
                title: &title,
                source,
                name: (*name).into(),
                reading: &reading,
                key_of: &key_of,
            };
            if let Some(joints) = learning.run(&known) {
                self.trim(shelf);
                let pace = reading.pace;
                return Some(Lesson { pace, joints });
            }
            known.marks.clear();
        }
    }

    /// The title that has this manifest, or all of its playlists, or else a new one.
    fn title_for(
        &self,
        name: &str,
        reading: &Reading,
        key_of: &dyn Fn(&str) -> Option<String>,
        shelf: &impl Shelf,
        now: Duration,
    ) -> Arc<Title> {
        let shared = || {
            let keys = reading
                .playlists
                .iter()
                .filter_map(|it| key_of(&it.address));
            let mut owners = keys.map(|key| self.index.title_with(&manifest::playlist_of(&key)));
            let first = owners.next()??;
            let is_first = |other: Option<_>| other.is_some_and(|it| Arc::ptr_eq(&it, &first));
            owners.all(is_first).then_some(first)
        };
        let of_source = || self.title_with(&Derived::of(name)?.source.uri);
        let title = self
            .index
            .title_with(name)
            .or_else(shared)
            .or_else(of_source);
        let title = title.unwrap_or_else(|| self.title_of(name, shelf, now));
        title.touch(now);
        title
    }
}

impl<S: Shelf> Learning<'_, S> {
    /// `None` means to read the manifest again, whole.
    fn run(&self, known: &Known) -> Option<Vec<Joint>> {
        let was_live = {
            let contents = self.title.contents.read();
            let mut tracks = contents.tracks_of(&self.name);
            tracks.any(|(.., track)| track.live.is_some())
        };
        let is_sliced = was_live || self.reading.pace.is_some();
        let listings = self.reading.listings.iter();
        let keyed: Vec<_> = listings.map(|it| self.keyed(it, is_sliced)).collect();

        let contents = &mut *self.title.contents.write();
        if contents.is_forgotten {
            return None;
        }
        let (shape, mut placed) = ((contents.tracks.len(), contents.hosts.len()), Vec::new());
        for keyed in &keyed {
            let Listing { id, medium, .. } = keyed.listing;
            let name = id.as_ref().map(|id| format!("{}#{id}", self.name).into());
            if let Some(track) = contents.track_named(name.as_ref().unwrap_or(&self.name), *medium)
            {
                placed.push((track, keyed, keyed.fit(&contents.tracks[track])));
            }
        }
        let needs_all = |(.., fit): &(_, _, Fit)| matches!(fit, Fit::Fresh | Fit::Breaks);
        if !known.marks.is_empty() && placed.iter().any(needs_all) {
            return None;
        }

        let has_broken = placed.iter().any(|(.., fit)| *fit == Fit::Breaks);
        let mut is_routine = !self.note_document(contents, has_broken);
        let (mut joints, mut windows) = (Vec::new(), Vec::new());
        for (number, keyed, fit) in placed {
            let edges = contents.tracks.iter().filter_map(Track::window);
            let edge = edges.map(|window| window.end).max().unwrap_or(0);
            let (track, site) = (&mut contents.tracks[number], self.site(number));
            let change = keyed.apply(fit, track, edge, &site);
            if keyed.listing.id.is_some() {
                track.look = keyed.listing.look;
            }
            self.note_passing(keyed.listing, track, &site);
            if let (Fit::GoesOn(last), true) = (fit, change.segments > 0) {
                let new = last..keyed.keys.len();
                joints.extend(new.filter_map(|index| self.joint(keyed, index)));
            }
            windows.extend(track.window().map(|window| (site.track, window)));
            contents.unsaved += change.segments;
            is_routine &= change.is_routine;
            note_hosts(&mut contents.hosts, keyed, self.source.location);
        }
        if let Some(start) = windows.iter().map(|(_, window)| window.start).min() {
            self.retire_before(start, contents);
        }
        is_routine &= shape == (contents.tracks.len(), contents.hosts.len());

        self.library.charge(contents);
        if self.shelf.is_open(self.title.key()) {
            if !is_routine || contents.unsaved * BYTES_PER_UNSAVED >= contents.charged {
                self.title.describe(contents, &**self.shelf);
                contents.unsaved = 0;
            }
            for (track, window) in windows {
                self.shelf.slide(self.title.key(), track, window);
            }
        }
        Some(joints)
    }

    /// Frees the tracks of periods that have left a live presentation, for later ones to use.
    fn retire_before(&self, position: u64, contents: &mut Contents) {
        let is_over = |track: &Track| track.window().is_some() && track.length < position;
        let own = contents.tracks_of(&self.name).filter(|it| is_over(it.2));
        for number in Vec::from_iter(own.map(|it| usize::from(it.0))) {
            let track = &mut contents.tracks[number];
            track.keep_last(0, &self.site(number));
            track.name = RETIRED.into();
        }
    }

    fn site(&self, track: usize) -> Site<'_, S> {
        self.library.site(self.title, track as u16, self.shelf)
    }

    /// Byte ranges of a file that does not grow are cached as that file, and have no key.
    fn key(&self, media: &Media, is_sliced: bool) -> Option<String> {
        match media.range.clone() {
            None => (self.key_of)(&media.address),
            Some(range) if is_sliced && !range.is_empty() => {
                let file = &(self.key_of)(&media.address)?;
                Some(Slice { file, range }.key())
            }
            Some(_) => None,
        }
    }

    fn keyed<'a>(&'a self, listing: &'a Listing, is_sliced: bool) -> Keyed<'a> {
        let media = listing.entries.iter().map(|entry| entry.media.as_ref());
        Keyed {
            listing,
            keys: media.map(|media| self.key(media?, is_sliced)).collect(),
            pace: self.reading.pace,
            exchange: &self.source.exchange,
        }
    }

    /// Records the manifest itself, and the playlists and files that it leads to. Returns whether
    /// any of that is new.
    fn note_document(&self, contents: &mut Contents, has_broken: bool) -> bool {
        let (index, mut links) = (&self.library.index, Vec::<Arc<str>>::new());
        let mut is_new = false;
        for playlist in &self.reading.playlists {
            let Some(key) = (self.key_of)(&playlist.address) else {
                continue;
            };
            let name: Arc<str> = manifest::playlist_of(&key).into();
            // A playlist that several titles list is a track of the first.
            if !links.contains(&name)
                && (index.title_with(&name)).is_none_or(|it| Arc::ptr_eq(&it, self.title))
                && let Some(track) = contents.track_named(&name, playlist.medium)
            {
                let track = &mut contents.tracks[track];
                is_new |= (track.medium, track.look) != (playlist.medium, playlist.look);
                (track.medium, track.look) = (playlist.medium, playlist.look);
                index.name(&track.name, self.title);
            }
            links.push(name);
        }
        let files = self.reading.files.iter();
        links.extend(files.filter_map(|it| Some(Arc::from((self.key_of)(it)?))));

        let at = (contents.documents.iter()).position(|it| it.name == self.name);
        let old = at.map(|at| contents.documents.remove(at));
        if let Some(old) = old.as_ref().filter(|_| has_broken) {
            (old.links.iter()).for_each(|link| self.shelf.drop_later(&**link));
        }
        // A live manifest is read only in part, and its files outlast it as its segments do.
        if let Some(old) = old.as_ref().filter(|_| self.reading.pace.is_some()) {
            links.retain(|link| !old.links.contains(link));
            links.splice(..0, old.links.iter().cloned());
            let excess = links.len().saturating_sub(MAX_LIVE_LINKS);
            (links.drain(..excess)).for_each(|link| self.shelf.drop_later(&*link));
        }
        let variables = self.reading.variables.clone();
        is_new |= old.is_none_or(|old| old.links != links || old.variables != variables);
        index.name(&self.name, self.title);
        contents.documents.reserve_exact(1);
        contents.documents.push(Document {
            name: self.name.clone(),
            is_read: true,
            links,
            variables,
        });
        self.bound_masters(contents);
        is_new
    }

    fn bound_masters(&self, contents: &mut Contents) {
        if self.reading.playlists.is_empty() {
            return;
        }
        let is_master = |it: &Document| contents.tracks_of(&it.name).next().is_none();
        let masters = (0..).zip(&contents.documents).filter(|it| is_master(it.1));
        // One with a query goes first, and never the newest.
        let masters: Vec<_> = masters
            .map(|(at, it)| (!it.name.contains('?'), at))
            .collect();
        if masters.len() > MAX_MASTERS
            && let Some(&(_, at)) = masters[..MAX_MASTERS].iter().min()
        {
            let oldest = contents.documents.remove(at);
            self.library.index.unname(&oldest.name, self.title);
        }
    }

    fn note_passing(&self, listing: &Listing, track: &mut Track, site: &Site<'_, S>) {
        let (Some(live), Some(pace)) = (&mut track.live, self.reading.pace) else {
            return;
        };
        let keep = (pace.period.as_millis() as u64).max(1000) * PASSING_PERIODS;
        live.expire(live.last.span.end.saturating_sub(keep), site);
        let parts = listing.parts.iter().rev().take(MAX_RENDITIONS).rev();
        for key in parts.filter_map(|(_, part)| self.key(part, true)) {
            // What has its name already is from an earlier broadcast.
            if live.pass(&key, site) && self.shelf.has_object(&key) {
                self.shelf.drop_later(&key);
            }
            live.newest = Some(key);
        }
        if *self.source.key != *self.name {
            live.pass(self.source.key, site);
        }
    }

    fn joint(&self, keyed: &Keyed<'_>, index: usize) -> Option<Joint> {
        let entry = &keyed.listing.entries[index];
        let media = entry.media.as_ref()?;
        let mut end = media.range.as_ref().map_or(0, |range| range.start);
        let all = &keyed.listing.parts;
        let own = all[all.partition_point(|(mark, _)| *mark < entry.mark)..].iter();
        let parts = own.take_while(|it| it.0 == entry.mark).map(|(_, part)| {
            let follows = |range: &Range<u64>| part.address == media.address && range.start == end;
            part.range
                .clone()
                .filter(follows)
                .inspect(|it| end = it.end)
        });
        Some(Joint {
            parts: (parts.collect::<Option<Vec<_>>>()).filter(|parts| !parts.is_empty())?,
            segment: keyed.keys[index].clone()?,
            file: (self.key_of)(&media.address)?,
        })
    }
}

fn note_hosts(hosts: &mut Vec<Arc<str>>, keyed: &Keyed<'_>, manifest: &Location) {
    let entries = keyed.listing.entries.iter().zip(&keyed.keys);
    let addresses = entries.filter_map(|(entry, key)| key.as_ref().and(entry.media.as_ref()));
    let urls = addresses.filter(|media| !media.address.starts_with('/'));
    for host in urls.filter_map(|media| media.address.split('/').nth(2)) {
        for host in [manifest.host(), host] {
            if hosts.len() < MAX_HOSTS && !hosts.iter().any(|known| **known == *host) {
                hosts.push(host.into());
            }
        }
    }
}
