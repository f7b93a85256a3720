//! The hotspots that a provider marks.

use std::fmt;

use super::Ledger;
use crate::segmenter::Hotspots;
use crate::store::StreamId;
use crate::{Description, Key, Payload, Track};

type Lookup<K> = dyn Fn(&K, &Track) -> Option<Hotspots> + Send;

/// The argument of [`Builder::hotspots`](crate::Builder::hotspots).
pub(crate) struct Marker<K>(pub(crate) Option<Box<Lookup<K>>>);

impl<K> Marker<K> {
    /// The hotspots of each track, or an empty list if none has any.
    pub(super) fn of(&self, key: &K, description: &Description) -> Vec<Option<Hotspots>> {
        let Some(lookup) = &self.0 else {
            return Vec::new();
        };
        let tracks = description.tracks.iter();
        let marks: Vec<_> = tracks.map(|track| lookup(key, track)).collect();
        if marks.iter().any(Option::is_some) {
            marks
        } else {
            Vec::new()
        }
    }
}

impl<K> fmt::Debug for Marker<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Marker").finish_non_exhaustive()
    }
}

impl<K: Key, P: Payload> Ledger<K, P> {
    pub(crate) fn hotspots(&self, id: StreamId, track: u16) -> Option<&Hotspots> {
        self.hotspots.get(&id)?.get(usize::from(track))?.as_ref()
    }
}
