//! RTP and RTCP packets, through every step from an origin's datagrams to a player's.

mod frames;
mod layered;

use std::time::Duration;

use bytes::Bytes;
use mocha_rtp_model::{
    Ack, Assembler, ClockRate, Closed, Codec, Group, GroupReader, Landmarks, Packet, Recorder,
    Reorderer, SenderStatus, Start, StoredGroup,
};

pub(crate) use frames::check_frame;

const CODECS: [Codec; 7] = [
    Codec::H264,
    Codec::Hevc,
    Codec::Vp8,
    Codec::Vp9,
    Codec::Opaque,
    Codec::Av1,
    Codec::Mpeg4,
];

/// `input` is a codec, a clock rate and four bytes that damage stored groups. Datagrams follow, each
/// after its length in one byte. An empty one starts a new session, as a seek does.
pub fn run(input: &[u8]) {
    let Some((&[codec, clock, ref damage @ ..], mut rest)) = input.split_first_chunk::<6>() else {
        return;
    };
    let codec = CODECS[usize::from(codec) % CODECS.len()];
    let clock = ClockRate::new([90_000, 48_000, 1, u32::MAX][usize::from(clock % 4)]).unwrap();
    let datagrams: Vec<_> = std::iter::from_fn(|| {
        let length = usize::from(*rest.split_off_first()?);
        rest.split_off(..length).map(Bytes::copy_from_slice)
    })
    .collect();

    let mut landmarks = Landmarks::default();
    for (number, session) in (0..).zip(datagrams.split(Bytes::is_empty)) {
        let timestamp = Some(0).filter(|_| damage[0] % 2 == 0);
        let start = match number {
            0 => Start::Beginning { timestamp },
            _ => Start::Near {
                position: (number - 1) * 7200,
                timestamp,
            },
        };
        for closed in record(
            session,
            codec,
            Recorder::new(codec, clock, start),
            &mut landmarks,
        ) {
            if closed.storable {
                store(&closed.group, codec, *damage, session);
            }
        }
    }
}

fn record(
    datagrams: &[Bytes],
    codec: Codec,
    mut recorder: Recorder,
    landmarks: &mut Landmarks,
) -> Vec<Closed> {
    let (mut reorderer, mut assembler) = (
        Reorderer::new(Duration::from_millis(3)),
        Assembler::new(codec),
    );
    let mut frames = Vec::new();
    let mut drain = |reorderer: &mut Reorderer, now| {
        while let Some(packet) = reorderer.poll(now) {
            frames.extend(assembler.push(packet));
        }
    };
    for (now, datagram) in (0..).map(Duration::from_millis).zip(datagrams) {
        let _ = SenderStatus::parse(datagram);
        if let Some(ack) = Ack::from_rtcp(datagram) {
            assert_eq!(Ack::from_rtcp(&ack.to_rtcp(1)), Some(ack));
        }
        if let Ok(packet) = Packet::parse(datagram) {
            reorderer.push(packet, now);
        }
        drain(&mut reorderer, now);
    }
    drain(&mut reorderer, Duration::from_secs(3600));
    frames.extend(assembler.finish());
    frames.iter().for_each(|frame| check_frame(frame, codec));
    let mut closed: Vec<_> = frames
        .into_iter()
        .filter_map(|frame| recorder.push(frame, landmarks).closed)
        .collect();
    closed.extend(if datagrams.len().is_multiple_of(2) {
        recorder.finish()
    } else {
        recorder.interrupt(landmarks)
    });
    closed
}

/// A group's stored layers give its frames back, and damaged ones give no panic.
fn store(group: &Group, codec: Codec, damage: [u8; 4], datagrams: &[Bytes]) {
    assert!(
        !group.frames.iter().skip(1).any(|frame| frame.after_loss),
        "a damaged group is storable"
    );
    let digest = group.digest(codec);
    let layers: Option<Vec<_>> = (0..group.layers())
        .map(|layer| group.encode(layer, digest))
        .collect();
    let Some(layers) = layers else { return };
    let essence = |frame: &mocha_rtp_model::Frame| {
        let mut pieces = frame.pieces.clone();
        pieces.sort_by_key(|piece| piece.layer);
        (!pieces.is_empty()).then_some((frame.time, frame.entry, frame.marker, pieces))
    };
    let read: Vec<_> = read(&layers).filter_map(|frame| essence(&frame)).collect();
    assert_eq!(
        read,
        group.frames.iter().filter_map(essence).collect::<Vec<_>>()
    );

    let damaged: Vec<_> = layers.iter().map(|layer| damaged(layer, damage)).collect();
    self::read(&damaged).for_each(|frame| check_frame(&frame, codec));
    layered::transfer(group, layers, damage, datagrams);
}

fn read(layers: &[Bytes]) -> impl Iterator<Item = mocha_rtp_model::Frame> + use<> {
    let mut stored = layers.iter().flat_map(StoredGroup::all);
    let reader = stored.next().map(|base| {
        let mut reader = GroupReader::new(&base);
        stored.for_each(|layer| _ = reader.add_layer(&layer));
        reader
    });
    reader.into_iter().flatten()
}

/// Flips bits in two bytes.
fn damaged(bytes: &[u8], damage: [u8; 4]) -> Bytes {
    let mut bytes = bytes.to_vec();
    for &[at, bits] in damage.as_chunks().0 {
        if let Some(byte) = bytes.get_mut(usize::from(at)) {
            *byte ^= bits;
        }
    }
    bytes.into()
}
