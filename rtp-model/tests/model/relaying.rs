//! What a relay needs: loss stays visible, restarts are followed, and pacing goes forward.

use std::time::Duration;

use mocha_rtp_model::{
    Assembler, ClockRate, Codec, Landmarks, Packet, Recorder, Reorderer, Restamper, Start,
};

use super::packet;

/// The sequence numbers that leave a relay of the base layer. Odd frames are the upper layer.
fn thinned(lost: Option<u16>) -> Vec<u16> {
    let (mut assembler, mut restamper) = (Assembler::new(Codec::H264), Restamper::new(96, 1, 0, 0));
    let mut numbers = Vec::new();
    for number in (0..8).filter(|number| Some(*number) != lost) {
        let unit = [[0x41, 0x01][usize::from(number % 2)], 0x80];
        for mut frame in assembler.push(packet(number, u32::from(number) * 3000, true, &unit)) {
            frame.keep_layers(1);
            restamper.send(&frame, Codec::H264, 1400, |parts| {
                numbers.push(u16::from_be_bytes([parts[0][2], parts[0][3]]));
            });
        }
    }
    numbers
}

#[test]
fn only_what_was_dropped_on_purpose_is_hidden() {
    assert_eq!(thinned(None), [0, 1, 2, 3]);
    assert_eq!(
        thinned(Some(2)),
        [0, 2, 3],
        "the frame after the loss is itself dropped"
    );
}

/// Each packet's number, and each frame's time, for packets given as SSRC, number and timestamp.
fn receive(packets: impl IntoIterator<Item = (u32, u16, u32)>) -> (Vec<u16>, Vec<i64>) {
    let mut reorderer = Reorderer::new(Duration::from_millis(50));
    let (mut assembler, mut numbers, mut times) = (Assembler::new(Codec::H264), vec![], vec![]);
    for ((ssrc, number, timestamp), tick) in packets.into_iter().zip(0..) {
        let mut sent: Packet = packet(number, timestamp, true, &[0x41, 0x80]);
        sent.ssrc = ssrc;
        let now = Duration::from_millis(40 * tick);
        reorderer.push(sent, now);
        while let Some(packet) = reorderer.poll(now) {
            numbers.push(packet.sequence);
            times.extend(assembler.push(packet).map(|frame| frame.time));
        }
    }
    (numbers, times)
}

fn run(ssrc: u32, first: u16, timestamp: u32, count: u16) -> impl Iterator<Item = (u32, u16, u32)> {
    (0..count).map(move |n| (ssrc, first + n, timestamp + 3600 * u32::from(n)))
}

#[test]
fn a_sender_with_a_new_ssrc_is_followed_at_once_and_the_old_one_no_longer() {
    for first in [7, 4990, 5005, 9000] {
        let straggler = (1, 5005, 0);
        let packets = run(1, 5000, 0, 5)
            .chain(run(2, first, 3_000_000_000, 3))
            .chain([straggler]);
        let (numbers, times) = receive(packets);
        assert_eq!(
            numbers,
            Vec::from_iter((5000..5005).chain(first..first + 3))
        );
        assert_eq!(times, Vec::from_iter((0..8).map(|n| n * 3600)));
    }
}

#[test]
fn a_sender_that_restarts_under_the_same_ssrc_loses_no_packet() {
    for (first, count) in [(0, 2), (4800, 150)] {
        let (numbers, _) = receive(run(1, 5000, 0, 5).chain(run(1, first, 18_000, count)));
        assert_eq!(
            numbers,
            Vec::from_iter((5000..5005).chain(first..first + count))
        );
    }
}

#[test]
fn frames_are_due_in_order_and_in_time_with_a_pyramid_of_b_frames() {
    let pyramid = |group: u32| [8, 4, 2, 1, 3, 6, 5, 7].map(|place| 8 * group + place);
    let shown: Vec<u32> = [0].into_iter().chain((0..6).flat_map(pyramid)).collect();
    let mut assembler = Assembler::new(Codec::H264);
    let start = Start::Beginning { timestamp: None };
    let mut recorder = Recorder::new(Codec::H264, ClockRate::VIDEO, start);
    let (mut assembled, mut recorded, mut landmarks) = (vec![], vec![], Landmarks::default());
    for (number, shown) in (0..).zip(&shown) {
        for frame in assembler.push(packet(number, shown * 3000, true, &[0x41, 0x80])) {
            assembled.push((frame.due, frame.time));
            let frame = recorder.push(frame, &mut landmarks).frame;
            recorded.push((frame.due, frame.time));
        }
    }
    for frames in [assembled, recorded] {
        assert!(frames.is_sorted_by_key(|(due, _)| due));
        // Three frames overtake the first of each pyramid, so the n-th is due at time n − 3.
        for (n, &(due, time)) in (0..).zip(&frames).skip(12) {
            assert!(
                due <= time && due >= (n - 3) * 3000,
                "frame {n}: {due} for {time}"
            );
        }
    }
}

#[test]
fn pacing_goes_on_when_the_timestamps_jump_back() {
    let mut assembler = Assembler::new(Codec::H264);
    let timestamps = (100..120).chain(0..3).map(|n| n * 3000);
    let packets = (0..)
        .zip(timestamps)
        .map(|(n, time)| packet(n, time, true, &[0x41, 0x80]));
    let dues: Vec<_> = packets
        .flat_map(|p| assembler.push(p))
        .map(|f| f.due / 3000)
        .collect();
    assert_eq!(dues[19..], [119, 119, 120, 121]);
}
