//! What the server needs from whoever has the media.

use std::task::{Context, Poll};
use std::time::Duration;

use mocha_rtp_model::{
    ClockRange, ClockRate, ClockTime, Codec, Frame, LayerChunk, LayerSpan, TrackPlan, Wanted,
};

use super::{Cue, Scan};
use crate::extension::Layout;
use crate::wire::{Headers, Media, Request, Sdp};

/// Finds streams by name.
pub trait Source: Send + Sync + 'static {
    /// A stream as one player sees it.
    type Presentation: Presentation;

    /// Opens the stream at `target`, a path and query without `mocha-layers`.
    fn open(
        &self,
        target: &str,
        headers: &Headers,
    ) -> impl Future<Output = Result<Self::Presentation, Refusal>> + Send;

    /// [`open`](Self::open) for a source that needs more of the request, such as its host.
    fn open_request(
        &self,
        target: &str,
        request: &Request,
    ) -> impl Future<Output = Result<Self::Presentation, Refusal>> + Send {
        self.open(target, &request.headers)
    }
}

/// A stream that a player may play.
pub trait Presentation: Send + 'static {
    /// A run of frames from one starting point.
    type Playback: Playback;

    /// The description. The server adds the control and range attributes.
    fn sdp(&self) -> &Sdp;

    /// The format of each media section.
    fn formats(&self) -> &[TrackFormat];

    /// The length, or `None` for a live stream.
    fn duration(&self) -> Option<Duration>;

    /// Starts the [lead track](lead_track) at the last key frame at or before `from`, and the
    /// others at that frame's time. A live stream ignores `from`.
    fn play(&mut self, tracks: &[Selection], from: Duration) -> Result<Self::Playback, Refusal>;

    /// [`play`](Self::play) with all that the player asked for. The server paces the frames, picks
    /// the key frames and stops at the end of an `npt` range.
    fn cue(&mut self, tracks: &[Selection], cue: &Cue) -> Result<Self::Playback, Refusal> {
        match cue.clock {
            Some(_) => Err(Refusal::new(457, "the stream has no absolute times")),
            None => self.play(tracks, cue.npt.start.unwrap_or_default()),
        }
    }

    /// The times that a recording covers, which its description is to give.
    fn recorded(&self) -> Option<ClockRange> {
        None
    }

    /// Whether a live stream can be paused, and [cued](Self::cue) in its past.
    fn rewinds(&self) -> bool {
        false
    }

    /// Starts fast-forward or rewind, if the stream has a way to. Its frames are timed as they are
    /// to be shown.
    fn scan(&mut self, _tracks: &[Selection], _scan: Scan) -> Option<Self::Playback> {
        None
    }

    /// The layers and a way to them, if peers that support the extension may have them singly.
    fn layers(&self) -> Option<(Layout, Box<dyn Chunks>)> {
        None
    }
}

/// Single layers of single groups, in any order.
pub trait Chunks: Send + 'static {
    /// The chunk that holds the wanted position. It must not stay pending for ever, and the next
    /// call may want another.
    fn poll_chunk(
        &mut self,
        wanted: Wanted,
        cx: &mut Context<'_>,
    ) -> Poll<Result<LayerChunk, Refusal>>;

    /// These ranges will be wanted next, and no others.
    fn announce(&mut self, _ranges: &[LayerSpan]) {}

    /// These tracks will be played next, and nothing else.
    fn announce_play(&mut self, _tracks: &[TrackPlan]) {}
}

/// The frames of the selected tracks. A `slot` is an index into that selection.
pub trait Playback: Send + 'static {
    /// The next frame in decode order, or `None` at the end. It must not stay pending for ever.
    fn poll_frame(
        &mut self,
        slot: usize,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Frame>, Refusal>>;

    /// Where in the stream a [scan](Presentation::scan) is, which its frames' times do not say.
    fn scan_position(&self) -> Option<Duration> {
        None
    }

    /// The player now takes this many layers. Frames may still come with more or fewer.
    fn set_layers(&mut self, _slot: usize, _layers: u8) {}

    /// Frames from this time on will not be sent, unless this is called again.
    fn set_end(&mut self, _end: Option<Duration>) {}

    /// The absolute time of a media time in nanoseconds, if the source has a clock.
    fn clock_at(&self, _nanos: i64) -> Option<ClockTime> {
        None
    }

    /// How many nanoseconds later than their times say a slot's frames belong, beside the lead's.
    fn skew(&self, _slot: usize) -> i64 {
        0
    }

    /// Whether a live stream's frames are from its past, and so need pacing.
    fn is_behind(&self) -> bool {
        false
    }

    /// Whether the reply to PLAY should wait a moment for a slot's first frame.
    fn expects(&self, _slot: usize) -> bool {
        true
    }

    /// What a cache has done for this play so far, such as `hit`, for the access log.
    fn cache_status(&self) -> &'static str {
        ""
    }

    /// The player has paused, or plays on.
    fn set_paused(&mut self, _paused: bool) {}

    /// So many payload bytes of the slot's latest frame went to the player.
    fn count_sent(&mut self, _slot: usize, _bytes: usize) {}
}

/// A track that a player has set up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Selection {
    /// The index of its media section.
    pub track: usize,
    /// The most layers that the player wants.
    pub layers: u8,
}

/// How a track's packets are read and stamped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TrackFormat {
    /// The payload format.
    pub codec: Codec,
    /// The rate of its timestamps.
    pub clock: ClockRate,
    /// Its number in the description.
    pub payload_type: u8,
    /// Whether it is video.
    pub video: bool,
}

impl TrackFormat {
    /// The format of a media section, or `None` if it is not plain RTP with a known clock rate.
    pub fn of(media: &Media) -> Option<Self> {
        let protocol = media.protocol.to_ascii_uppercase();
        let is_rtp = protocol.starts_with("RTP/AVP") || protocol.starts_with("MP2T/");
        let map = media.rtpmap().filter(|_| is_rtp)?;
        Some(Self {
            codec: Codec::from_sdp(map.encoding, media.fmtp().unwrap_or_default()),
            clock: ClockRate::new(map.clock_rate)?,
            payload_type: media.payload_type()?,
            video: media.kind.eq_ignore_ascii_case("video"),
        })
    }
}

/// The index of the track that decides where a seek lands: the first video track, if any.
pub fn lead_track(formats: impl IntoIterator<Item = TrackFormat>) -> usize {
    formats
        .into_iter()
        .position(|format| format.video)
        .unwrap_or(0)
}

/// Why a request cannot be met.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub struct Refusal {
    /// The RTSP status for the player.
    pub status: u16,
    /// The cause, for the log.
    pub cause: String,
}

impl Refusal {
    /// A refusal with this status and cause.
    pub fn new(status: u16, cause: impl ToString) -> Self {
        Self {
            status,
            cause: cause.to_string(),
        }
    }
}
