//! Between the samples of a file and the payloads of RTP.

use bytes::Bytes;

use super::nal::Format;
use super::{Codec, Inspector, MIN_FRAGMENT, h264, hevc, parts, superframe, vp8, vp9};
use crate::{Entry, Frame, Piece};

/// The length of the AU header section, in bits, when it holds one header (RFC 3640, AAC-hbr).
const ONE_AU_HEADER: [u8; 2] = [0, 16];
const MAX_AU_SIZE: usize = (1 << 13) - 1;
const VP8_START: u8 = 0x10;

/// How a container holds one picture, or one frame of audio.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SampleFormat {
    /// H.264 NAL units, each after its length in this many bytes (1 to 4).
    H264(u8),
    /// HEVC NAL units, each after its length in this many bytes (1 to 4).
    Hevc(u8),
    /// A raw AAC frame. In RTP it is `MPEG4-GENERIC` in mode `AAC-hbr`.
    Aac,
    /// A VP8 frame.
    Vp8,
    /// A VP9 frame or superframe, which is kept whole.
    Vp9,
    /// A VP9 superframe with a frame for each spatial or quality layer. See [`vp9_layers`].
    Vp9Svc,
}

/// How many layers a VP9 sample of `len` bytes has, or `None` if it holds a hidden frame. A file
/// with such a sample is not scalable: its superframes must stay whole.
///
/// `read(offset, buffer)` fills the buffer from the sample, of which only a few bytes are needed.
pub fn vp9_layers<E>(
    len: usize,
    mut read: impl FnMut(usize, &mut [u8]) -> Result<(), E>,
) -> Result<Option<u8>, E> {
    let mut tail = [0; 2 + 4 * superframe::MAX_FRAMES];
    let tail = &mut tail[..len.min(2 + 4 * superframe::MAX_FRAMES)];
    read(len - tail.len(), tail)?;
    let Some(frames) = superframe::index(tail, len) else {
        return Ok(Some(1));
    };
    for frame in &frames {
        let mut first = [0];
        read(frame.start, &mut first)?;
        if !superframe::is_shown(first[0]) {
            return Ok(None);
        }
    }
    Ok(Some(frames.len() as u8))
}

impl SampleFormat {
    /// The payload format that carries it.
    pub fn codec(self) -> Codec {
        match self {
            Self::H264(_) => Codec::H264,
            Self::Hevc(_) => Codec::Hevc,
            Self::Aac => Codec::Opaque,
            Self::Vp8 => Codec::Vp8,
            Self::Vp9 | Self::Vp9Svc => Codec::Vp9,
        }
    }

    /// Cuts sample `number` of a track, shown at `time`, into payloads of at most `limit` bytes
    /// (taken as at least 64), each with its layer. `None` if the sample is empty or malformed.
    ///
    /// An AAC frame stays in one payload whatever the limit, as players mishandle its fragments.
    pub fn packetize(self, sample: &[u8], number: u64, time: i64, limit: usize) -> Option<Frame> {
        let limit = limit.max(MIN_FRAGMENT);
        let mut payloads = Vec::new();
        let mut emit = |head: &[u8], body: &[u8]| payloads.push([head, body].concat());
        match self {
            _ if sample.is_empty() => {}
            Self::H264(width) => nal_units(&h264::FORMAT, sample, width, limit, &mut emit)?,
            Self::Hevc(width) => nal_units(&hevc::FORMAT, sample, width, limit, &mut emit)?,
            Self::Aac if sample.len() > MAX_AU_SIZE => {}
            Self::Aac => {
                let size = ((sample.len() as u16) << 3).to_be_bytes();
                emit([ONE_AU_HEADER, size].as_flattened(), sample);
            }
            Self::Vp8 => parts(sample, limit - 1)
                .for_each(|(part, first, _)| emit(&[if first { VP8_START } else { 0 }], part)),
            Self::Vp9 => vp9::packetize(sample, limit, &mut emit),
            Self::Vp9Svc => vp9::packetize_layers(sample, number, limit, &mut emit),
        }
        (!payloads.is_empty()).then(|| self.codec().classify(payloads, time))
    }

    /// The samples in a frame: one for video, any number for audio. Malformed parts are left out.
    pub fn depacketize(self, frame: &Frame) -> Vec<Vec<u8>> {
        let payloads = frame.pieces.iter().map(|piece| &piece.payload[..]);
        let sample = match self {
            Self::H264(width) => join_units(&h264::FORMAT, payloads, width),
            Self::Hevc(width) => join_units(&hevc::FORMAT, payloads, width),
            Self::Aac => return access_units(payloads),
            Self::Vp8 => payloads.map(vp8::data).collect::<Vec<_>>().concat(),
            Self::Vp9 | Self::Vp9Svc => vp9::join(payloads),
        };
        Vec::from_iter((!sample.is_empty()).then_some(sample))
    }
}

