//! Senders that bend the payload formats.

use mocha_rtp_model::{Assembler, Codec, Entry, Frame};

use super::{frame_of, packet};

/// The frames of packets given as timestamp, marker and payload, up to the end of the track.
fn frames(mut assembler: Assembler, packets: &[(u32, bool, &[u8])]) -> Vec<Frame> {
    let mut frames = Vec::new();
    for (number, &(timestamp, marker, payload)) in (0..).zip(packets) {
        frames.extend(assembler.push(packet(number, timestamp, marker, payload)));
    }
    frames.extend(assembler.finish());
    frames
}

fn sizes(frames: &[Frame]) -> Vec<usize> {
    frames.iter().map(|frame| frame.pieces.len()).collect()
}

#[test]
fn a_marker_on_every_slice_ends_no_picture() {
    let h264: [&[u8]; 2] = [&[0x65, 0x80], &[0x65, 0x20]];
    let hevc: [&[u8]; 2] = [&[0x28, 1, 0x80], &[0x28, 1, 0x20]];
    for (codec, [first, later]) in [(Codec::H264, h264), (Codec::Hevc, hevc)] {
        let picture = |time| [first, later, later].map(|slice| (time, true, slice));
        let packets: Vec<_> = (0..12).flat_map(picture).collect();
        assert_eq!(sizes(&frames(Assembler::wary(codec), &packets)), [3; 12]);
        assert_eq!(
            sizes(&frames(Assembler::new(codec), &packets[..9])),
            [1, 2, 3, 3]
        );
    }
}

#[test]
fn honest_markers_delay_only_the_first_pictures() {
    let mut assembler = Assembler::wary(Codec::H264);
    let mut push = |n: u16| {
        assembler
            .push(packet(n, n.into(), true, &[0x65, 0x80]))
            .count()
    };
    assert_eq!(
        Vec::from_iter((0..11).map(&mut push)),
        [0, 1, 1, 1, 1, 1, 1, 1, 2, 1, 1]
    );
}

#[test]
fn without_markers_the_last_picture_ends_with_the_track_unless_it_is_cut_short() {
    let (start, end): (&[u8], &[u8]) = (&[0x7c, 0x85, 0x80], &[0x7c, 0x45, 1]);
    let packets = [
        (0, false, start),
        (0, false, end),
        (9, false, start),
        (9, false, end),
    ];
    assert_eq!(
        sizes(&frames(Assembler::new(Codec::H264), &packets)),
        [2, 2]
    );
    assert_eq!(
        sizes(&frames(Assembler::new(Codec::H264), &packets[..3])),
        [2]
    );
}

#[test]
fn a_key_frame_behind_start_codes_in_a_parameter_set_is_found() {
    let bundle = [
        0x42, 7, 0, 0, 0, 1, 0x68, 0xce, 0, 0, 1, 0x65, 0x88, 1, 2, 3,
    ];
    let plain = frame_of(Codec::H264, &[[0x65, 0x88, 1, 2, 3]]).unwrap();
    let whole = vec![[&[0x67], &bundle[..]].concat()];
    let cut = |at| {
        let (head, tail) = bundle.split_at(at);
        vec![
            [&[0x7c, 0x87], head].concat(),
            [&[0x7c, 0x47], tail].concat(),
        ]
    };
    for payloads in (1..bundle.len()).map(cut).chain([whole]) {
        let frame = frame_of(Codec::H264, &payloads).unwrap();
        assert_eq!((frame.entry, frame.layers()), (Entry::Closed, 1));
        assert_eq!(
            Codec::H264.fingerprint(&frame),
            Codec::H264.fingerprint(&plain)
        );
    }
}

#[test]
fn mpeg_4_pictures_have_their_type_and_a_hash_without_the_headers() {
    let codec = Codec::from_sdp("MP4V-ES", "profile-level-id=1");
    let picture = |headers: &[u8], kind: u8| {
        let first = [headers, &[0, 0, 1, 0xb6, kind << 6 | 1]].concat();
        frame_of(codec, &[first, vec![9, 9]]).unwrap()
    };
    let closed = picture(&[0, 0, 1, 0xb0, 1, 0, 0, 1, 0xb3, 0, 0x10, 0x27], 0);
    let frames = [closed, picture(&[], 0), picture(&[], 1), picture(&[], 2)];
    assert_eq!(
        frames.each_ref().map(|frame| (frame.entry, frame.layers())),
        [
            (Entry::Closed, 1),
            (Entry::Open, 1),
            (Entry::None, 1),
            (Entry::None, 2)
        ]
    );
    let [a, b, c, _] = frames.map(|frame| codec.fingerprint(&frame));
    assert!(a == b && b != c);
}
