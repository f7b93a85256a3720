//! The list of a stream's purged places, which may end its record.

use bytes::{Buf, BufMut, Bytes};

use crate::disk::ChunkPlace;

/// Set in the revision of a record that has the list.
pub(in crate::disk) const LISTED: u64 = 1 << 63;

/// With more places than this, they are merged into fewer and larger ones.
pub(in crate::disk) const MAX_PLACES: usize = 128;

const PLACE: usize = 19;

pub(in crate::disk) fn append(description: &[u8], places: &[ChunkPlace]) -> Bytes {
    let mut bytes = Vec::with_capacity(description.len() + places.len() * PLACE + 4);
    bytes.put_slice(description);
    for place in places {
        bytes.put_u64_le(place.span.start);
        bytes.put_u64_le(place.span.end);
        bytes.put_u16_le(place.track);
        bytes.put_u8(place.layer);
    }
    bytes.put_u32_le(places.len() as u32);
    bytes.into()
}

/// Takes the list off the end of the payload of a record with this `revision`.
pub(in crate::disk) fn split(revision: u64, payload: &mut Bytes) -> Option<Vec<ChunkPlace>> {
    if revision & LISTED == 0 {
        return None;
    }
    let end = payload.len().checked_sub(4)?;
    let count = (&payload[end..]).get_u32_le() as usize;
    let mut list = payload.split_off(end.checked_sub(count.checked_mul(PLACE)?)?);
    let place = |_| {
        let span = list.get_u64_le()..list.get_u64_le();
        ChunkPlace::new(list.get_u16_le(), list.get_u8(), span)
    };
    Some((0..count).map(place).collect())
}
