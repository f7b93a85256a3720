//! HEVC (RFC 7798). Every NAL header has the temporal id.

use super::Traits;
use super::nal::{Bundle, Format};
use crate::Entry;

const BLA_W_LP: u8 = 16;
const BLA_N_LP: u8 = 18;
const IDR_N_LP: u8 = 20;
const CRA: u8 = 21;
const VPS: u8 = 32;
const DELIMITER: u8 = 35;
const PREFIX_SEI: u8 = 39;

pub(super) const FORMAT: Format = Format {
    header_len: 2,
    type_shift: 1,
    type_mask: 0x3f,
    aggregate: 48,
    fragment: 49,
    is_slice: |kind| kind < VPS,
};

pub(super) fn inspect(payload: &[u8], bundle: &mut Bundle) -> Traits {
    let mut traits = Traits::NOTHING;
    traits.unfinished = !FORMAT.unbundled(payload, bundle, |unit| match unit.kind {
        ..VPS => {
            traits.starts |= unit.opens_picture();
            traits.layer = Some((unit.header[1] & 7).saturating_sub(1));
            traits.entry = match unit.kind {
                BLA_N_LP | IDR_N_LP => Entry::Closed,
                BLA_W_LP..=CRA => Entry::Open,
                _ => traits.entry,
            };
        }
        VPS..=DELIMITER | PREFIX_SEI => traits.starts |= unit.first,
        _ => {}
    });
    traits
}
