//! RTP packets.

use bytes::Bytes;
use rtp_types::RtpPacket;

use crate::onvif::ReplayHeader;

/// An RTP packet, without its contributing sources, its padding and any header extension but ONVIF's.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Packet {
    /// The format's number in the session description.
    pub payload_type: u8,
    /// The marker bit: for video, the end of a frame.
    pub marker: bool,
    /// The sequence number.
    pub sequence: u16,
    /// The timestamp, from a random origin.
    pub timestamp: u32,
    /// The sender's identifier.
    pub ssrc: u32,
    /// The payload, which shares the datagram's memory.
    pub payload: Bytes,
    /// What a recorder says about the packet's frame.
    pub replay: Option<ReplayHeader>,
}

/// A datagram is not valid RTP or RTCP.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("malformed packet of {size} bytes: {reason}")]
pub struct PacketError {
    size: usize,
    reason: String,
}

impl PacketError {
    pub(crate) fn new(datagram: &[u8], reason: impl ToString) -> Self {
        Self {
            size: datagram.len(),
            reason: reason.to_string(),
        }
    }
}

impl Packet {
    /// Parses a datagram, or the body of an interleaved frame.
    ///
    /// # Errors
    ///
    /// If it is not RTP version 2, or its lengths do not add up.
    pub fn parse(datagram: &Bytes) -> Result<Self, PacketError> {
        let packet =
            RtpPacket::parse(datagram).map_err(|error| PacketError::new(datagram, error))?;
        Ok(Self {
            payload_type: packet.payload_type(),
            marker: packet.marker_bit(),
            sequence: packet.sequence_number(),
            timestamp: packet.timestamp(),
            ssrc: packet.ssrc(),
            payload: datagram.slice_ref(packet.payload()),
            replay: packet
                .extension()
                .and_then(|(profile, data)| ReplayHeader::parse(profile, data)),
        })
    }
}
