//! H.264 (RFC 6184). Only a frame with `nal_ref_idc = 0` is safe to drop.

use super::Traits;
use super::nal::{Bundle, Format};
use crate::Entry;

const IDR: u8 = 5;
const SEI: u8 = 6;
const SPS: u8 = 7;
const PPS: u8 = 8;
const DELIMITER: u8 = 9;
const REF_IDC: u8 = 0x60;
const RECOVERY_POINT: usize = 6;

pub(super) const FORMAT: Format = Format {
    header_len: 1,
    type_shift: 0,
    type_mask: 0x1f,
    aggregate: 24,
    fragment: 28,
    is_slice: |kind| (1..=IDR).contains(&kind),
};

pub(super) fn inspect(payload: &[u8], bundle: &mut Bundle) -> Traits {
    let mut traits = Traits::NOTHING;
    traits.unfinished = !FORMAT.unbundled(payload, bundle, |unit| match unit.kind {
        1..=IDR => {
            traits.starts |= unit.opens_picture();
            traits.layer = Some(u8::from(unit.header[0] & REF_IDC == 0));
            if unit.kind == IDR {
                traits.entry = Entry::Closed;
            }
        }
        SEI..=DELIMITER => {
            traits.starts |= unit.first;
            traits.essential |= matches!(unit.kind, SPS | PPS);
            if unit.kind == SEI && unit.first && has_recovery_point(unit.body) {
                traits.entry = Entry::Open;
            }
        }
        _ => {}
    });
    traits
}

/// An open group's key frame is an ordinary slice: only this message marks it.
fn has_recovery_point(sei: &[u8]) -> bool {
    let mut zeros = 0;
    let mut bytes = sei.iter().copied().filter(|&byte| {
        let escape = zeros >= 2 && byte == 3;
        zeros = if byte == 0 { zeros + 1 } else { 0 };
        !escape
    });
    while let (Some(kind), Some(size)) = (number(&mut bytes), number(&mut bytes)) {
        if kind == RECOVERY_POINT {
            return true;
        }
        bytes.by_ref().take(size).for_each(drop);
    }
    false
}

/// A message's type or size: the sum of the bytes up to the first below 255.
fn number(bytes: &mut impl Iterator<Item = u8>) -> Option<usize> {
    let mut sum = 0_usize;
    loop {
        let byte = bytes.next()?;
        sum = sum.saturating_add(byte.into());
        if byte != u8::MAX {
            return Some(sum);
        }
    }
}
