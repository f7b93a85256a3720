//! The index of a file that is played by byte ranges.

use std::ops::Range;
use std::time::Duration;

use bytes::Buf;

use super::boxes::{self, find, u32_at};

/// The largest index that is read: about a day of video and sound.
pub const MAX_INDEX_BYTES: u64 = 64 << 20;
const MAX_SAMPLES: u32 = 1 << 24;
/// A file that claims to play for longer is taken to be damaged.
const MAX_SECONDS: u64 = 7 * 24 * 3600;

/// Whether a file that starts with these bytes is an MP4 or one of its relatives.
pub fn is_mp4(start: &[u8]) -> bool {
    start.get(4..8) == Some(b"ftyp")
}

/// How far the search for a file's index has come.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Search {
    /// It lies here. Give these bytes to [`Index::read`].
    Found(Range<u64>),
    /// Go on with at least 16 bytes from this offset, or all that are left.
    From(u64),
    /// There is none, or it is too large.
    Absent,
}

impl Search {
    /// Looks at `bytes`, which start with a box at `offset` in a file of `length` bytes.
    pub fn through(bytes: &[u8], offset: u64, length: u64) -> Self {
        let mut at = offset;
        loop {
            let left = length.saturating_sub(at);
            let rest = usize::try_from(at - offset).ok();
            let rest = rest.and_then(|skip| bytes.get(skip..)).unwrap_or_default();
            if (rest.len() as u64) < left.min(16) {
                return Self::From(at);
            }
            match boxes::header(rest, left).filter(|&(_, _, size)| size <= left) {
                Some((kind, _, size)) if matches!(&kind, b"moov" | b"sidx") => {
                    return match size <= MAX_INDEX_BYTES {
                        true => Self::Found(at..at + size),
                        false => Self::Absent,
                    };
                }
                Some((kind, _, size)) if &kind != b"moof" => at += size,
                _ => return Self::Absent,
            }
        }
    }
}

/// When the bytes of a file play.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Index {
    /// Rising times with the offsets that play then. The last is the end of the media.
    pub points: Vec<(Duration, u64)>,
    /// The first frame.
    pub first_frame: Range<u64>,
}

impl Index {
    /// Reads the `moov` or `sidx` box that lies at `offset`. The `moov` of a fragmented file gives
    /// `None`, and a `sidx` may follow it.
    pub fn read(bytes: &[u8], offset: u64) -> Option<Self> {
        let atom = boxes::children(bytes).next()?;
        match &atom.kind {
            b"moov" if find(atom.body, &[b"mvex"]).is_none() => {
                let of = |kind| {
                    boxes::all(atom.body, b"trak").find(|trak| boxes::handler(trak) == Some(kind))
                };
                Self::of_samples(of(*b"vide").or_else(|| of(*b"soun"))?)
            }
            b"sidx" => Self::of_fragments(atom.body, offset.checked_add(atom.whole.len() as u64)?),
            _ => None,
        }
    }

    fn of_samples(trak: &[u8]) -> Option<Self> {
        let tables = find(trak, &[b"mdia", b"minf", b"stbl"])?;
        let rows = |kind, width| Some(find(tables, &[kind])?.get(8..)?.chunks_exact(width));
        let field = |row: &[u8], offset| u32_at(row, offset).unwrap_or_default();
        let stsz = find(tables, &[b"stsz"])?;
        let (common, count) = (u32_at(stsz, 4)?, u32_at(stsz, 8)?);
        if count > MAX_SAMPLES {
            return None;
        }
        let mut sizes = (0..count as usize).map_while(|sample| match common {
            0 => u32_at(stsz, 12 + 4 * sample),
            common => Some(common),
        });
        let mut durations = rows(b"stts", 8)?
            .flat_map(|row| std::iter::repeat_n(field(row, 4), field(row, 0) as usize));
        let mut runs = rows(b"stsc", 12)?.peekable();
        let chunks = rows(b"stco", 4).or_else(|| rows(b"co64", 8))?;

        let (mut pieces, mut in_chunk) = (Pieces::new(boxes::timescale(trak)?), 0);
        for (number, mut row) in (1..).zip(chunks) {
            while let Some(run) = runs.next_if(|run| field(run, 0) <= number) {
                in_chunk = field(run, 4) as usize;
            }
            let mut offset = row.get_uint(row.len());
            for size in sizes.by_ref().take(in_chunk) {
                offset = pieces.push(offset, size, durations.next()?)?;
            }
        }
        pieces.finish()
    }

    fn of_fragments(mut sidx: &[u8], end: u64) -> Option<Self> {
        let width = if *sidx.first()? == 0 { 4 } else { 8 };
        let mut pieces = Pieces::new(u32_at(sidx, 8).filter(|&ticks| ticks > 0)?);
        sidx = sidx.get(12 + width..)?;
        let mut offset = end.checked_add(sidx.try_get_uint(width).ok()?)?;
        for row in sidx.get(4..)?.chunks_exact(12) {
            offset = pieces.push(offset, u32_at(row, 0)? & 0x7fff_ffff, u32_at(row, 4)?)?;
        }
        pieces.finish()
    }
}

/// Turns samples or fragments into a point for each second.
struct Pieces {
    timescale: u64,
    ticks: u64,
    next_point: u64,
    end: u64,
    first: Option<Range<u64>>,
    points: Vec<(Duration, u64)>,
}

impl Pieces {
    fn new(timescale: u32) -> Self {
        Self {
            timescale: timescale.into(),
            ticks: 0,
            next_point: 0,
            end: 0,
            first: None,
            points: Vec::new(),
        }
    }

    /// Gives where the piece ends.
    fn push(&mut self, offset: u64, size: u32, ticks: u32) -> Option<u64> {
        let end = offset.checked_add(size.into())?;
        self.first.get_or_insert(offset..end);
        if self.ticks >= self.next_point {
            self.mark(offset.max(self.end));
        }
        self.ticks += u64::from(ticks);
        self.end = self.end.max(end);
        (self.ticks / self.timescale <= MAX_SECONDS).then_some(end)
    }

    fn mark(&mut self, offset: u64) {
        let second = self.ticks / self.timescale;
        let nanos = self.ticks % self.timescale * 1_000_000_000 / self.timescale;
        self.points
            .push((Duration::new(second, nanos as u32), offset));
        self.next_point = (second + 1) * self.timescale;
    }

    fn finish(mut self) -> Option<Index> {
        self.mark(self.end);
        Some(Index {
            first_frame: self.first.filter(|_| self.ticks > 0)?,
            points: self.points,
        })
    }
}