impl Codec {
    /// Turns the layers of a VP9 picture into one superframe without layer ids, in payloads of at
    /// most `limit` bytes, since stock players decode nothing else. Other frames stay as they are.
    pub fn merge_layers(self, frame: &mut Frame, limit: usize) {
        let layered = |piece: &Piece| vp9::has_layer_ids(&piece.payload);
        if self == Self::Vp9 && frame.pieces.iter().any(layered) {
            let sample = vp9::join(frame.pieces.iter().map(|piece| &piece.payload[..]));
            frame.pieces.clear();
            vp9::packetize(&sample, limit.max(MIN_FRAGMENT), &mut |head, body| {
                let payload = [head, body].concat().into();
                frame.pieces.push(Piece { layer: 0, payload });
            });
        }
    }

    /// Gives payloads their layers and their frame its entry, as a receiver would.
    fn classify(self, payloads: Vec<Vec<u8>>, time: i64) -> Frame {
        let mut inspector = Inspector::new(self);
        let traits: Vec<_> = payloads.iter().map(|p| inspector.inspect(p)).collect();
        let essential = traits.iter().any(|traits| traits.essential);
        let lowest = traits.iter().filter_map(|traits| traits.layer).min();
        let mut entries = traits.iter().map(|traits| traits.entry);
        let entry = entries.rfind(|&entry| entry != Entry::None);
        let pieces = payloads
            .into_iter()
            .zip(&traits)
            .map(|(payload, traits)| Piece {
                layer: match self {
                    Self::Vp9 => traits.layer.unwrap_or(0),
                    _ => lowest.filter(|_| !essential).unwrap_or(0),
                },
                payload: Bytes::from(payload),
            });
        Frame::new(time, entry.unwrap_or(Entry::None), pieces.collect())
    }
}

fn nal_units(
    format: &Format,
    mut sample: &[u8],
    width: u8,
    limit: usize,
    emit: &mut impl FnMut(&[u8], &[u8]),
) -> Option<()> {
    while !sample.is_empty() {
        let length = sample.split_off(..usize::from(width.clamp(1, 4)))?;
        let length = length
            .iter()
            .fold(0, |sum, &byte| sum << 8 | usize::from(byte));
        let unit = sample.split_off(..length)?;
        // Types from the aggregate's upwards belong to RTP, and a receiver would misread them.
        let kind = unit
            .first()
            .map(|byte| byte >> format.type_shift & format.type_mask);
        if kind.is_some_and(|kind| kind < format.aggregate) {
            format.fragment(unit, limit, emit);
        }
    }
    Some(())
}

fn join_units<'a>(format: &Format, payloads: impl Iterator<Item = &'a [u8]>, width: u8) -> Vec<u8> {
    let mut units: Vec<Vec<u8>> = Vec::new();
    for payload in payloads {
        format.units(payload, |unit| {
            if unit.first {
                let mut header = unit.header.to_vec();
                header[0] &= !(format.type_mask << format.type_shift);
                header[0] |= unit.kind << format.type_shift;
                units.push(header);
            }
            if let Some(whole) = units.last_mut() {
                whole.extend_from_slice(unit.body);
            }
        });
    }
    let width = usize::from(width.clamp(1, 4));
    let mut sample = Vec::new();
    for unit in units
        .iter()
        .filter(|unit| (unit.len() as u64) < 1 << (8 * width))
    {
        sample.extend_from_slice(&(unit.len() as u32).to_be_bytes()[4 - width..]);
        sample.extend_from_slice(unit);
    }
    sample
}

fn access_units<'a>(payloads: impl Iterator<Item = &'a [u8]>) -> Vec<Vec<u8>> {
    let mut units = Vec::new();
    let mut open = Vec::new();
    for payload in payloads {
        let Some((bits, rest)) = payload.split_first_chunk() else {
            continue;
        };
        let section = usize::from(u16::from_be_bytes(*bits)).div_ceil(8);
        let (headers, mut data) = rest.split_at_checked(section).unwrap_or_default();
        // Each fragment of a unit repeats the size of the whole.
        for header in headers.as_chunks().0 {
            let size = usize::from(u16::from_be_bytes(*header) >> 3);
            let (part, rest) = data.split_at(size.saturating_sub(open.len()).min(data.len()));
            open.extend_from_slice(part);
            data = rest;
            if open.len() >= size.max(1) {
                units.push(std::mem::take(&mut open));
            }
        }
    }
    units
}
