//! The replay of recordings (ONVIF Streaming Specification, section 6).

/// The tag in `Require` by which a client asks for replay.
pub const FEATURE: &str = "onvif-replay";

const PROFILE: u16 = 0xabac;
const CLEAN_POINT: u8 = 0x80;
const ENDS_SECTION: u8 = 0x40;
const DISCONTINUITY: u8 = 0x20;
const TERMINAL: u8 = 0x10;

/// The RTP header extension on the first packet of each replayed frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ReplayHeader {
    /// When the frame was recorded. See [`ClockTime::from_ntp`](crate::ClockTime::from_ntp).
    pub ntp: u64,
    /// A decoder can start at the frame.
    pub clean_point: bool,
    /// The frame is the last before a gap in the recording, or before its end.
    pub ends_section: bool,
    /// The frame does not follow the one sent before it.
    pub discontinuity: bool,
    /// The frame is the last of the play.
    pub terminal: bool,
    /// The low byte of the `CSeq` of the PLAY.
    pub cseq: u8,
}

impl ReplayHeader {
    /// The length of [`to_bytes`](Self::to_bytes).
    pub const LEN: usize = 16;

    pub(crate) fn parse(profile: u16, data: &[u8]) -> Option<Self> {
        let (ntp, [flags, cseq, ..]) = data.split_first_chunk().filter(|_| profile == PROFILE)?
        else {
            return None;
        };
        Some(Self {
            ntp: u64::from_be_bytes(*ntp),
            clean_point: flags & CLEAN_POINT != 0,
            ends_section: flags & ENDS_SECTION != 0,
            discontinuity: flags & DISCONTINUITY != 0,
            terminal: flags & TERMINAL != 0,
            cseq: *cseq,
        })
    }

    /// The extension with its profile and length, as it follows an RTP header.
    pub fn to_bytes(self) -> [u8; Self::LEN] {
        let flag = |set, bit| if set { bit } else { 0 };
        let mut bytes = [0; Self::LEN];
        bytes[..2].copy_from_slice(&PROFILE.to_be_bytes());
        bytes[3] = 3;
        bytes[4..12].copy_from_slice(&self.ntp.to_be_bytes());
        bytes[12] = flag(self.clean_point, CLEAN_POINT)
            | flag(self.ends_section, ENDS_SECTION)
            | flag(self.discontinuity, DISCONTINUITY)
            | flag(self.terminal, TERMINAL);
        bytes[13] = self.cseq;
        bytes
    }
}
