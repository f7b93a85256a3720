//! VP8 (RFC 7741).

use super::{Traits, parts};
use crate::Entry;

const EXTENDED: u8 = 0x80;
const START: u8 = 0x10;
const PARTITION: u8 = 0x07;
const HAS_PICTURE_ID: u8 = 0x80;
const HAS_TL0_INDEX: u8 = 0x40;
const HAS_TEMPORAL_ID: u8 = 0x20;
const HAS_KEY_INDEX: u8 = 0x10;
const INTER_FRAME: u8 = 0x01;

/// The payload descriptor, the temporal id in it, and the data after it.
fn split(payload: &[u8]) -> Option<(&[u8], u8, &[u8])> {
    let (mut len, mut temporal_id) = (1, 0);
    if payload.first()? & EXTENDED != 0 {
        let present = *payload.get(1)?;
        len = 2;
        if present & HAS_PICTURE_ID != 0 {
            len += 1 + usize::from(payload.get(len)? >> 7);
        }
        len += usize::from(present & HAS_TL0_INDEX != 0);
        if present & HAS_TEMPORAL_ID != 0 {
            temporal_id = payload.get(len)? >> 6;
        }
        len += usize::from(present & (HAS_TEMPORAL_ID | HAS_KEY_INDEX) != 0);
    }
    let (descriptor, data) = payload.split_at_checked(len)?;
    Some((descriptor, temporal_id, data))
}

pub(super) fn data(payload: &[u8]) -> &[u8] {
    split(payload).map_or(payload, |(_, _, data)| data)
}

pub(super) fn inspect(payload: &[u8]) -> Traits {
    let Some((descriptor, temporal_id, data)) = split(payload) else {
        return Traits::NOTHING;
    };
    let starts = descriptor[0] & (START | PARTITION) == START;
    let key = starts && data.first().is_some_and(|tag| tag & INTER_FRAME == 0);
    let entry = if key { Entry::Closed } else { Entry::None };
    Traits {
        layer: Some(temporal_id),
        entry,
        starts,
        essential: key,
        unfinished: false,
    }
}

pub(super) fn fragment(payload: &[u8], limit: usize, emit: &mut impl FnMut(&[u8], &[u8])) -> bool {
    let Some((descriptor, _, data)) = split(payload) else {
        return false;
    };
    let mut head = [0; 6];
    let head = &mut head[..descriptor.len()];
    head.copy_from_slice(descriptor);
    for (part, _, _) in parts(data, limit - descriptor.len()) {
        emit(head, part);
        head[0] &= !START;
    }
    true
}
