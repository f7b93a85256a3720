//! From datagrams to stored groups, and back.

mod anchoring;
mod av1;
mod cameras;
mod codecs;
mod headers;
mod live;
mod receiving;
mod relaying;
mod sending;
mod storage;
mod times;

use bytes::Bytes;
use mocha_rtp_model::{Assembler, Codec, Frame, Packet};
use proptest::test_runner::{Config, RngSeed};

fn seeded() -> Config {
    Config {
        rng_seed: RngSeed::Fixed(2),
        failure_persistence: None,
        ..Config::default()
    }
}

fn packet(sequence: u16, timestamp: u32, marker: bool, payload: &[u8]) -> Packet {
    let head = [0x80, u8::from(marker) << 7 | 96];
    let parts = [
        &head[..],
        &sequence.to_be_bytes(),
        &timestamp.to_be_bytes(),
        &[0; 4],
        payload,
    ];
    Packet::parse(&Bytes::from(parts.concat())).unwrap()
}

/// The frame that these payloads make, with a marker on the last.
fn frame_of(codec: Codec, payloads: &[impl AsRef<[u8]>]) -> Option<Frame> {
    let mut assembler = Assembler::new(codec);
    let packets = payloads.iter().enumerate();
    let packets =
        packets.map(|(n, payload)| packet(n as u16, 0, n + 1 == payloads.len(), payload.as_ref()));
    packets.flat_map(|packet| assembler.push(packet)).last()
}
