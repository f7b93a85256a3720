//! A stream's layers, and how a session description offers them.

use crate::wire::{MAX_MEDIA, Sdp};

const VERSION: &str = "mocha-version";
const LAYER: &str = "mocha-layer";

/// The layers of a stored stream.
#[derive(Clone, Debug, PartialEq)]
pub struct Layout {
    /// Changes whenever the content does.
    pub version: String,
    /// One for each media section of the plain description.
    pub tracks: Vec<TrackLayout>,
}

/// The layers of one track.
#[derive(Clone, Debug, PartialEq)]
pub struct TrackLayout {
    /// In ticks.
    pub length: u64,
    /// What each layer is worth, base first. There is at least one.
    pub utilities: Vec<f64>,
}

impl TrackLayout {
    /// The utilities, scaled to a mean of 1 so that those of different streams compare.
    pub fn relative_utilities(&self) -> Vec<f64> {
        let count = self.utilities.len() as f64;
        let mean: f64 = self.utilities.iter().map(|utility| utility / count).sum();
        let relative = |utility| {
            if mean.is_normal() {
                utility / mean
            } else {
                1.0
            }
        };
        self.utilities.iter().map(relative).collect()
    }

    /// How many layers there are.
    pub fn layers(&self) -> u8 {
        u8::try_from(self.utilities.len()).unwrap_or(u8::MAX)
    }
}

impl Layout {
    /// The track and layer of each media section. The base layers come first, so that they have
    /// the numbers of the plain description's sections.
    pub fn sections(&self) -> impl Iterator<Item = (u16, u8)> {
        let most = self.tracks.iter().map(TrackLayout::layers).max();
        (0..most.unwrap_or(0)).flat_map(|layer| {
            let tracks = (0..).zip(&self.tracks);
            tracks.filter_map(move |(index, track)| {
                (layer < track.layers()).then_some((index, layer))
            })
        })
    }

    /// The length of a track, if it has this layer.
    pub fn length(&self, track: u16, layer: u8) -> Option<u64> {
        let track = self.tracks.get(usize::from(track))?;
        (layer < track.layers()).then_some(track.length)
    }

    /// Keeps at most `layers` of each track. `None` if a description cannot hold the rest.
    pub fn capped(mut self, layers: u8) -> Option<Self> {
        for track in &mut self.tracks {
            track.utilities.truncate(layers.into());
        }
        let fits = self.sections().count() <= MAX_MEDIA;
        fits.then_some(self)
    }

    /// Turns a plain description into one with a media section for each layer.
    pub fn offer(&self, sdp: &mut Sdp) {
        sdp.attributes.set(VERSION, &self.version);
        let plain = std::mem::take(&mut sdp.media);
        let sections = self.sections().filter_map(|(index, layer)| {
            let mut media = plain.get(usize::from(index))?.clone();
            let TrackLayout { length, utilities } = &self.tracks[usize::from(index)];
            let utility = utilities[usize::from(layer)];
            let value = format!("{index}.{layer} {length} {utility}");
            media.attributes.set(LAYER, value);
            Some(media)
        });
        sdp.media = sections.collect();
    }

    /// The layout that a description offers, if it offers a valid one.
    pub fn read(sdp: &Sdp) -> Option<Self> {
        let mut layout = Self {
            version: sdp.attributes.get(VERSION)?.to_owned(),
            tracks: Vec::new(),
        };
        let mut sections = Vec::new();
        for media in &sdp.media {
            let mut fields = media.attributes.get(LAYER)?.split(' ');
            let (track, layer) = fields.next()?.split_once('.')?;
            let (track, layer): (u16, u8) = (track.parse().ok()?, layer.parse().ok()?);
            let length = fields.next()?.parse::<i64>().ok().filter(|&n| n > 0)?;
            let utility: f64 = fields.next()?.parse().ok()?;
            if layer == 0 {
                layout.tracks.push(TrackLayout {
                    length: length.unsigned_abs(),
                    utilities: Vec::new(),
                });
            }
            let utility = Some(utility).filter(|u| u.is_finite() && *u >= 0.0)?;
            layout
                .tracks
                .get_mut(usize::from(track))?
                .utilities
                .push(utility);
            sections.push((track, layer));
        }
        let in_order = layout.sections().eq(sections);
        in_order.then_some(layout)
    }

    /// Turns the description that this was read from back into the plain one.
    pub fn withdraw(&self, sdp: &mut Sdp) {
        sdp.attributes.retain(|name| name != VERSION);
        sdp.media.truncate(self.tracks.len());
        for media in &mut sdp.media {
            media.attributes.retain(|name| name != LAYER);
        }
    }
}
