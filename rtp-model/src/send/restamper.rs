//! A sender's own numbering and reports.

use std::time::Duration;

use rtcp_types::prelude::*;
use rtcp_types::{Bye, Compound, Sdes, SdesChunk, SdesItem, SenderReport};

use crate::onvif::ReplayHeader;
use crate::{ClockTime, Codec, Frame};

const HAS_EXTENSION: u8 = 0x10;
const CNAME: &str = "mocha";

/// Gives one track of one session its own SSRC, sequence numbers and timestamps.
///
/// Decoders take a gap in the numbers for loss. So what was dropped or merged on purpose leaves
/// none, and what was [lost](Frame::after_loss) leaves one.
#[derive(Clone, Debug)]
pub struct Restamper {
    payload_type: u8,
    ssrc: u32,
    sequence: u16,
    zero: u32,
    packets: u32,
    octets: u32,
}

impl Restamper {
    /// A sender whose first packet is number `sequence`, and whose media time 0 has the timestamp
    /// `zero`. The caller draws these and `ssrc` at random.
    pub fn new(payload_type: u8, ssrc: u32, sequence: u16, zero: u32) -> Self {
        Self {
            payload_type: payload_type & 0x7f,
            ssrc,
            sequence,
            zero,
            packets: 0,
            octets: 0,
        }
    }

    /// The sender's identifier.
    pub fn ssrc(&self) -> u32 {
        self.ssrc
    }

    /// The number of the next packet.
    pub fn sequence(&self) -> u16 {
        self.sequence
    }

    /// The RTP timestamp of media time `time`.
    pub fn timestamp(&self, time: i64) -> u32 {
        self.zero.wrapping_add(time as u32)
    }

    /// Sends a frame in packets with at most `limit` bytes after the fixed header, as far as
    /// [`Codec::fragment`] can cut them. `emit` gets each packet in parts, to be joined.
    ///
    /// Pass every frame, even one that thinning has left no piece of: it may follow a loss.
    pub fn send(
        &mut self,
        frame: &Frame,
        codec: Codec,
        limit: usize,
        mut emit: impl FnMut(&[&[u8]]),
    ) {
        if frame.after_loss {
            self.leave_gap();
        }
        let mut replay = frame.replay.map(ReplayHeader::to_bytes);
        let limit = limit.saturating_sub(replay.map_or(0, |bytes| bytes.len()));
        for (index, piece) in frame.pieces.iter().enumerate() {
            // The marker goes on the last fragment, so they are counted first.
            let mut left = 0_usize;
            if frame.marker && index + 1 == frame.pieces.len() {
                codec.fragment(&piece.payload, limit, |_, _| left += 1);
            }
            codec.fragment(&piece.payload, limit, |head, body| {
                let mut header = self.header(frame.time, left == 1, head.len() + body.len());
                left = left.saturating_sub(1);
                match replay.take() {
                    Some(extension) => {
                        header[0] |= HAS_EXTENSION;
                        emit(&[&header, &extension, head, body]);
                    }
                    None => emit(&[&header, head, body]),
                }
            });
        }
    }

    /// Leaves out a sequence number, so that the receiver knows of a loss. [`send`](Self::send)
    /// does so by itself.
    pub fn leave_gap(&mut self) {
        self.sequence = self.sequence.wrapping_add(1);
        self.packets = self.packets.wrapping_add(1);
    }

    /// The header of the next packet, which has `payload_len` bytes of a frame shown at `time`.
    /// It knows nothing of loss: prefer [`send`](Self::send) for frames that were received.
    pub fn header(&mut self, time: i64, marker: bool, payload_len: usize) -> [u8; 12] {
        let mut header = [0; 12];
        header[0] = 0x80;
        header[1] = u8::from(marker) << 7 | self.payload_type;
        header[2..4].copy_from_slice(&self.sequence.to_be_bytes());
        header[4..8].copy_from_slice(&self.timestamp(time).to_be_bytes());
        header[8..].copy_from_slice(&self.ssrc.to_be_bytes());
        self.sequence = self.sequence.wrapping_add(1);
        self.packets = self.packets.wrapping_add(1);
        self.octets = self.octets.wrapping_add(payload_len as u32);
        header
    }

    /// An RTCP sender report which says that media time `time` is `wall_clock` after 1970.
    ///
    /// Players line up audio and video by these pairs.
    pub fn report(&self, time: i64, wall_clock: Duration) -> Vec<u8> {
        self.report_at(time, ClockTime::UNIX_EPOCH + wall_clock, false)
    }

    /// A [`report`](Self::report) followed by BYE, which tells the player that the track is over.
    pub fn bye(&self, time: i64, wall_clock: Duration) -> Vec<u8> {
        self.report_at(time, ClockTime::UNIX_EPOCH + wall_clock, true)
    }

    /// A [`report`](Self::report) for any absolute time, with or without [`bye`](Self::bye).
    pub fn report_at(&self, time: i64, wall_clock: ClockTime, bye: bool) -> Vec<u8> {
        let report = SenderReport::builder(self.ssrc)
            .ntp_timestamp(wall_clock.ntp())
            .rtp_timestamp(self.timestamp(time))
            .packet_count(self.packets)
            .octet_count(self.octets);
        let name =
            SdesChunk::builder(self.ssrc).add_item(SdesItem::builder(SdesItem::CNAME, CNAME));
        let mut compound = Compound::builder()
            .add_packet(report)
            .add_packet(Sdes::builder().add_chunk(name));
        if bye {
            compound = compound.add_packet(Bye::builder().add_source(self.ssrc));
        }
        let mut bytes = vec![0; 64];
        let len = compound
            .write_into(&mut bytes)
            .expect("a report, a name and a BYE take 52 bytes");
        bytes.truncate(len);
        bytes
    }
}
