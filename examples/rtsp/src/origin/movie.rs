//! An indexed file.

use std::time::{Duration, SystemTime};

use anyhow::{Result, bail, ensure};
use bytes::Bytes;
use mocha_rtp_model::{ClockRate, SampleFormat};

use super::data::Data;
use super::slices::Slices;
use super::track::{Track, rescale};
use super::{ivf, mp4};

/// How many frames are looked at, at the start and in the middle, to count temporal layers.
const PROBED_FRAMES: usize = 48;

/// A file's tracks, of which only the index is in memory.
#[derive(Debug)]
pub struct Movie {
    pub(super) data: Data,
    pub(super) tracks: Vec<Track>,
}

impl Movie {
    /// Indexes an MP4 or IVF file that is in memory.
    pub fn from_bytes(bytes: Bytes) -> Result<Self> {
        Self::index(Data::Memory(bytes))
    }

    pub(super) fn index(data: Data) -> Result<Self> {
        let start = data.read(0, data.stamp().len.min(8) as usize)?;
        let mut tracks = match &start[..] {
            [] => bail!("the file is empty"),
            [b'D', b'K', b'I', b'F', ..] => vec![ivf::index(&data)?],
            [_, _, _, _, kind @ ..] if is_mp4_box(kind) => mp4::index(&data)?,
            _ => bail!("the file is neither MP4 nor IVF"),
        };
        tracks.retain(|track| !track.samples.is_empty());
        ensure!(!tracks.is_empty(), "the file has no audio or video frames");
        start_at_zero(&mut tracks);
        for track in &mut tracks {
            track.find_groups()?;
            if matches!(track.format, SampleFormat::H264(_) | SampleFormat::Hevc(_)) {
                count_temporal_layers(track, &data)?;
            }
        }
        Ok(Self { data, tracks })
    }

    /// Offers what each track has above its base layer in `count` slices of one rate.
    pub(super) fn sliced(mut self, count: u8) -> Result<Self> {
        for track in &mut self.tracks {
            track.slices = Slices::of(track, &self.data, count)?;
        }
        Ok(self)
    }

    pub(super) fn duration(&self) -> Duration {
        let lengths = self
            .tracks
            .iter()
            .map(|t| t.clock.time(t.length.cast_signed()));
        lengths.max().unwrap_or_default()
    }

    pub(super) fn version(&self) -> String {
        let stamp = self.data.stamp();
        let age = stamp.modified.duration_since(SystemTime::UNIX_EPOCH);
        let version = format!("{:x}-{:x}", stamp.len, age.unwrap_or_default().as_nanos());
        let slices = self.tracks.iter().flat_map(|track| &track.slices);
        slices.fold(version, |version, slices| {
            format!("{version}-{}", slices.count())
        })
    }
}

fn is_mp4_box(kind: &[u8]) -> bool {
    matches!(
        kind,
        b"ftyp" | b"moov" | b"mdat" | b"free" | b"skip" | b"wide"
    )
}

/// Moves all tracks alike, so that no picture comes before 0 and something starts there. Audio may
/// start earlier, as its first frame often only primes the decoder.
fn start_at_zero(tracks: &mut [Track]) {
    const NANOS: u32 = 1_000_000_000;
    let nanos = ClockRate::new(NANOS).expect("a billion is not zero");
    let starts = tracks.iter().filter_map(|track| {
        let first = track.samples.iter().map(|sample| sample.time).min()?;
        let first = if track.is_video() {
            first
        } else {
            first.max(0)
        };
        Some((first, track.clock))
    });
    let earliest = starts.min_by_key(|&(first, clock)| rescale(first.into(), clock.get(), nanos));
    let (first, clock) = earliest.unwrap_or((0, nanos));
    for track in tracks {
        let shift = rescale(first.into(), clock.get(), track.clock);
        track
            .samples
            .iter_mut()
            .for_each(|sample| sample.time -= shift);
    }
}

fn count_temporal_layers(track: &mut Track, data: &Data) -> Result<()> {
    track.layers = u8::MAX;
    let count = track.samples.len();
    let probed = [0, count / 2].map(|from| (from..count).take(PROBED_FRAMES));
    let mut most = 1;
    for index in probed.into_iter().flatten() {
        most = most.max(track.read_frame(index, data)?.layers());
    }
    track.layers = most;
    Ok(())
}
