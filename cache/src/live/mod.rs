//! Broadcasts: tracks whose start and edge move.

mod broadcast;
mod spans;

use std::ops::Range;

pub(crate) use self::broadcast::Broadcast;
pub use self::broadcast::Window;
use crate::Description;

/// The tracks of one stream that are or were live. A derived track shares its source's window.
#[derive(Default)]
pub(crate) struct Broadcasts(Vec<(u16, Broadcast)>);

impl Broadcasts {
    /// The broadcast that track `number` itself is.
    pub(crate) fn of(&self, number: u16) -> Option<&Broadcast> {
        let mut all = self.0.iter();
        all.find_map(|(track, broadcast)| (*track == number).then_some(broadcast))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The broadcast that `track` is, or is derived from.
    #[inline]
    pub(crate) fn get(&self, description: &Description, track: u16) -> Option<&Broadcast> {
        self.0.first()?;
        self.of(description.track(track)?.source.unwrap_or(track))
    }

    pub(crate) fn get_mut(&mut self, number: u16) -> Option<&mut Broadcast> {
        let mut all = self.0.iter_mut();
        all.find_map(|(track, broadcast)| (*track == number).then_some(broadcast))
    }

    /// Keeps a description of the same version from undoing what has happened since it was made.
    pub(crate) fn amend(&self, new: &mut Description, old: &Description) {
        if self.is_empty() || new.version != old.version {
            return;
        }
        let later = old.tracks.iter().skip(new.tracks.len());
        new.tracks.extend(later.cloned());
        for (number, broadcast) in &self.0 {
            let (index, window) = (usize::from(*number), broadcast.window());
            let (new, old) = (&mut new.tracks[index], &old.tracks[index]);
            if new.live.is_some() && !window.is_live {
                new.clone_from(old);
            } else if new.live.is_none() {
                new.length = new.length.max(window.edge);
                (new.start, new.is_fetched) = (window.start, old.is_fetched);
            }
        }
    }

    /// Starts and ends broadcasts as `description` says, and returns the tracks that have ended.
    pub(crate) fn follow(&mut self, description: &Description) -> Vec<u16> {
        let mut ended = Vec::new();
        let tracks = (0..).zip(&description.tracks);
        for (number, track) in tracks.filter(|(_, track)| track.source.is_none()) {
            match self.get_mut(number) {
                Some(broadcast) => ended.extend(broadcast.follow(track).then_some(number)),
                None if track.live.is_some() || track.start > 0 || !track.is_fetched => {
                    self.0.push((number, Broadcast::new(track)));
                }
                None => {}
            }
        }
        ended
    }
}

/// Gives each track that is derived from a broadcast the ends of its source.
pub(crate) fn align_derived(description: &mut Description) {
    for index in 0..description.tracks.len() {
        let track = &description.tracks[index];
        let source = track.source.and_then(|source| description.track(source));
        if let Some(source) = source.filter(|source| {
            source.live.is_some() || source.start > 0 || track.live.is_some() || !source.is_fetched
        }) {
            let ends = (source.start, source.length, source.live);
            let track = &mut description.tracks[index];
            (track.start, track.length, track.live) = ends;
            track.is_fetched = true;
        }
    }
}

/// `source` and the tracks that are derived from it.
pub(crate) fn family(description: &Description, source: u16) -> impl Iterator<Item = u16> {
    let tracks = (0..).zip(&description.tracks);
    tracks.filter_map(move |(number, track)| {
        (track.source.unwrap_or(number) == source).then_some(number)
    })
}

/// What a host says of a broadcast.
#[derive(Clone, Debug)]
pub(crate) enum News {
    /// This media exists.
    Made(Range<u64>),
    /// A segment that starts here is being written.
    Begun(u64),
    /// This media will never exist.
    Gap(Range<u64>),
    /// Everything before this is gone.
    Expired(u64),
}
