//! A description as the store keeps it.
//!
//! A catalogue is mostly plain files that nobody is reading. A [`Description`] of one takes five
//! allocations, so it is packed into one and rebuilt on demand.

use std::ops::Range;
use std::sync::Arc;

use bytes::{BufMut, Bytes};

use crate::{Axis, Description, Fetching, InsertError, Track};

/// With more version and meta than this, packing saves too little to pay for the copies.
const MAX_PACKED: usize = 2048;

/// The length, rate, grain and run, and the length of the version.
const HEAD: usize = 8 + 3 * 4 + 2;

/// The numbers of a [`Track`], which documents them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct Shape {
    pub axis: Axis,
    pub start: u64,
    pub length: u64,
    pub units_per_second: u64,
    pub layers: u8,
    pub consolidates: bool,
    pub is_live: bool,
    pub source: Option<u16>,
}

impl Shape {
    #[inline]
    pub(crate) fn of(track: &Track) -> Self {
        Self {
            axis: track.axis,
            start: track.start,
            length: track.length,
            units_per_second: track.units_per_second,
            layers: track.layers(),
            consolidates: track.consolidates,
            is_live: track.live.is_some(),
            source: track.source,
        }
    }

    /// As [`Description::check`], given the shape of the track if there is one.
    pub(crate) fn check(
        shape: Option<Self>,
        (track, layer): (u16, u8),
        span: Range<u64>,
        bytes: u64,
    ) -> Result<(), InsertError> {
        let shape = shape.filter(|shape| layer < shape.layers);
        let Self { axis, length, .. } = shape.ok_or(InsertError::NoSuchLayer { track, layer })?;
        if span.is_empty() || span.end > length {
            return Err(InsertError::OutsideTrack { span, length });
        }
        if axis == Axis::Bytes && bytes != span.end - span.start {
            return Err(InsertError::WrongSize { span, bytes });
        }
        Ok(())
    }
}

#[derive(Clone)]
pub(crate) enum Described {
    Whole(Arc<Description>),
    /// One track of bytes: the head, the version and the meta.
    Packed(Arc<[u8]>),
}

impl Described {
    pub(crate) fn new(description: Arc<Description>) -> Self {
        pack(&description).map_or(Self::Whole(description), Self::Packed)
    }

    pub(crate) fn get(&self) -> Arc<Description> {
        match self {
            Self::Whole(description) => Arc::clone(description),
            Self::Packed(packed) => {
                let mut meta = Bytes::copy_from_slice(&packed[HEAD..]);
                let version = meta.split_to(u16::from_le_bytes(field(packed, HEAD - 2)).into());
                Arc::new(Description::new(version, vec![track(packed)]).with_meta(meta))
            }
        }
    }

    #[inline]
    pub(crate) fn shape(&self, track: u16) -> Option<Shape> {
        match self {
            Self::Whole(description) => description.track(track).map(Shape::of),
            Self::Packed(packed) => (track == 0).then(|| Shape {
                axis: Axis::Bytes,
                start: 0,
                length: u64::from_le_bytes(field(packed, 0)),
                units_per_second: u32::from_le_bytes(field(packed, 8)).into(),
                layers: 1,
                consolidates: true,
                is_live: false,
                source: None,
            }),
        }
    }

    pub(crate) fn shapes(&self) -> impl Iterator<Item = Shape> + Clone {
        (0..).map_while(|track| self.shape(track))
    }
}

#[inline]
fn field<const N: usize>(packed: &[u8], at: usize) -> [u8; N] {
    *packed[at..]
        .first_chunk()
        .expect("the field lies in the head")
}

fn track(packed: &[u8]) -> Track {
    let [rate, grain, run] = [8, 12, 16].map(|at| u32::from_le_bytes(field(packed, at)).into());
    Track::bytes(u64::from_le_bytes(field(packed, 0)))
        .with_units_per_second(rate)
        .with_fetching(Fetching::Ranges { grain, run })
}

/// The packed form, if it gives the same description back.
fn pack(
    Description {
        version,
        tracks,
        meta,
    }: &Description,
) -> Option<Arc<[u8]>> {
    let size = HEAD + version.len() + meta.len();
    let [
        own @ Track {
            fetching: Fetching::Ranges { grain, run },
            ..
        },
    ] = &tracks[..]
    else {
        return None;
    };
    let mut packed = (size <= HEAD + MAX_PACKED).then(|| Vec::with_capacity(size))?;
    packed.put_u64_le(own.length);
    [own.units_per_second, *grain, *run]
        .iter()
        .for_each(|number| packed.put_u32_le(*number as u32));
    packed.put_u16_le(version.len() as u16);
    packed.put_slice(version);
    packed.put_slice(meta);
    (track(&packed) == *own).then(|| packed.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_description_comes_back_the_same_and_a_plain_file_is_packed() {
        let file = Track::bytes(1 << 50);
        let tracks = [
            (file.clone(), true),
            (file.clone().with_units_per_second(77), true),
            (file.clone().with_units_per_second(1 << 32), false),
            (file.clone().with_utilities(vec![2.0]), false),
            (file.without_consolidation(), false),
            (Track::timed(9, 1, 1), false),
        ];
        for (track, is_packed) in tracks {
            let description = Description::new("etag", vec![track.clone()]).with_meta("headers");
            let described = Described::new(description.clone().into());
            assert_eq!(matches!(described, Described::Packed(_)), is_packed);
            assert_eq!(*described.get(), description);
            assert_eq!(Vec::from_iter(described.shapes()), [Shape::of(&track)]);
        }
    }
}
