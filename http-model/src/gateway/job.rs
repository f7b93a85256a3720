//! The work of an encoder, as a value.

use bytes::Bytes;

use super::Rung;

/// Decode `bytes`, scale every picture, and encode them in order.
///
/// The result is an H.264 byte stream (Annex B) in the Main profile, without B-frames. Each frame
/// starts with an access unit delimiter, and the first is a key frame with its parameter sets.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Job {
    /// The source, which comes from the origin and is not to be trusted.
    pub bytes: Bytes,
    /// Its format.
    pub input: Input,
    /// The width and height to scale to.
    pub size: (u16, u16),
    /// Ten times the H.264 level.
    pub level: u8,
    /// How many frames the source has.
    pub frames: usize,
    /// How many of them play in a second.
    pub frame_rate: f64,
    /// The rate of the result.
    pub bits_per_second: u64,
}

/// What a job's bytes are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Input {
    /// An MPEG-2 transport stream with H.264.
    Transport,
    /// A fragmented MP4, with its initialization segment.
    Mp4,
    /// One picture of 16 by 16 bytes of grey. It is encoded for the sake of the parameter sets.
    Grey,
}

impl Job {
    /// The job whose result goes into an initialization segment.
    pub(super) fn blank(rung: Rung, source_size: (u16, u16)) -> Self {
        Self {
            bytes: Bytes::from_static(&[0; 16 * 16]),
            input: Input::Grey,
            size: rung.size(source_size),
            level: rung.level(),
            frames: 1,
            frame_rate: 25.0,
            bits_per_second: rung.bits_per_second(),
        }
    }

    /// How long the result plays.
    pub fn seconds(&self) -> f64 {
        self.frames as f64 / self.frame_rate
    }

    /// The arguments with which ffmpeg 5.1 or later does it, from standard input to standard
    /// output, on one thread. They are made of constants and numbers alone.
    pub fn ffmpeg_arguments(&self) -> Vec<String> {
        let input = match self.input {
            Input::Transport => "-f mpegts",
            Input::Mp4 => "-f mp4 -ignore_editlist 1",
            Input::Grey => "-f rawvideo -pixel_format gray -video_size 16x16",
        };
        let aspect = if self.input == Input::Grey {
            ",setsar=1"
        } else {
            ""
        };
        let ((width, height), rate) = (self.size, self.bits_per_second);
        // With a quarter of a segment to borrow from, each segment comes out near the rate.
        let buffer =
            (rate as f64 * self.seconds() / 4.0).max(2.0 * rate as f64 / self.frame_rate) as u64;
        let arguments = format!(
            "-nostdin -hide_banner -loglevel error -filter_threads 1 -protocol_whitelist pipe \
             -threads 1 -noautorotate -r {:.3} {input} -i pipe:0 \
             -map 0:v:0 -vf scale={width}:{height}{aspect},format=yuv420p -fps_mode passthrough \
             -c:v libx264 -threads 1 -preset veryfast -profile:v main -level:v {} -bf 0 \
             -b:v {rate} -maxrate {rate} -bufsize {buffer} -x264-params aud=1:stitchable=1 \
             -f h264 pipe:1",
            self.frame_rate, self.level
        );
        arguments.split(' ').map(str::to_owned).collect()
    }
}
