//! The initialization segment of a fragmented MP4.

use bytes::BufMut;

use super::boxes::{self, Atom, Kind, children, find, put, u32_at};

/// The fields of a visual sample entry, which come before its boxes.
const VISUAL_FIELDS: usize = 78;
/// Where its width and height are among them.
const SIZE_AT: usize = 24;
/// Sample entries of clear video. That of encrypted video is `encv`.
const VIDEO: [&Kind; 6] = [b"avc1", b"avc3", b"hvc1", b"hev1", b"vp09", b"av01"];

/// An initialization segment with one video track, which is not encrypted.
#[derive(Clone, Debug)]
pub(crate) struct Init<'a> {
    pub(crate) moov: Atom<'a>,
    pub(crate) video_id: u32,
    pub(crate) timescale: u32,
    pub(crate) size: (u16, u16),
    entry: Atom<'a>,
}

fn sample_entry(trak: &[u8]) -> Option<Atom<'_>> {
    children(find(trak, &[b"mdia", b"minf", b"stbl", b"stsd"])?.get(8..)?).next()
}

fn is_video(trak: &[u8]) -> bool {
    boxes::handler(trak) == Some(*b"vide")
}

impl<'a> Init<'a> {
    pub(crate) fn read(bytes: &'a [u8]) -> Option<Self> {
        let moov = children(bytes).find(|atom| &atom.kind == b"moov")?;
        let traks = || boxes::all(moov.body, b"trak");
        let mut videos = traks().filter(|trak| is_video(trak));
        let trak = videos.next().filter(|_| videos.next().is_none())?;
        let entry = sample_entry(trak).filter(|entry| VIDEO.contains(&&entry.kind))?;
        let size = u32_at(entry.body.get(..VISUAL_FIELDS)?, SIZE_AT)?;
        let mut entries = traks().filter_map(sample_entry);
        find(moov.body, &[b"mvex"]).filter(|_| !entries.any(|entry| &entry.kind == b"enca"))?;
        Some(Self {
            moov,
            video_id: boxes::after_dates(find(trak, &[b"tkhd"])?)?,
            timescale: boxes::timescale(trak)?,
            size: ((size >> 16) as u16, size as u16),
            entry,
        })
    }

    /// The duration, size and flags of a track's samples where a fragment states none.
    pub(crate) fn defaults(&self, track: u32) -> Option<[u32; 3]> {
        let trex = boxes::all(find(self.moov.body, &[b"mvex"])?, b"trex")
            .find(|trex| u32_at(trex, 4) == Some(track))?;
        Some([u32_at(trex, 12)?, u32_at(trex, 16)?, u32_at(trex, 20)?])
    }

    /// The profile, constraints and level, if the video is H.264.
    pub(crate) fn h264_profile(&self) -> Option<[u8; 3]> {
        let config = find(&self.entry.body[VISUAL_FIELDS..], &[b"avcC"])?;
        config.get(1..4)?.try_into().ok()
    }

    /// The codec of each audio track as a playlist names it, or `None` where that is not known.
    pub(crate) fn audio_codecs(&self) -> impl Iterator<Item = Option<&'static str>> {
        let traks = boxes::all(self.moov.body, b"trak");
        let audio = traks.filter(|trak| boxes::handler(trak) == Some(*b"soun"));
        audio.map(|trak| match &sample_entry(trak)?.kind {
            b"mp4a" => Some("mp4a.40.2"),
            b"ac-3" => Some("ac-3"),
            b"ec-3" => Some("ec-3"),
            _ => None,
        })
    }

    /// The same segment for H.264 of another size. Ids, clocks and edit lists stay.
    pub(crate) fn with_video(&self, size: (u16, u16), sps: &[u8], pps: &[u8]) -> Option<Vec<u8>> {
        let mut config = vec![1];
        config.put_slice(sps.get(1..4)?);
        // Lengths of four bytes, and one parameter set of each kind.
        config.put_u8(0xff);
        for (count, set) in [(0xe1, sps), (1, pps)] {
            config.put_u8(count);
            config.put_u16(set.len().try_into().ok()?);
            config.put_slice(set);
        }
        let mut entry = Vec::new();
        put(&mut entry, b"avc1", |out| {
            let (fields, extras) = self.entry.body.split_at(VISUAL_FIELDS);
            out.put_slice(&fields[..SIZE_AT]);
            out.put_u16(size.0);
            out.put_u16(size.1);
            out.put_slice(&fields[SIZE_AT + 4..]);
            put(out, b"avcC", |out| out.put_slice(&config));
            children(extras)
                .filter(|atom| matches!(&atom.kind, b"pasp" | b"colr"))
                .for_each(|atom| out.put_slice(atom.whole));
        });

        let mut out = file_type();
        put(&mut out, b"moov", |out| {
            for atom in children(self.moov.body) {
                match &atom.kind == b"trak" && is_video(atom.body) {
                    true => self.put_video(out, atom, &PATH, &entry, size.1),
                    false => out.put_slice(atom.whole),
                }
            }
        });
        Some(out)
    }

    /// Copies `atom`, and changes what lies along `path`.
    fn put_video(
        &self,
        out: &mut Vec<u8>,
        atom: Atom<'_>,
        path: &[&Kind],
        entry: &[u8],
        height: u16,
    ) {
        put(out, &atom.kind, |out| match (&atom.kind, path) {
            (kind, [next, rest @ ..]) if kind == *next => {
                children(atom.body)
                    .for_each(|child| self.put_video(out, child, rest, entry, height));
            }
            (b"stsd", []) => {
                out.put_u64(1);
                out.put_slice(entry);
            }
            // It ends with the width and height at which the track is shown.
            (b"tkhd", _) => {
                let (fields, shown) = atom.body.split_at(atom.body.len().saturating_sub(8));
                out.put_slice(fields);
                for side in [0, 4].into_iter().filter_map(|at| u32_at(shown, at)) {
                    let scaled =
                        u64::from(side) * u64::from(height) / u64::from(self.size.1.max(1));
                    out.put_u32(scaled as u32);
                }
            }
            _ => out.put_slice(atom.body),
        });
    }
}

/// The boxes around a track's sample entries.
const PATH: [&Kind; 4] = [b"trak", b"mdia", b"minf", b"stbl"];

/// An `ftyp` box for fragments whose offsets count from their own start.
pub(crate) fn file_type() -> Vec<u8> {
    let mut out = Vec::new();
    put(&mut out, b"ftyp", |out| {
        out.put_slice(b"iso6\0\0\0\0iso6iso5mp41")
    });
    out
}
