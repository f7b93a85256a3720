//! The index of one track: where its samples are, and how they form groups.

use std::ops::Range;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use mocha_rtp_model::{ClockRate, Entry, Frame, Group, Landmark, SampleFormat};

use super::data::Data;
use super::slices::Slices;

/// Enough for two days of video at 50 frames a second.
pub(super) const MAX_SAMPLES: usize = 1 << 23;
const MAX_SAMPLE_BYTES: u32 = 16 << 20;
/// With the headers of the extension, a packet still fits in an Ethernet frame.
const PAYLOAD: usize = 1320;
/// A group of pictures is continued in another once it has this many bytes, frames or seconds.
const GROUP_BYTES: u64 = 4 << 20;
const GROUP_FRAMES: usize = 2048;
const GROUP_SECONDS: i64 = 20;

#[derive(Clone, Copy, Debug)]
pub(super) struct Sample {
    pub(super) offset: u64,
    pub(super) size: u32,
    /// Presentation time, in ticks of the RTP clock.
    pub(super) time: i64,
    pub(super) key: bool,
}

/// What a decoder must be told of a track.
#[derive(Clone, Debug, Default)]
pub(super) struct Setup {
    /// Parameter sets by their name in `a=fmtp`, or the AAC configuration.
    pub(super) parameters: Vec<(&'static str, Vec<u8>)>,
    pub(super) picture: Option<(u16, u16)>,
    pub(super) channels: u16,
}

#[derive(Debug)]
pub(super) struct Track {
    pub(super) format: SampleFormat,
    pub(super) clock: ClockRate,
    pub(super) setup: Setup,
    /// The layers that the codec has.
    pub(super) layers: u8,
    pub(super) slices: Option<Slices>,
    /// In decode order.
    pub(super) samples: Vec<Sample>,
    /// Each group's position and first sample.
    groups: Vec<(u64, usize)>,
    pub(super) length: u64,
}

/// `value` of `from` to the second, in ticks. Absurd times are kept small enough to add.
pub(super) fn rescale(value: i128, from: u32, to: ClockRate) -> i64 {
    let ticks = value
        .saturating_mul(to.get().into())
        .div_euclid(from.max(1).into());
    ticks.clamp(-(1 << 56), 1 << 56) as i64
}

impl Track {
    pub(super) fn new(format: SampleFormat, clock: ClockRate, setup: Setup) -> Self {
        Self {
            format,
            clock,
            setup,
            layers: 1,
            slices: None,
            samples: Vec::new(),
            groups: Vec::new(),
            length: 0,
        }
    }

    pub(super) fn is_video(&self) -> bool {
        self.format != SampleFormat::Aac
    }

    /// Adds the next sample in decode order, unless it is empty.
    pub(super) fn push(&mut self, sample: Sample, data: &Data) -> Result<()> {
        let (number, size) = (self.samples.len() + 1, sample.size);
        ensure!(
            number <= MAX_SAMPLES,
            "a track has over {MAX_SAMPLES} samples"
        );
        ensure!(
            size <= MAX_SAMPLE_BYTES,
            "sample {number} has {size} bytes, over the limit of 16 MiB"
        );
        let end = sample.offset.saturating_add(size.into());
        ensure!(
            end <= data.stamp().len,
            "the file is cut short at sample {number}"
        );
        self.samples.extend((size > 0).then_some(sample));
        Ok(())
    }

    /// Cuts video at key frames and audio every second.
    pub(super) fn find_groups(&mut self) -> Result<()> {
        let second = i64::from(self.clock.get());
        let (mut start, mut first, mut bytes, mut latest) = (0, 0, 0, i64::MIN);
        self.groups = vec![(0, 0)];
        for (index, sample) in self.samples.iter().enumerate() {
            let fullness = (bytes / GROUP_BYTES).max(((index - first) / GROUP_FRAMES) as u64);
            ensure!(
                fullness < 16,
                "the timestamps stop rising before sample {index}"
            );
            let full = fullness > 0 || sample.time - start >= GROUP_SECONDS * second;
            let wanted = match self.is_video() {
                true => sample.key || (full && sample.time > latest),
                false => full || sample.time / second > start / second,
            };
            if wanted && index > 0 && sample.time > start {
                (start, first, bytes) = (sample.time, index, 0);
                self.groups.push((start.unsigned_abs(), index));
            }
            bytes += u64::from(sample.size);
            latest = latest.max(sample.time);
        }
        // The last frame lasts as long as the one before it.
        let times = self.samples.iter().map(|sample| sample.time);
        let before = times.filter(|&time| time < latest).max();
        let last = before.map_or(second / 25, |before| (latest - before).min(second));
        self.length = latest.saturating_add(last).max(start + 1).unsigned_abs();
        Ok(())
    }

    pub(super) fn group_count(&self) -> usize {
        self.groups.len()
    }

    /// The group that holds `position`.
    pub(super) fn group_at(&self, position: u64) -> usize {
        self.groups.partition_point(|&(start, _)| start <= position) - 1
    }

    /// The last group at or before `position` with which a decoder can start.
    pub(super) fn entry_at(&self, position: u64) -> usize {
        let groups = &self.groups[..=self.group_at(position)];
        let entry = groups
            .iter()
            .rposition(|&(_, first)| self.samples[first].key);
        entry.unwrap_or(0)
    }

    pub(super) fn span(&self, group: usize) -> Range<u64> {
        self.groups[group].0
            ..self
                .groups
                .get(group + 1)
                .map_or(self.length, |next| next.0)
    }

    pub(super) fn duration_of(&self, group: usize) -> Duration {
        let span = self.span(group);
        self.clock.time((span.end - span.start).cast_signed())
    }

    /// Reads and packetizes a group.
    pub(super) fn read_group(&self, group: usize, data: &Data) -> Result<Group> {
        let next = self.groups.get(group + 1);
        let samples = self.groups[group].1..next.map_or(self.samples.len(), |next| next.1);
        let frames = samples.map(|index| self.read_frame(index, data));
        let mut frames = frames.collect::<Result<Vec<_>>>()?;
        for index in (1..frames.len()).rev() {
            frames[index - 1].due = frames[index - 1].due.min(frames[index].due);
        }
        if let Some(slices) = &self.slices {
            slices.cut(&mut frames, self.duration_of(group));
        }
        let landmark = |position: u64, frame: &Frame| {
            let fingerprint = self.format.codec().fingerprint(frame);
            Landmark::new(position.cast_signed(), fingerprint, frame.entry)
        };
        let next = match next {
            Some(&(position, first)) => Some(landmark(position, &self.read_frame(first, data)?)),
            None => None,
        };
        data.check_unchanged()?;
        Ok(Group::new(
            landmark(self.groups[group].0, &frames[0]),
            next,
            frames,
        ))
    }

    pub(super) fn read_frame(&self, index: usize, data: &Data) -> Result<Frame> {
        let sample = self.samples[index];
        let bytes = data.read(sample.offset, sample.size as usize)?;
        let frame = self
            .format
            .packetize(&bytes, index as u64, sample.time, PAYLOAD);
        let mut frame = frame.with_context(|| format!("sample {} is malformed", index + 1))?;
        if sample.key && frame.entry == Entry::None {
            frame.entry = Entry::Open;
        }
        // Joining a higher layer to the top one never leaves a frame without what it needs.
        for piece in &mut frame.pieces {
            piece.layer = piece.layer.min(self.layers - 1);
        }
        Ok(frame)
    }
}
