//! Parameter sets that a description gives, as packets for players who have an older one.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use mocha_rtp_model::{Codec, Frame, Piece};

use crate::proxy::catalog::Outline;

/// The payloads that tell a decoder what the lead track's `a=fmtp` does.
pub(super) fn sets(outline: &Outline) -> Vec<Bytes> {
    let media = &outline.sdp.media[outline.lead];
    let names: &[_] = match outline.formats[outline.lead].codec {
        Codec::H264 => &["sprop-parameter-sets"],
        Codec::Hevc => &["sprop-vps", "sprop-sps", "sprop-pps"],
        Codec::Mpeg4 => {
            return media
                .parameter("config")
                .and_then(from_hex)
                .into_iter()
                .collect();
        }
        _ => &[],
    };
    let lists = names.iter().filter_map(|name| media.parameter(name));
    let units = lists.flat_map(|list| list.split(','));
    let units = units.filter_map(|unit| BASE64_STANDARD.decode(unit.trim()).ok());
    units
        .filter(|unit| !unit.is_empty())
        .map(Bytes::from)
        .collect()
}

fn from_hex(text: &str) -> Option<Bytes> {
    let byte = |at| u8::from_str_radix(text.get(at..at + 2)?, 16).ok();
    (0..text.len()).step_by(2).map(byte).collect()
}

/// Puts `sets` before a frame. Any that the frame has come later, and so win.
pub(super) fn prepend(sets: &[Bytes], frame: &mut Frame) {
    let piece = |payload: &Bytes| Piece {
        layer: 0,
        payload: payload.clone(),
    };
    frame.pieces.splice(..0, sets.iter().map(piece));
}
