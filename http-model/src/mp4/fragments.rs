//! The media segments of a fragmented MP4.

use bytes::{Buf, BufMut};

use super::boxes::{self, children, find, put};
use super::init::Init;

/// The most samples in a segment, over all its tracks.
const MAX_SAMPLES: usize = 1 << 16;

// Flags of `tfhd`.
const BASE_OFFSET: u32 = 1;
const DESCRIPTION: u32 = 2;
const BASE_IS_MOOF: u32 = 0x2_0000;
// Flags of `trun`.
const DATA_OFFSET: u32 = 1;
const FIRST_FLAGS: u32 = 4;
const ALL_FIELDS: u32 = 0xf00;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample<'a> {
    pub(crate) duration: u32,
    pub(crate) flags: u32,
    /// From its decoding to its showing.
    pub(crate) delay: i32,
    pub(crate) data: &'a [u8],
}

/// One track's part of a fragment.
#[derive(Clone, Debug)]
pub(crate) struct Run<'a> {
    pub(crate) track: u32,
    pub(crate) description: Option<u32>,
    /// When its first sample is decoded.
    pub(crate) start: u64,
    pub(crate) samples: Vec<Sample<'a>>,
}

#[derive(Clone, Debug)]
pub(crate) struct Fragment<'a> {
    /// The `emsg` boxes before it.
    events: Vec<&'a [u8]>,
    header: &'a [u8],
    pub(crate) runs: Vec<Run<'a>>,
}

/// Takes a field that is there only if `flags` has `flag`.
fn optional(input: &mut &[u8], flags: u32, flag: u32) -> Option<Option<u32>> {
    match flags & flag {
        0 => Some(None),
        _ => input.try_get_u32().ok().map(Some),
    }
}

/// The fragments of a segment.
pub(crate) fn read<'a>(segment: &'a [u8], init: &Init<'_>) -> Option<Vec<Fragment<'a>>> {
    let mut reader = Reader {
        segment,
        samples_left: MAX_SAMPLES,
        bytes_left: segment.len(),
        position: 0,
    };
    let (mut fragments, mut events) = (Vec::new(), Vec::new());
    for atom in children(segment) {
        match &atom.kind {
            b"emsg" => events.push(atom.whole),
            b"moof" => {
                reader.position = atom.offset;
                let runs =
                    boxes::all(atom.body, b"traf").map(|traf| reader.run(traf, atom.offset, init));
                fragments.push(Fragment {
                    runs: runs.collect::<Option<_>>()?,
                    events: std::mem::take(&mut events),
                    header: find(atom.body, &[b"mfhd"])?,
                });
            }
            _ => {}
        }
    }
    Some(fragments)
}

struct Reader<'a> {
    segment: &'a [u8],
    samples_left: usize,
    /// Samples that overlap could otherwise add up to any size.
    bytes_left: usize,
    /// Where the last sample ended.
    position: usize,
}

impl<'a> Reader<'a> {
    fn run(&mut self, traf: &[u8], moof: usize, init: &Init<'_>) -> Option<Run<'a>> {
        let mut tfhd = find(traf, &[b"tfhd"])?;
        // HLS forbids offsets from the start of the file (RFC 8216, 3.3).
        let flags = tfhd
            .try_get_u32()
            .ok()
            .filter(|flags| flags & BASE_OFFSET == 0)?;
        let track = tfhd.try_get_u32().ok()?;
        let description = optional(&mut tfhd, flags, DESCRIPTION)?;
        let mut defaults = init.defaults(track)?;
        for (default, flag) in defaults.iter_mut().zip([8, 0x10, 0x20]) {
            *default = optional(&mut tfhd, flags, flag)?.unwrap_or(*default);
        }
        if flags & BASE_IS_MOOF != 0 {
            self.position = moof;
        }
        let (base, tfdt) = (self.position, find(traf, &[b"tfdt"])?);
        let width = if *tfdt.first()? == 1 { 8 } else { 4 };
        let start = tfdt.get(4..)?.try_get_uint(width).ok()?;

        let mut samples = Vec::new();
        for mut trun in boxes::all(traf, b"trun") {
            let (flags, count) = (trun.try_get_u32().ok()?, trun.try_get_u32().ok()?);
            self.samples_left = self.samples_left.checked_sub(count as usize)?;
            if let Some(offset) = optional(&mut trun, flags, DATA_OFFSET)? {
                self.position = base.checked_add_signed(offset.cast_signed() as isize)?;
            }
            let mut first_flags = optional(&mut trun, flags, FIRST_FLAGS)?;
            for _ in 0..count {
                let mut field =
                    |flag, default| Some(optional(&mut trun, flags, flag)?.unwrap_or(default));
                let (duration, size) = (field(0x100, defaults[0])?, field(0x200, defaults[1])?);
                let data = self.segment.get(self.position..)?.get(..size as usize)?;
                self.bytes_left = self.bytes_left.checked_sub(data.len())?;
                self.position += data.len();
                samples.push(Sample {
                    duration,
                    flags: field(0x400, first_flags.take().unwrap_or(defaults[2]))?,
                    delay: field(0x800, 0)?.cast_signed(),
                    data,
                });
            }
        }
        Some(Run {
            track,
            description,
            start,
            samples,
        })
    }
}

impl Fragment<'_> {
    /// Appends it as a `moof` and an `mdat`.
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        self.events.iter().for_each(|event| out.put_slice(event));
        // The offsets of the samples depend on the length of the box that states them.
        let start = out.len();
        self.put_moof(out, 0);
        let data_offset = out.len() - start + 8;
        out.truncate(start);
        self.put_moof(out, data_offset);
        put(out, b"mdat", |out| {
            let samples = self.runs.iter().flat_map(|run| &run.samples);
            samples.for_each(|sample| out.put_slice(sample.data));
        });
    }

    fn put_moof(&self, out: &mut Vec<u8>, mut offset: usize) {
        put(out, b"moof", |out| {
            put(out, b"mfhd", |out| out.put_slice(self.header));
            for run in self.runs.iter().filter(|run| !run.samples.is_empty()) {
                put(out, b"traf", |out| run.write(out, offset));
                offset += run
                    .samples
                    .iter()
                    .map(|sample| sample.data.len())
                    .sum::<usize>();
            }
        });
    }
}

impl Run<'_> {
    fn write(&self, out: &mut Vec<u8>, offset: usize) {
        put(out, b"tfhd", |out| {
            out.put_u32(BASE_IS_MOOF | self.description.map_or(0, |_| DESCRIPTION));
            out.put_u32(self.track);
            self.description
                .iter()
                .for_each(|&index| out.put_u32(index));
        });
        put(out, b"tfdt", |out| {
            out.put_u32(1 << 24);
            out.put_u64(self.start);
        });
        put(out, b"trun", |out| {
            let is_signed = self.samples.iter().any(|sample| sample.delay < 0);
            out.put_u32(u32::from(is_signed) << 24 | ALL_FIELDS | DATA_OFFSET);
            out.put_u32(self.samples.len() as u32);
            out.put_u32(offset as u32);
            for sample in &self.samples {
                out.put_u32(sample.duration);
                out.put_u32(sample.data.len() as u32);
                out.put_u32(sample.flags);
                out.put_i32(sample.delay);
            }
        });
    }
}
