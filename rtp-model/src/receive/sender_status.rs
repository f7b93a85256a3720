//! What a receiver needs of a sender's RTCP.

use rtcp_types::{Compound, Packet};

use crate::PacketError;

/// The news in a compound RTCP packet from a sender.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SenderStatus {
    /// The packets sent so far, if there is a sender report.
    pub packets: Option<u32>,
    /// Whether the sender said BYE.
    pub ended: bool,
    /// The report's RTP timestamp, and the NTP time at which that was.
    pub timing: Option<(u32, u64)>,
}

impl SenderStatus {
    /// Parses a compound packet, passing over the parts that it cannot read.
    ///
    /// # Errors
    ///
    /// If the lengths of the parts do not add up.
    pub fn parse(datagram: &[u8]) -> Result<Self, PacketError> {
        let compound =
            Compound::parse(datagram).map_err(|error| PacketError::new(datagram, error))?;
        let mut status = Self::default();
        for packet in compound.flatten() {
            match packet {
                Packet::Sr(report) => {
                    status.packets = Some(report.packet_count());
                    // A sender without a clock writes zero (RFC 3550, section 6.4.1).
                    let timing = (report.rtp_timestamp(), report.ntp_timestamp());
                    status.timing = Some(timing).filter(|(_, ntp)| *ntp != 0);
                }
                Packet::Bye(_) => status.ended = true,
                _ => {}
            }
        }
        Ok(status)
    }
}
