//! Tracks that the host makes from others, whose chunks cost more than their size to get again.

use super::Demand;
use super::chunks::Spot;

/// A second of work is taken to cost as much as so many bytes from the origin.
const BYTES_PER_WORK: f32 = 1e6;
/// The seconds of work for each second of media, until that is measured.
const USUAL_WORK: f32 = 0.25;
/// A source is taken to be so many times the size of what is made from it, until one is seen.
const USUAL_SHRINKAGE: f32 = 4.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Recipe {
    /// The host's number for the source.
    source: u16,
    work: f32,
}

impl Demand {
    pub(super) fn derive(&mut self, number: usize, source: u16, work: f64) {
        let work = if work > 0.0 {
            work.min(1e3) as f32
        } else {
            USUAL_WORK
        };
        self.tracks[number].recipe = Some(Recipe { source, work });
    }

    /// What a miss costs, in origin bytes for each byte of the chunk: the work of making it, and
    /// its source unless that is held.
    #[inline]
    pub(super) fn cost(&self, chunk: Spot) -> f32 {
        let track = &self.tracks[chunk.track];
        let Some(recipe) = track.recipe.filter(|_| track.bytes_per_second > 0.0) else {
            return 1.0;
        };
        let mut tracks = self.titles[track.title].tracks.iter();
        let source = tracks.find(|&&(name, _)| name == recipe.source);
        let fetched = source.map_or(0.0, |&(_, number)| {
            let (number, source) = (number as usize, &self.tracks[number as usize]);
            let spot = Spot {
                track: number,
                layer: 0,
                start: chunk.start,
            };
            match source.bytes_per_second {
                _ if self.holds_any(spot, chunk.start) => 0.0,
                0.0 => USUAL_SHRINKAGE * track.bytes_per_second,
                rate => rate,
            }
        });
        (recipe.work * BYTES_PER_WORK + fetched) / track.bytes_per_second
    }
}
