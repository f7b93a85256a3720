//! A source segment, and the derived segment that is made from it.

use bytes::Bytes;

use super::fragmented::Fragmented;
use super::h264::{self, Frame};
use super::transport::Transport;
use super::{Input, Job, Rung};
use crate::mp4::init::Init;

/// The share of a rung's rate that is aimed at, since a playlist states that rate as the peak.
const AIM: f64 = 0.98;
/// The pictures get at least this share of it, however much the sound takes.
const LEAST_FOR_VIDEO: f64 = 0.25;

/// Why no derived segment can be made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Unfit {
    /// The source is encrypted, damaged or of another kind.
    #[error("the source is neither clear MPEG-TS with H.264 nor clear fragmented MP4 with video")]
    Source,
    /// The encoder's result does not match the source.
    #[error("the encoder made {made} frames of {wanted}, or did not start with a key frame")]
    Frames {
        /// How many it made.
        made: usize,
        /// How many the source has.
        wanted: usize,
    },
}

/// What a master playlist says about a rendition's content.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Format {
    /// The width and height.
    pub size: (u16, u16),
    /// The value of `CODECS`, if all are known.
    pub codecs: Option<String>,
}

impl Format {
    pub(super) fn new(
        size: (u16, u16),
        h264_profile: Option<[u8; 3]>,
        mut audio: impl Iterator<Item = Option<&'static str>>,
    ) -> Self {
        let codecs = h264_profile.and_then(|[profile, constraints, level]| {
            let video = format!("avc1.{profile:02x}{constraints:02x}{level:02x}");
            audio.try_fold(video, |list, codec| Some(list + "," + codec?))
        });
        Self { size, codecs }
    }

    /// Reads an initialization segment, or the start of a transport stream.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        match Init::read(bytes) {
            Some(init) => Some(Self::new(
                init.size,
                init.h264_profile(),
                init.audio_codecs(),
            )),
            None => Transport::read(bytes)?.format(),
        }
    }
}

/// When a frame is decoded and shown, in its container's ticks.
#[derive(Clone, Copy, Debug)]
pub(super) struct Times {
    pub(super) decoded: i64,
    pub(super) shown: i64,
}

/// What the two containers tell of a segment's video.
#[derive(Debug)]
pub(super) struct Video {
    pub(super) size: (u16, u16),
    pub(super) ticks_per_second: u32,
    /// In decoding order.
    pub(super) times: Vec<Times>,
    /// The bytes of a derived segment that are not its pictures.
    pub(super) other_bytes: usize,
    /// The share of the rest that pictures fill.
    pub(super) packing: f64,
}

/// What stands in the place of each source frame. `None` leaves the frame before on show.
pub(super) type Replacements<'a> = Vec<Option<(Frame<'a>, Times)>>;

/// A media segment of the origin's.
#[derive(Debug)]
pub struct Segment<'a> {
    container: Container<'a>,
    video: Video,
}

#[derive(Debug)]
enum Container<'a> {
    Transport(Transport<'a>),
    Fragmented(Fragmented<'a>),
}

impl<'a> Segment<'a> {
    /// Reads MPEG-TS, or fragmented MP4 if it has an initialization segment.
    ///
    /// # Errors
    ///
    /// If it is encrypted or damaged, or has no video that can be derived from.
    pub fn read(bytes: &'a [u8], init: Option<&'a [u8]>) -> Result<Self, Unfit> {
        let read = || {
            let (video, container) = match init {
                Some(init) => {
                    let source = Fragmented::read(bytes, Init::read(init)?)?;
                    (source.video()?, Container::Fragmented(source))
                }
                None => {
                    let source = Transport::read(bytes)?;
                    (source.video()?, Container::Transport(source))
                }
            };
            (!video.times.is_empty()).then_some(Self { container, video })
        };
        read().ok_or(Unfit::Source)
    }

    /// What an encoder has to do for `rung`. The pictures get the rate that the rest leaves.
    pub fn job(&self, rung: Rung) -> Job {
        let Video { times, .. } = &self.video;
        let frames = times.len();
        let frame_rate = match times[frames - 1].decoded - times[0].decoded {
            ..=0 => 25.0,
            ticks => (frames - 1) as f64 * f64::from(self.video.ticks_per_second) / ticks as f64,
        }
        .clamp(0.1, 480.0);
        let whole = rung.bits_per_second() as f64;
        let other = 8.0 * self.video.other_bytes as f64 * frame_rate / frames as f64;
        let rate = ((AIM * whole - other) * self.video.packing).max(LEAST_FOR_VIDEO * whole);
        let (input, bytes) = match &self.container {
            Container::Transport(source) => {
                (Input::Transport, Bytes::copy_from_slice(source.bytes))
            }
            Container::Fragmented(source) => (Input::Mp4, source.with_init().into()),
        };
        Job {
            bytes,
            input,
            frames,
            frame_rate,
            bits_per_second: rate as u64,
            ..Job::blank(rung, self.video.size)
        }
    }

    /// The derived segment, from the result of its [`job`](Self::job).
    ///
    /// # Errors
    ///
    /// If that has too many frames, or too few.
    pub fn finish(&self, encoded: &[u8]) -> Result<Vec<u8>, Unfit> {
        let (frames, times) = (h264::frames(encoded), &self.video.times);
        let (made, wanted) = (frames.len(), times.len());
        // The first frames of an open group of pictures need the segment before, and are lost.
        let lost = wanted
            .checked_sub(made)
            .filter(|&lost| lost <= 16.min(wanted / 4) && frames.first().is_some_and(Frame::is_key))
            .ok_or(Unfit::Frames { made, wanted })?;
        // The new frames are in showing order. They keep the source's decoding times, which is
        // what players join segments by.
        let mut shown: Vec<_> = times.iter().map(|times| times.shown).collect();
        shown.sort_unstable();
        let mut frames = frames.into_iter();
        let replacements = times
            .iter()
            .zip(shown)
            .enumerate()
            .map(|(index, (times, shown))| {
                let frame = (index == 0 || index > lost).then(|| frames.next())??;
                Some((frame, Times { shown, ..*times }))
            });
        Ok(match &self.container {
            Container::Transport(source) => source.replace(replacements.collect()),
            Container::Fragmented(source) => source.replace(replacements.collect()),
        })
    }
}

/// An initialization segment of the origin's.
#[derive(Debug)]
pub struct Initialization<'a>(Init<'a>);

impl<'a> Initialization<'a> {
    /// Reads it.
    ///
    /// # Errors
    ///
    /// If it is encrypted or damaged, or has no video that can be derived from.
    pub fn read(bytes: &'a [u8]) -> Result<Self, Unfit> {
        Init::read(bytes).map(Self).ok_or(Unfit::Source)
    }

    /// What an encoder has to do for `rung`.
    pub fn job(&self, rung: Rung) -> Job {
        Job::blank(rung, self.0.size)
    }

    /// The initialization segment of `rung`, from the result of its [`job`](Self::job).
    ///
    /// # Errors
    ///
    /// If that has no parameter sets.
    pub fn finish(&self, rung: Rung, encoded: &[u8]) -> Result<Vec<u8>, Unfit> {
        let set = |kind| h264::units(encoded).find(|unit| h264::kind(unit) == kind);
        let made = || {
            self.0
                .with_video(rung.size(self.0.size), set(h264::SPS)?, set(h264::PPS)?)
        };
        made().ok_or(Unfit::Frames { made: 0, wanted: 1 })
    }
}
