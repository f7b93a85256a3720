//! What a payload says about its frame, format by format.

mod av1;
mod h264;
mod hevc;
mod mpeg4;
mod nal;
mod sample;
mod superframe;
mod vp8;
mod vp9;

use xxhash_rust::xxh3::Xxh3Default;

use crate::{Entry, Frame};

pub use sample::{SampleFormat, vp9_layers};

/// The smallest payload that [`Codec::fragment`] cuts to: room for any descriptor, and some data.
const MIN_FRAGMENT: usize = 64;

/// An RTP payload format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Codec {
    /// H.264 in single or non-interleaved mode (RFC 6184). Layer 1 is the non-reference frames.
    H264,
    /// HEVC without decoding order numbers (RFC 7798). The layer is the temporal id.
    Hevc,
    /// VP8 (RFC 7741). The layer is the temporal id, if the sender gives one.
    Vp8,
    /// VP9 (RFC 9628). The layer is the spatial id, if the sender gives one.
    Vp9,
    /// Audio and every other format: one layer, in which every frame is an entry.
    Opaque,
    /// AV1 (RTP Payload Format for AV1, by the Alliance for Open Media). The layer is the greater
    /// of the spatial and the temporal id.
    Av1,
    /// MPEG-4 Visual (RFC 6416). Layer 1 is the B-frames.
    Mpeg4,
}

/// What one packet reveals.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Traits {
    /// `None` for a packet without picture data, such as a parameter set.
    pub(crate) layer: Option<u8>,
    pub(crate) entry: Entry,
    /// The packet can be the first of a frame.
    pub(crate) starts: bool,
    /// Later frames of any layer need the packet.
    pub(crate) essential: bool,
    /// The packet stops in the middle of a unit.
    pub(crate) unfinished: bool,
}

impl Traits {
    const NOTHING: Self = Self {
        layer: None,
        entry: Entry::None,
        starts: false,
        essential: false,
        unfinished: false,
    };
}

/// Reads a track's packets in order, since a fragment may not tell what it is a part of.
#[derive(Debug)]
pub(crate) struct Inspector {
    codec: Codec,
    bundle: nal::Bundle,
    av1: av1::Inspector,
}

impl Inspector {
    pub(crate) fn new(codec: Codec) -> Self {
        Self {
            codec,
            bundle: nal::Bundle::default(),
            av1: av1::Inspector::default(),
        }
    }

    pub(crate) fn inspect(&mut self, payload: &[u8]) -> Traits {
        match self.codec {
            Codec::H264 => h264::inspect(payload, &mut self.bundle),
            Codec::Hevc => hevc::inspect(payload, &mut self.bundle),
            Codec::Vp8 => vp8::inspect(payload),
            Codec::Vp9 => vp9::inspect(payload),
            Codec::Av1 => self.av1.inspect(payload),
            Codec::Mpeg4 => mpeg4::inspect(payload),
            Codec::Opaque => Traits {
                layer: Some(0),
                entry: Entry::Closed,
                starts: true,
                ..Traits::NOTHING
            },
        }
    }
}

impl Codec {
    /// The format with this encoding name in `a=rtpmap` and these parameters in `a=fmtp`.
    ///
    /// Interleaved H.264 and HEVC are opaque, since their packets are not in decode order.
    pub fn from_sdp(encoding: &str, parameters: &str) -> Self {
        let number = |name: &str| {
            let pairs = parameters
                .split(';')
                .filter_map(|pair| pair.split_once('='));
            let mut named = pairs.filter(|(key, _)| key.trim().eq_ignore_ascii_case(name));
            named
                .next()
                .and_then(|(_, value)| value.trim().parse::<u32>().ok())
                .unwrap_or(0)
        };
        match encoding.to_ascii_uppercase().as_str() {
            "H264" if number("packetization-mode") < 2 => Self::H264,
            "H265" if number("sprop-max-don-diff") == 0 => Self::Hevc,
            "VP8" => Self::Vp8,
            "VP9" => Self::Vp9,
            "AV1" => Self::Av1,
            "MP4V-ES" => Self::Mpeg4,
            _ => Self::Opaque,
        }
    }

    /// A hash of the coded picture, which identifies a frame across sessions.
    ///
    /// It leaves out what differs between them: packet boundaries, payload descriptors, and the
    /// parameter sets that a server inserts after a seek.
    pub fn fingerprint(self, frame: &Frame) -> u64 {
        let mut hasher = Xxh3Default::new();
        let payloads = frame.pieces.iter().map(|piece| &piece.payload[..]);
        let take = |data: &[u8]| hasher.update(data);
        match self {
            Self::H264 => h264::FORMAT.picture_data(payloads, take),
            Self::Hevc => hevc::FORMAT.picture_data(payloads, take),
            Self::Vp8 => payloads.map(vp8::data).for_each(take),
            Self::Vp9 => payloads.map(vp9::data).for_each(take),
            Self::Av1 => av1::picture_data(payloads, take),
            Self::Mpeg4 => mpeg4::picture_data(payloads, take),
            Self::Opaque => payloads.for_each(take),
        }
        hasher.digest()
    }

    /// Cuts `payload` into payloads of at most `limit` bytes (taken as at least 64).
    ///
    /// `emit` gets each as a head and a body, to be sent one after the other. A payload that fits,
    /// is opaque or cannot be parsed comes out as it is.
    pub fn fragment(self, payload: &[u8], limit: usize, mut emit: impl FnMut(&[u8], &[u8])) {
        let limit = limit.max(MIN_FRAGMENT);
        let cut = payload.len() > limit
            && match self {
                Self::H264 => h264::FORMAT.fragment(payload, limit, &mut emit),
                Self::Hevc => hevc::FORMAT.fragment(payload, limit, &mut emit),
                Self::Vp8 => vp8::fragment(payload, limit, &mut emit),
                Self::Vp9 => vp9::fragment(payload, limit, &mut emit),
                Self::Av1 => av1::fragment(payload, limit, &mut emit),
                Self::Mpeg4 => {
                    payload.chunks(limit).for_each(|part| emit(&[], part));
                    true
                }
                Self::Opaque => false,
            };
        if !cut {
            emit(&[], payload);
        }
    }

    /// Whether a picture can have several slices, each of which a sender may take for a frame.
    pub(crate) fn has_slices(self) -> bool {
        matches!(self, Self::H264 | Self::Hevc)
    }
}

/// The parts of `data` of at most `size` bytes, each with whether it is the first and the last.
fn parts(data: &[u8], size: usize) -> impl Iterator<Item = (&[u8], bool, bool)> {
    let count = data.len().div_ceil(size);
    data.chunks(size)
        .enumerate()
        .map(move |(index, part)| (part, index == 0, index + 1 == count))
}
