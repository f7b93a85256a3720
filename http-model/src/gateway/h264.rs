//! The little of H.264 that moving its frames between containers needs.

pub(super) const SPS: u8 = 7;
pub(super) const PPS: u8 = 8;
const IDR: u8 = 5;
const SEI: u8 = 6;
pub(super) const DELIMITER: u8 = 9;
/// The SEI message in which an encoder lists its settings.
const USER_DATA: u8 = 5;

pub(super) fn kind(unit: &[u8]) -> u8 {
    unit.first().map_or(0, |header| header & 0x1f)
}

/// The NAL units of a byte stream (Annex B), without their start codes.
pub(super) fn units(stream: &[u8]) -> impl Iterator<Item = &[u8]> {
    let next_code = |bytes: &[u8]| bytes.windows(3).position(|code| code == [0, 0, 1]);
    let mut rest = next_code(stream).map(|at| &stream[at + 3..]);
    std::iter::from_fn(move || {
        let bytes = rest?;
        let end = next_code(bytes);
        rest = end.map(|end| &bytes[end + 3..]);
        let unit = &bytes[..end.unwrap_or(bytes.len())];
        Some(
            &unit[..unit
                .iter()
                .rposition(|&byte| byte != 0)
                .map_or(0, |last| last + 1)],
        )
    })
}

/// The NAL units of one picture.
#[derive(Debug, Default)]
pub(super) struct Frame<'a>(pub(super) Vec<&'a [u8]>);

impl Frame<'_> {
    pub(super) fn is_key(&self) -> bool {
        self.0.iter().any(|unit| kind(unit) == IDR)
    }
}

/// The frames of a byte stream in which each starts with an access unit delimiter.
pub(super) fn frames(stream: &[u8]) -> Vec<Frame<'_>> {
    let mut frames: Vec<Frame<'_>> = Vec::new();
    for unit in units(stream) {
        if kind(unit) == DELIMITER {
            frames.push(Frame::default());
        }
        let is_settings = kind(unit) == SEI && unit.get(1) == Some(&USER_DATA);
        if let Some(frame) = frames.last_mut().filter(|_| !is_settings) {
            frame.0.push(unit);
        }
    }
    frames
}

/// The bits of a NAL unit's payload, without the bytes that prevent start codes.
struct Bits {
    bytes: Vec<u8>,
    position: usize,
}

impl Bits {
    fn new(payload: &[u8]) -> Self {
        let escapes = |at: usize| at >= 2 && payload[at - 2..=at] == [0, 0, 3];
        let kept = (0..payload.len().min(1024)).filter(|&at| !escapes(at));
        Self {
            bytes: kept.map(|at| payload[at]).collect(),
            position: 0,
        }
    }

    fn flag(&mut self) -> Option<bool> {
        let bit = self.bytes.get(self.position / 8)? >> (7 - self.position % 8) & 1;
        self.position += 1;
        Some(bit == 1)
    }

    /// An Exp-Golomb number.
    fn number(&mut self) -> Option<u64> {
        let zeros = (0..32).find(|_| self.flag() != Some(false))?;
        let value =
            (0..zeros).try_fold(1, |value, _| Some(value << 1 | u64::from(self.flag()?)))?;
        Some(value - 1)
    }

    fn skip_numbers(&mut self, count: u64) -> Option<()> {
        (0..count).try_for_each(|_| self.number().map(drop))
    }

    fn skip_scaling_list(&mut self, length: usize) -> Option<()> {
        let mut scale = 8_u8;
        for _ in 0..length {
            let code = self.number()?;
            let step = code.div_ceil(2) as u8;
            scale = scale.wrapping_add(if code % 2 == 1 {
                step
            } else {
                step.wrapping_neg()
            });
            if scale == 0 {
                break;
            }
        }
        Some(())
    }
}

/// The width and height that a sequence parameter set states (ITU-T H.264, 7.3.2.1.1).
pub(super) fn picture_size(sps: &[u8]) -> Option<(u16, u16)> {
    let (mut bits, mut chroma) = (Bits::new(sps.get(4..)?), 1);
    bits.skip_numbers(1)?;
    if !matches!(sps[1], 66 | 77 | 88) {
        chroma = bits.number()?;
        bits.position += usize::from(chroma == 3);
        bits.skip_numbers(2)?;
        bits.position += 1;
        let lists = if chroma == 3 { 12 } else { 8 };
        for list in 0..usize::from(bits.flag()?) * lists {
            if bits.flag()? {
                bits.skip_scaling_list(if list < 6 { 16 } else { 64 })?;
            }
        }
    }
    bits.skip_numbers(1)?;
    match bits.number()? {
        0 => bits.skip_numbers(1)?,
        1 => {
            bits.position += 1;
            bits.skip_numbers(2)?;
            let cycle = bits.number()?;
            bits.skip_numbers(cycle)?;
        }
        _ => {}
    }
    bits.skip_numbers(1)?;
    bits.position += 1;
    let (columns, rows) = (bits.number()? + 1, bits.number()? + 1);
    let fields = if bits.flag()? { 1 } else { 2 };
    bits.position += fields as usize;
    let (mut width, mut height) = (16 * columns, 16 * rows * fields);
    if bits.flag()? {
        let (across, down) = match chroma {
            1 => (2, 2),
            2 => (2, 1),
            _ => (1, 1),
        };
        width = width.checked_sub(across * (bits.number()? + bits.number()?))?;
        height = height.checked_sub(down * fields * (bits.number()? + bits.number()?))?;
    }
    Some((width.try_into().ok()?, height.try_into().ok()?))
}
