//! AV1 (RTP Payload Format for AV1, by the Alliance for Open Media).
//!
//! A unit needs only those whose spatial and temporal ids are both at most its own. So the units
//! whose greater id is below n decode by themselves, and are one of the stream's operating points.

use super::{Traits, parts};
use crate::Entry;

/// The bits of the aggregation header.
const CONTINUES: u8 = 0x80;
const UNFINISHED: u8 = 0x40;
const ONE_ELEMENT: u8 = 0x10;
const NEW_SEQUENCE: u8 = 0x08;

const HAS_EXTENSION: u8 = 0x04;
const HAS_SIZE: u8 = 0x02;
const SEQUENCE_HEADER: u8 = 1;
const FRAME_HEADER: u8 = 3;
const TILE_GROUP: u8 = 4;
const FRAME: u8 = 6;

/// An open bitstream unit, or a fragment of one.
struct Element<'a> {
    bytes: &'a [u8],
    first: bool,
    last: bool,
}

impl Element<'_> {
    /// The unit's type, its spatial and temporal ids, and what follows its header.
    fn header(&self) -> Option<(u8, [u8; 2], &[u8])> {
        let (&header, mut rest) = self.bytes.split_first().filter(|_| self.first)?;
        let mut ids = [0, 0];
        if header & HAS_EXTENSION != 0 {
            let extension = rest.split_off_first()?;
            ids = [extension >> 3 & 3, extension >> 5];
        }
        if header & HAS_SIZE != 0 {
            leb128(&mut rest)?;
        }
        Some((header >> 3 & 15, ids, rest))
    }
}

fn leb128(bytes: &mut &[u8]) -> Option<usize> {
    let mut value = 0;
    for shift in [0, 7, 14, 21] {
        let byte = bytes.split_off_first()?;
        value |= usize::from(byte & 0x7f) << shift;
        if byte & 0x80 == 0 {
            return Some(value);
        }
    }
    None
}

/// Visits the elements of a payload. Returns `None` on reaching a malformed one.
fn elements<'a>(payload: &'a [u8], mut visit: impl FnMut(Element<'a>)) -> Option<()> {
    let (&flags, mut rest) = payload.split_first()?;
    let mut number = 0;
    while !rest.is_empty() {
        number += 1;
        // If the header counts the elements, the last has no length.
        let len = match usize::from(flags >> 4 & 3) == number {
            true => rest.len(),
            false => leb128(&mut rest)?,
        };
        visit(Element {
            bytes: rest.split_off(..len)?,
            first: number > 1 || flags & CONTINUES == 0,
            last: !rest.is_empty() || flags & UNFINISHED == 0,
        });
    }
    Some(())
}

fn is_picture(kind: u8) -> bool {
    matches!(kind, FRAME_HEADER | TILE_GROUP | FRAME)
}

#[derive(Debug, Default)]
pub(super) struct Inspector {
    /// The layer of the last packet, which the rest of its last unit shares.
    layer: Option<u8>,
    /// A sequence header has come since the last picture.
    configured: bool,
}

impl Inspector {
    pub(super) fn inspect(&mut self, payload: &[u8]) -> Traits {
        let (mut traits, mut opens) = (Traits::NOTHING, true);
        let mut configures = false;
        elements(payload, |element| {
            traits.unfinished = !element.last;
            let opens = std::mem::take(&mut opens);
            let Some((kind, [spatial, temporal], body)) = element.header() else {
                traits.layer = traits.layer.or(self.layer.filter(|_| !element.first));
                return;
            };
            traits.starts |= opens && spatial == 0 && kind != TILE_GROUP;
            configures |= kind == SEQUENCE_HEADER;
            self.configured |= configures;
            if is_picture(kind) {
                let layer = spatial.max(temporal);
                traits.layer = Some(traits.layer.map_or(layer, |other| other.min(layer)));
                // Not shown before, of the type of key frames, and shown now.
                let key = kind != TILE_GROUP && body.first().is_some_and(|byte| byte >> 4 == 1);
                if std::mem::take(&mut self.configured) && key && spatial == 0 {
                    traits.entry = Entry::Closed;
                }
            }
        });
        if payload
            .first()
            .is_some_and(|flags| flags & NEW_SEQUENCE != 0)
        {
            traits.entry = Entry::Closed;
        }
        traits.layer = traits.layer.map(|layer| if configures { 0 } else { layer });
        self.layer = traits.layer;
        traits
    }
}

pub(super) fn picture_data<'a>(
    payloads: impl Iterator<Item = &'a [u8]>,
    mut take: impl FnMut(&[u8]),
) {
    let mut in_picture = false;
    for payload in payloads {
        elements(payload, |element| {
            if element.first {
                in_picture = element
                    .bytes
                    .first()
                    .is_some_and(|b| is_picture(b >> 3 & 15));
            }
            if in_picture {
                take(element.bytes);
            }
        });
    }
}

pub(super) fn fragment(payload: &[u8], limit: usize, emit: &mut impl FnMut(&[u8], &[u8])) -> bool {
    let mut len = 0;
    if elements(payload, |element| len += element.bytes.len()).is_none() || len == 0 {
        return false;
    }
    let mut new_sequence = payload[0] & NEW_SEQUENCE;
    elements(payload, |element| {
        for (part, first, last) in parts(element.bytes, limit - 1) {
            let continues = if first && element.first { 0 } else { CONTINUES };
            let unfinished = if last && element.last { 0 } else { UNFINISHED };
            let flags = continues | unfinished | ONE_ELEMENT | std::mem::take(&mut new_sequence);
            emit(&[flags], part);
        }
    });
    true
}
