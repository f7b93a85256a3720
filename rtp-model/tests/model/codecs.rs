//! Payloads written out by hand from RFC 6184, 7798, 7741 and 9628.

use mocha_rtp_model::{Codec, Entry};
use proptest::collection::vec;
use proptest::prelude::*;

use super::{frame_of, seeded};

const CODECS: [Codec; 5] = [
    Codec::H264,
    Codec::Hevc,
    Codec::Vp8,
    Codec::Vp9,
    Codec::Opaque,
];

#[track_caller]
fn assert_class(codec: Codec, payloads: &[&[u8]], entry: Entry, layers: &[u8]) {
    let frame = frame_of(codec, payloads).unwrap();
    let found: Vec<_> = frame.pieces.iter().map(|piece| piece.layer).collect();
    assert_eq!((frame.entry, &found[..]), (entry, layers));
}

fn fragments(codec: Codec, payload: &[u8], limit: usize) -> Vec<Vec<u8>> {
    let mut parts = Vec::new();
    codec.fragment(payload, limit, |head, body| {
        parts.push([head, body].concat())
    });
    parts
}

#[test]
fn h264_drops_only_frames_that_nothing_refers_to() {
    let h264 = |payloads, entry, layers| assert_class(Codec::H264, payloads, entry, layers);
    h264(&[&[0x65, 0x88]], Entry::Closed, &[0]);
    h264(&[&[0x21, 0x9a]], Entry::None, &[0]);
    h264(&[&[0x01, 0x9e]], Entry::None, &[1]);
    // A delimiter and SEI have nal_ref_idc = 0 too, and go with their picture.
    h264(
        &[&[0x09, 0x30], &[0x06, 0x05, 0x01, 0x00], &[0x41, 0x9a]],
        Entry::None,
        &[0, 0, 0],
    );
    h264(
        &[&[0x09, 0x50], &[0x1c, 0x81, 0x9e], &[0x1c, 0x41, 0x00]],
        Entry::None,
        &[1, 1, 1],
    );
    // Later frames need the parameter set in this aggregate.
    h264(
        &[&[0x78, 0, 2, 0x68, 0xce, 0, 2, 0x01, 0x9e]],
        Entry::None,
        &[0],
    );
}

#[test]
fn an_h264_recovery_point_opens_a_group_even_behind_another_message() {
    let sei = [
        0x06, 0x05, 0x03, 0x00, 0x00, 0x03, 0x01, 0x06, 0x01, 0xc4, 0x80,
    ];
    assert_class(Codec::H264, &[&sei, &[0x61, 0x88]], Entry::Open, &[0, 0]);
    assert_class(Codec::H264, &[&sei, &[0x65, 0x88]], Entry::Closed, &[0, 0]);
}

#[test]
fn hevc_layers_are_temporal_ids() {
    let hevc = |payloads, entry, layers| assert_class(Codec::Hevc, payloads, entry, layers);
    hevc(&[&[20 << 1, 1, 0xaf]], Entry::Closed, &[0]);
    hevc(&[&[21 << 1, 1, 0xaf]], Entry::Open, &[0]);
    hevc(&[&[1 << 1, 1, 0xd0]], Entry::None, &[0]);
    hevc(
        &[&[49 << 1, 3, 0x82, 0xe0], &[49 << 1, 3, 0x42, 0]],
        Entry::None,
        &[2, 2],
    );
    hevc(
        &[&[48 << 1, 1, 0, 3, 35 << 1, 1, 0x50, 0, 3, 2 << 1, 2, 0xe0]],
        Entry::None,
        &[1],
    );
}

#[test]
fn vp8_has_layers_only_if_the_sender_gives_their_ids() {
    assert_class(
        Codec::Vp8,
        &[&[0x10, 0x50], &[0x01, 0x00]],
        Entry::Closed,
        &[0, 0],
    );
    assert_class(Codec::Vp8, &[&[0x30, 0x31]], Entry::None, &[0]);
    assert_class(
        Codec::Vp8,
        &[&[0x90, 0xe0, 0x81, 0x23, 0x07, 0x80, 0x31]],
        Entry::None,
        &[2],
    );
}

#[test]
fn vp9_layers_are_spatial_ids_and_an_intra_only_frame_is_no_entry() {
    assert_class(
        Codec::Vp9,
        &[&[0x0e, 0x10, 1, 0, 1, 0, 0x82]],
        Entry::Closed,
        &[0],
    );
    assert_class(Codec::Vp9, &[&[0x0c, 0x84]], Entry::None, &[0]);
    assert_class(Codec::Vp9, &[&[0x4c, 0x86]], Entry::None, &[0]);
    let spatial: [&[u8]; 2] = [&[0xac, 5, 0x00, 0, 0x82], &[0xac, 5, 0x03, 0, 0x86]];
    assert_class(Codec::Vp9, &spatial, Entry::Closed, &[0, 1]);
    assert_class(
        Codec::Vp9,
        &[&[0xfc, 5, 0x40, 0x03, 0x04, 0x86]],
        Entry::None,
        &[0],
    );
}

