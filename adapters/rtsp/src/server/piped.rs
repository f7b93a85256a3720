//! A presentation whose frames come from a task, for sources that need no more control.

use std::collections::VecDeque;
use std::fmt;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use mocha_rtp_model::Frame;
use tokio::sync::mpsc;

use super::{Playback, Presentation, Refusal, Selection, TrackFormat, lead_track};
use crate::wire::Sdp;

/// The frames that a task may be ahead of the player.
const PIPE_FRAMES: usize = 32;

/// Takes the frames of all tracks in sending order, each with the index of its media section.
/// Sending fails once the player has left or sought elsewhere. Dropping it ends the stream.
pub type Pipe = mpsc::Sender<(usize, Frame)>;

/// A [`Presentation`] whose frames are sent into a [`Pipe`].
pub struct Piped {
    sdp: Sdp,
    formats: Vec<TrackFormat>,
    duration: Option<Duration>,
    play: Box<dyn FnMut(Duration, Pipe) + Send>,
}

impl Piped {
    /// A stream with the media sections of `sdp`, which is live if it has no `duration`. `play`
    /// starts sending from the last key frame at or before a time. It must not block.
    ///
    /// # Errors
    ///
    /// If a media section is not RTP with a known clock rate.
    pub fn new(
        sdp: &str,
        duration: Option<Duration>,
        play: impl FnMut(Duration, Pipe) + Send + 'static,
    ) -> Result<Self, Refusal> {
        let sdp = Sdp::parse(sdp.as_bytes()).map_err(|error| Refusal::new(500, error))?;
        let formats: Option<_> = sdp.media.iter().map(TrackFormat::of).collect();
        Ok(Self {
            formats: formats.ok_or_else(|| Refusal::new(500, "a track has no RTP format"))?,
            sdp,
            duration,
            play: Box::new(play),
        })
    }
}

impl Presentation for Piped {
    type Playback = PipedPlayback;

    fn sdp(&self) -> &Sdp {
        &self.sdp
    }

    fn formats(&self) -> &[TrackFormat] {
        &self.formats
    }

    fn duration(&self) -> Option<Duration> {
        self.duration
    }

    fn play(&mut self, tracks: &[Selection], from: Duration) -> Result<PipedPlayback, Refusal> {
        let (pipe, frames) = mpsc::channel(PIPE_FRAMES);
        (self.play)(from, pipe);
        Ok(PipedPlayback {
            frames,
            queues: tracks.iter().map(|s| (s.track, VecDeque::new())).collect(),
            lead: lead_track(tracks.iter().map(|s| self.formats[s.track])),
        })
    }
}

impl fmt::Debug for Piped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Piped").finish_non_exhaustive()
    }
}

/// The frames of a [`Piped`] from one starting point.
#[derive(Debug)]
pub struct PipedPlayback {
    frames: mpsc::Receiver<(usize, Frame)>,
    /// Each slot's track, and its frames that have come out of the pipe.
    queues: Vec<(usize, VecDeque<Frame>)>,
    lead: usize,
}

impl Playback for PipedPlayback {
    fn poll_frame(
        &mut self,
        slot: usize,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Frame>, Refusal>> {
        loop {
            if let Some(frame) = self.queues[slot].1.pop_front() {
                return Poll::Ready(Ok(Some(frame)));
            }
            // A track that is silent must not drain the pipe. It is asked again after each frame.
            if self.queues[self.lead].1.len() >= PIPE_FRAMES {
                return Poll::Pending;
            }
            let Some((track, frame)) = ready!(self.frames.poll_recv(cx)) else {
                return Poll::Ready(Ok(None));
            };
            if let Some(other) = self.queues.iter().position(|(of, _)| *of == track) {
                self.queues[other].1.push_back(frame);
                if other != slot {
                    cx.waker().wake_by_ref();
                }
            }
        }
    }
}
