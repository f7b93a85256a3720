//! Fine-grained layers from an ordinary codec.
//!
//! Take what a group has above its base layer, lowest layer first and each in decoding order. Any
//! first part of that can be decoded, so it is an embedded enhancement that can be cut at any frame.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use mocha_cache::segmenter::FineGrained;
use mocha_rtp_model::{Frame, SampleFormat};

use super::data::Data;
use super::track::Track;

/// How many groups are read for the rates of a track's layers.
const PROBED_GROUPS: usize = 8;

/// The cut of a track's upper layers into slices of one rate.
#[derive(Debug)]
pub(super) struct Slices {
    /// The bytes a second at the top of each layer that the codec has.
    coded: Vec<u64>,
    /// The same for the base and each slice.
    rates: Vec<u64>,
    /// No frame above the base is needed by another, so they can be taken in any order.
    is_free: bool,
}

impl Slices {
    /// `None` for a track that cannot be cut into `count` slices.
    pub(super) fn of(track: &Track, data: &Data, count: u8) -> Result<Option<Self>> {
        // In HEVC the upper layers of an open group may need those of the group before.
        if count == 0 || track.layers < 2 || matches!(track.format, SampleFormat::Hevc(_)) {
            return Ok(None);
        }
        let (mut bytes, mut time) = (vec![0; track.layers.into()], Duration::ZERO);
        for group in (0..track.group_count()).step_by(track.group_count().div_ceil(PROBED_GROUPS)) {
            time += track.duration_of(group);
            for piece in track
                .read_group(group, data)?
                .frames
                .iter()
                .flat_map(|frame| &frame.pieces)
            {
                bytes[usize::from(piece.layer)..]
                    .iter_mut()
                    .for_each(|sum| *sum += piece.payload.len());
            }
        }
        let coded: Vec<_> = bytes
            .iter()
            .map(|&sum| (sum as f64 / time.as_secs_f64()) as u64)
            .collect();
        let (base, width) = (coded[0], coded[coded.len() - 1] - coded[0]);
        let slices = Self {
            rates: (0..=count)
                .map(|slice| base + width.saturating_mul(slice.into()) / u64::from(count))
                .collect(),
            coded,
            is_free: matches!(track.format, SampleFormat::H264(_)),
        };
        Ok(slices
            .utilities(&vec![1.0; track.layers.into()])
            .map(|_| slices))
    }

    /// What the base and each slice add to the quality, given that for each coded layer.
    pub(super) fn utilities(&self, coded: &[f64]) -> Option<Vec<f64>> {
        let qualities = (1..=coded.len()).map(|layers| coded[..layers].iter().sum());
        let coded = FineGrained::new(self.coded.iter().copied().zip(qualities)).ok()?;
        let sliced =
            FineGrained::new(self.rates.iter().map(|&rate| (rate, coded.quality(rate)))).ok()?;
        Some(sliced.steps().map(|(_, gain)| gain).collect())
    }

    pub(super) fn count(&self) -> usize {
        self.rates.len() - 1
    }

    /// Gives each upper layer of each frame of a group the number of the slice that its middle is in.
    pub(super) fn cut(&self, frames: &mut [Frame], duration: Duration) {
        let Ok(video) = FineGrained::new(self.rates.iter().map(|&rate| (rate, 0.0))) else {
            return;
        };
        let mut units: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (index, frame) in frames
            .iter_mut()
            .filter(|frame| frame.layers() > 1)
            .enumerate()
        {
            // With reversed bits, each slice has frames from all over the group.
            let place = if self.is_free {
                index.reverse_bits()
            } else {
                index
            };
            for piece in frame.pieces.iter_mut().filter(|piece| piece.layer > 0) {
                units.entry((piece.layer, place)).or_default().push(piece);
            }
        }
        let mut offset = 0;
        for pieces in units.into_values() {
            let size: usize = pieces.iter().map(|piece| piece.payload.len()).sum();
            let layer = video.layer_at(offset + size / 2, duration);
            pieces.into_iter().for_each(|piece| piece.layer = layer);
            offset += size;
        }
    }
}