#[test]
fn audio_unknown_and_interleaved_formats_are_opaque() {
    assert_eq!(
        Codec::from_sdp("h264", "profile-level-id=42; packetization-mode=1"),
        Codec::H264
    );
    let opaque = [
        ("H264", "packetization-mode=2"),
        ("H265", "sprop-max-don-diff=2"),
        ("H266", ""),
        ("opus", ""),
    ];
    assert!(
        opaque
            .iter()
            .all(|(name, fmtp)| Codec::from_sdp(name, fmtp) == Codec::Opaque)
    );
    assert_class(Codec::Opaque, &[&[0x01, 0x9e]], Entry::Closed, &[0]);
}

#[test]
fn a_fingerprint_ignores_what_differs_between_sessions() {
    let print =
        |codec: Codec, payloads: &[&[u8]]| codec.fingerprint(&frame_of(codec, payloads).unwrap());
    let whole = print(Codec::H264, &[&[0x65, 0x88, 1, 2]]);
    assert_eq!(
        whole,
        print(
            Codec::H264,
            &[&[0x67, 0x42], &[0x7c, 0x85, 0x88], &[0x7c, 0x45, 1, 2]]
        )
    );
    assert_ne!(whole, print(Codec::H264, &[&[0x65, 0x88, 1, 3]]));
    assert_eq!(
        print(Codec::Vp8, &[&[0x10, 0x50, 7]]),
        print(Codec::Vp8, &[&[0x90, 0x80, 0x33, 0x50, 7]])
    );
    assert_eq!(
        print(Codec::Vp9, &[&[0x0c, 0x82, 7]]),
        print(Codec::Vp9, &[&[0x8c, 0x33, 0x82, 7]])
    );
}

#[test]
fn fragments_have_the_headers_that_the_rfcs_give() {
    let with = |head: &[u8], size| [head, &vec![0x80; size]].concat();
    let cut = |codec, head: &[u8]| fragments(codec, &with(head, 100), 64);
    assert_eq!(
        cut(Codec::H264, &[0x65]),
        [with(&[0x7c, 0x85], 62), with(&[0x7c, 0x45], 38)]
    );
    assert_eq!(
        cut(Codec::H264, &[0x7c, 0x85]),
        [with(&[0x7c, 0x85], 62), with(&[0x7c, 0x05], 38)]
    );
    assert_eq!(
        cut(Codec::H264, &[0x78, 0, 2, 0x67, 9, 0, 101, 0x65])[..2],
        [vec![0x67, 9], with(&[0x7c, 0x85], 62)]
    );
    assert_eq!(
        cut(Codec::Hevc, &[0x02, 2]),
        [with(&[0x62, 2, 0x81], 61), with(&[0x62, 2, 0x41], 39)]
    );
    assert_eq!(
        cut(Codec::Vp8, &[0x90, 0x80, 9]),
        [with(&[0x90, 0x80, 9], 61), with(&[0x80, 0x80, 9], 39)]
    );
    assert_eq!(
        cut(Codec::Vp9, &[0x0e, 0x00]),
        [with(&[0x0a, 0x00], 62), with(&[0x04], 38)]
    );
    assert_eq!(cut(Codec::Opaque, &[1]), [with(&[1], 100)]);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn cutting_a_frame_again_keeps_its_picture_layer_and_entry(
        format in 0..4_usize, data in vec(any::<u8>(), 0..3000), limit in 64..1500_usize,
    ) {
        let head: &[u8] = [&[0x01, 0x80][..], &[0x2a, 1, 0x80], &[0x90, 0x20, 0x40, 1], &[0x2e, 0, 0, 0, 0x82]][format];
        let (codec, payload) = (CODECS[format], [head, &data].concat());
        let parts = fragments(codec, &payload, limit);
        prop_assert!(parts.iter().all(|part| part.len() <= limit));
        let [whole, cut] = [frame_of(codec, &[payload]), frame_of(codec, &parts)].map(Option::unwrap);
        let traits = |frame| (codec.fingerprint(frame), frame.entry, frame.layers());
        prop_assert_eq!(traits(&whole), traits(&cut));
    }

    #[test]
    fn any_payload_is_cut_to_size_or_left_as_it_is(format in 0..5_usize, payload in vec(any::<u8>(), 0..300)) {
        let codec = CODECS[format];
        let parts = fragments(codec, &payload, 0);
        prop_assert!(parts == [payload.clone()] || parts.iter().all(|part| part.len() <= 64));
        prop_assert!(frame_of(codec, &[&payload]).is_none_or(|frame| frame.size() == payload.len()));
    }
}
