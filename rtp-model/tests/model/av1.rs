//! AV1 payloads, laid out by hand from the payload format's sections 4.4 and 4.5.

use mocha_rtp_model::{Codec, Entry};

use super::frame_of;

const SEQUENCE_HEADER: [u8; 3] = [0x08, 0xaa, 0xbb];

/// A frame unit with an extension header, and `len` bytes after its first.
fn unit(spatial: u8, temporal: u8, key: bool, len: u8) -> Vec<u8> {
    let head = [
        0x34,
        temporal << 5 | spatial << 3,
        if key { 0x10 } else { 0x30 },
    ];
    head.into_iter().chain(0..len).collect()
}

fn alone(unit: &[u8]) -> Vec<u8> {
    [&[0x10], unit].concat()
}

#[test]
fn a_units_layer_is_its_greater_id_and_its_fragments_share_it() {
    let top = unit(2, 1, false, 9);
    let payloads = [
        alone(&unit(0, 1, false, 3)),
        alone(&unit(1, 1, false, 3)),
        [&[0x50], &top[..5]].concat(),
        [&[0x90], &top[5..]].concat(),
    ];
    let frame = frame_of(Codec::from_sdp("av1", ""), &payloads).unwrap();
    let layers: Vec<_> = frame.pieces.iter().map(|piece| piece.layer).collect();
    assert_eq!((frame.entry, layers), (Entry::None, vec![1, 1, 2, 2]));
}

#[test]
fn an_entry_is_a_key_frame_after_a_sequence_header() {
    let entry = |payloads: &[Vec<u8>]| frame_of(Codec::Av1, payloads).unwrap().entry;
    let [key, inter] = [true, false].map(|key| alone(&unit(0, 0, key, 3)));
    assert_eq!(
        entry(&[alone(&SEQUENCE_HEADER), key.clone()]),
        Entry::Closed
    );
    assert_eq!(entry(&[alone(&SEQUENCE_HEADER), inter]), Entry::None);
    assert_eq!(entry(&[key]), Entry::None);
}

#[test]
fn cutting_again_keeps_the_units_and_the_hash() {
    let picture = unit(0, 0, true, 100);
    let aggregate = [&[0x28, 3], &SEQUENCE_HEADER[..], &picture].concat();
    let mut parts = Vec::new();
    Codec::Av1.fragment(&aggregate, 64, |head, body| {
        parts.push([head, body].concat())
    });
    let expected = [
        [&[0x18], &SEQUENCE_HEADER[..]].concat(),
        [&[0x50], &picture[..63]].concat(),
        [&[0x90], &picture[63..]].concat(),
    ];
    assert_eq!(parts, expected);
    let hash =
        |payloads: &[Vec<u8>]| Codec::Av1.fingerprint(&frame_of(Codec::Av1, payloads).unwrap());
    assert_eq!(
        [hash(&parts), hash(&[aggregate])],
        [hash(&[alone(&picture)]); 2]
    );
    assert_ne!(hash(&parts), hash(&[alone(&unit(0, 0, true, 99))]));
}
