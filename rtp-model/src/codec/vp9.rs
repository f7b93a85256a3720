//! VP9 (RFC 9628).

use super::{Traits, parts, superframe};
use crate::Entry;

const HAS_PICTURE_ID: u8 = 0x80;
const PREDICTED: u8 = 0x40;
const HAS_LAYERS: u8 = 0x20;
const FLEXIBLE: u8 = 0x10;
const BEGINS: u8 = 0x08;
const ENDS: u8 = 0x04;
const HAS_STRUCTURE: u8 = 0x02;
const MAX_REFERENCES: usize = 3;

struct Descriptor<'a> {
    /// Every field before the scalability structure.
    fields: &'a [u8],
    structure: &'a [u8],
    spatial_id: u8,
    data: &'a [u8],
}

fn split(payload: &[u8]) -> Option<Descriptor<'_>> {
    let flags = *payload.first()?;
    let (mut len, mut spatial_id) = (1, 0);
    if flags & HAS_PICTURE_ID != 0 {
        len += 1 + usize::from(payload.get(len)? >> 7);
    }
    if flags & HAS_LAYERS != 0 {
        spatial_id = payload.get(len)? >> 1 & 7;
        len += 1 + usize::from(flags & FLEXIBLE == 0);
    }
    if flags & (FLEXIBLE | PREDICTED) == FLEXIBLE | PREDICTED {
        let mut references = payload.get(len..)?.iter().take(MAX_REFERENCES);
        len += 1 + references.position(|reference| reference & 1 == 0)?;
    }
    let (fields, rest) = payload.split_at_checked(len)?;
    let structure_len = if flags & HAS_STRUCTURE == 0 {
        0
    } else {
        structure_len(rest)?
    };
    let (structure, data) = rest.split_at_checked(structure_len)?;
    Some(Descriptor {
        fields,
        structure,
        spatial_id,
        data,
    })
}

fn structure_len(bytes: &[u8]) -> Option<usize> {
    let first = *bytes.first()?;
    let (has_sizes, has_pictures) = (first & 0x10 != 0, first & 0x08 != 0);
    let mut len = 1;
    if has_sizes {
        len += 4 * (usize::from(first >> 5) + 1);
    }
    if has_pictures {
        let pictures = *bytes.get(len)?;
        len += 1;
        for _ in 0..pictures {
            len += 1 + usize::from(bytes.get(len)? >> 2 & 3);
        }
    }
    Some(len)
}

/// Reads the uncompressed header, since senders clear the descriptor's `P` bit for intra-only
/// frames too, and those are no entry.
fn is_key_frame(data: &[u8]) -> bool {
    data.first().is_some_and(|&byte| {
        let profile_3 = byte & 0x30 == 0x30;
        let shown_again_or_inter = if profile_3 { 0x06 } else { 0x0c };
        byte >> 6 == 2 && byte & shown_again_or_inter == 0
    })
}

pub(super) fn data(payload: &[u8]) -> &[u8] {
    split(payload).map_or(payload, |descriptor| descriptor.data)
}

pub(super) fn inspect(payload: &[u8]) -> Traits {
    let Some(Descriptor {
        fields,
        spatial_id,
        data,
        ..
    }) = split(payload)
    else {
        return Traits::NOTHING;
    };
    let starts = fields[0] & BEGINS != 0 && spatial_id == 0;
    let entry = if starts && is_key_frame(data) {
        Entry::Closed
    } else {
        Entry::None
    };
    Traits {
        layer: Some(spatial_id),
        entry,
        starts,
        essential: false,
        unfinished: fields[0] & ENDS == 0,
    }
}

pub(super) fn fragment(payload: &[u8], limit: usize, emit: &mut impl FnMut(&[u8], &[u8])) -> bool {
    let Some(Descriptor {
        fields,
        structure,
        data,
        ..
    }) = split(payload)
    else {
        return false;
    };
    let mut head = [fields, structure].concat();
    if head.len() >= limit {
        return false;
    }
    for (part, first, last) in parts(data, limit - head.len()) {
        head[0] = fields[0];
        if !first {
            head[0] &= !(BEGINS | HAS_STRUCTURE);
            head.truncate(fields.len());
        }
        if !last {
            head[0] &= !ENDS;
        }
        emit(&head, part);
    }
    true
}

pub(super) fn has_layer_ids(payload: &[u8]) -> bool {
    payload.first().is_some_and(|flags| flags & HAS_LAYERS != 0)
}

/// Sends a frame or a whole superframe as one frame, with the shortest descriptor.
pub(super) fn packetize(sample: &[u8], limit: usize, emit: &mut impl FnMut(&[u8], &[u8])) {
    let predicted = if is_key_frame(sample) { 0 } else { PREDICTED };
    for (part, first, last) in parts(sample, limit - 1) {
        emit(&[predicted | boundaries(first, last)], part);
    }
}

/// Sends each frame of a superframe as a spatial layer of one picture, in non-flexible mode.
pub(super) fn packetize_layers(
    sample: &[u8],
    picture: u64,
    limit: usize,
    emit: &mut impl FnMut(&[u8], &[u8]),
) {
    let index = superframe::index(sample, sample.len());
    let frames = match index {
        Some(frames) if frames.iter().all(|f| superframe::is_shown(sample[f.start])) => frames,
        _ => return packetize(sample, limit, emit),
    };
    let predicted = if is_key_frame(sample) { 0 } else { PREDICTED };
    let [high, low] = (picture as u16 | 0x8000).to_be_bytes();
    for (layer, frame) in (0_u8..).zip(frames) {
        let needs_layer_below = u8::from(layer > 0);
        for (part, first, last) in parts(&sample[frame], limit - 5) {
            let flags = HAS_PICTURE_ID | HAS_LAYERS | predicted | boundaries(first, last);
            emit(
                &[flags, high, low, layer << 1 | needs_layer_below, low],
                part,
            );
        }
    }
}

fn boundaries(first: bool, last: bool) -> u8 {
    (if first { BEGINS } else { 0 }) | if last { ENDS } else { 0 }
}

/// The frames in these payloads as one sample: a superframe, if there are several.
pub(super) fn join<'a>(payloads: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    let (mut sample, mut sizes) = (Vec::new(), Vec::new());
    for Descriptor { fields, data, .. } in payloads.filter_map(split) {
        match sizes.last_mut() {
            Some(size) if fields[0] & BEGINS == 0 => *size += data.len(),
            _ => sizes.push(data.len()),
        }
        sample.extend_from_slice(data);
    }
    sizes.retain(|&size| size > 0);
    superframe::append_index(&sizes, &mut sample);
    sample
}
